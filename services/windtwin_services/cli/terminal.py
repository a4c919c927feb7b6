"""Results to standard output; progress and notes to standard error."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.progress import Progress, TaskID
from rich.table import Table
from rich.text import Text

Document = dict[str, Any]

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")

# Names and cells come from users' files: they are never markup.
_errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def plain(text: str) -> str:
    """Without the characters that would steer a terminal."""
    return _CONTROL.sub(" ", text)


def note(text: str) -> None:
    _errors.print(plain(text))


def new_table(*headers: str, names: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        table.add_column(header, justify="left" if index < names else "right", overflow="fold")
    return table


def add_row(table: Table, *cells: str) -> None:
    table.add_row(*(Text(plain(cell)) for cell in cells))


def show(
    document: Document, view: Callable[[Document], Iterable[RenderableType]], as_json: bool
) -> None:
    if as_json:
        print(json.dumps(document, indent=2, allow_nan=False))
        return
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200  # A pipe has no width, and a folded number reads wrongly.
    for part in view(document):
        console.print(plain(part) if isinstance(part, str) else part)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """A bar for each task that is reported, on a terminal only."""
    tasks: dict[str, TaskID] = {}
    with Progress(console=_errors, transient=True, disable=not _errors.is_terminal) as bars:

        def report(task: str, share: float) -> None:
            if bars.disable:
                return
            if task not in tasks:
                tasks[task] = bars.add_task(task, total=1.0)
            bars.update(tasks[task], completed=share)

        yield report
