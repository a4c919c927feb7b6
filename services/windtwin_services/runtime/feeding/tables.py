"""Files one by one, for the commands that go on after a bad one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from windtwin.core.errors import InputError
from windtwin.core.messages import Rejected
from windtwin.core.text import NotDataError
from windtwin.farm.assets import Farm
from windtwin.io._readers.formats import each_of, each_table, files_in
from windtwin.io._readers.layout import Layout
from windtwin_services.runtime.feeding.files import Listener, spool_files
from windtwin_services.runtime.feeding.spool import Spool, Spooled

Keep = Callable[[Iterable[Spooled | Rejected]], None]
_Read = TypeVar("_Read")


def every_table(
    paths: Sequence[Path],
    read: Callable[[Path], _Read],
    skipped: Callable[[str], None],
    refused: Callable[[Path, InputError], None],
) -> Iterator[_Read]:
    """The tables that a run would find."""
    for path in paths:
        is_folder = path.is_dir()
        for file in files_in(path) if is_folder else [path]:
            try:
                yield from (
                    each_of([file], read, skipped) if is_folder else each_table(file, read, skipped)
                )
            except InputError as error:
                refused(file, error)


def read_whole(
    farm: Farm,
    table: Path,
    keep: Keep,
    listener: Listener,
    *,
    turbine: str | None,
    start: int | None,
) -> tuple[int, int]:
    """As `spool_files`, but of a table that fails on its way nothing is kept."""
    layouts: list[Layout] = []

    def opened(layout: Layout) -> None:
        layouts.append(layout)
        listener.opened(layout)

    with closing(Spool()) as own:
        try:
            told = replace(listener, opened=opened)
            counts = spool_files(farm, [table], own, told, turbine=turbine, start=start)
        except NotDataError as error:
            # A table that began as data is faulty, and must not pass for some other file.
            raise InputError(str(error)) if layouts else error from None
        keep(_contents(own))
    return counts


def _contents(spool: Spool) -> Iterator[Spooled | Rejected]:
    for rejections in spool.rejections():
        yield from rejections
    for group, _ in spool.groups(0):
        yield from group
