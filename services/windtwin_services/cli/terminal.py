"""A command's surroundings: results, progress and notes, the files it writes, and its end.

Results go to standard output, and progress and notes to standard error.
"""

import csv
import gc
import io
import json
import logging
import os
import re
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.progress import Progress, TaskID
from rich.table import Table
from rich.text import Text

from windtwin.core.errors import InputError
from windtwin.core.text import as_text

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


def check_out(
    out: Path, *given: Path | None, option: str = "--out", suffixes: tuple[str, ...] = ()
) -> None:
    """Checked first, so that a long computation is not lost and no input is overwritten."""
    if suffixes and (out.suffix.lower() not in suffixes or out.is_dir()):
        raise InputError(f"{option} is {out}. Give the name of a file that ends in {suffixes[0]}.")
    if out.is_dir():
        raise InputError(f"{option} is {out}, which is a folder. Give the name of a file.")
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in given):
        raise InputError(f"{option} is {out}, which this command reads. Give another name.")
    if not out.parent.is_dir():
        raise InputError(f"{option} is {out}, but there is no folder {out.parent}. Create it.")
    if not os.access(out if out.exists() else out.parent, os.W_OK):
        raise InputError(f"{option} is {out}, which may not be written. Choose another place.")


def write_whole(out: Path, text: str) -> None:
    """A failed write leaves the earlier file, which a twin may be about to read."""
    target = out.resolve()
    if (out.exists() and not out.is_file()) or not os.access(target.parent, os.W_OK):
        out.write_text(text, encoding="utf-8")
        return
    draft = target.with_name(f".windtwin-{os.getpid()}.part")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(out: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(rows)
    write_whole(out, text.getvalue())


_log = logging.getLogger("windtwin")
_STOP_WITHIN_S = 20


def until_signal() -> threading.Event:
    """Readies the process to run for long. SIGTERM or Ctrl-C sets the event."""
    # Each poll of Kafka that times out leaves a cycle, which holds what its caller fetched.
    # At the threshold that `main` sets, a busy service would gather gigabytes of them.
    gc.set_threshold(2000, 10, 10)
    stopping = threading.Event()

    def give_up() -> None:
        _log.error("Stopping without a last checkpoint. The next start repeats that work.")
        os._exit(1)

    def stop(*_: object) -> None:
        stopping.set()
        timer = threading.Timer(_STOP_WITHIN_S, give_up)
        timer.daemon = True
        timer.start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    return stopping
