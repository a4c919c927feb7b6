"""A kept twin's results, for `open_store`."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import select

from windtwin.twin.attribution import AssessedWeld, WeldWindows
from windtwin.twin.frames import Results
from windtwin.twin.history import Document, Rows
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.breakdown import weld_windows
from windtwin_services.dashboard.exports import Viewer
from windtwin_services.dashboard.rows import read_rows
from windtwin_services.runtime.viewing import viewer


class StoredResults(Results):
    """Each call reads the history anew, in one consistent view, and holds nothing open."""

    def __init__(self, view: Viewer) -> None:
        self._view = view

    def status(self) -> dict[str, Any]:
        """The document that `windtwin status --json` prints."""
        with self._view() as connection:
            return queries.status(connection)

    @contextmanager
    def _at_one_time(self) -> Iterator[Results]:
        with self._view() as connection:
            yield StoredResults(lambda: nullcontext(connection))

    def _read(
        self, turbine: str, names: Iterable[str], start: int, end: int
    ) -> tuple[Document, Rows]:
        latest = select(tables.latest).where(tables.latest.c.turbine == turbine)
        with self._view() as connection:
            rows = {
                name: list(map(tuple, connection.execute(latest)))
                if name == "latest"
                else read_rows(connection, name, turbine, start, end)
                for name in names
            }
            return queries.farm_record(connection)[1], rows

    def _assessments(self, turbine: str, start: int, end: int) -> list[str]:
        _, rows = self._read(turbine, ["assessments"], start, end)
        return [document for _, _, document in rows["assessments"]]

    def _weld_windows(self, weld: AssessedWeld, start: int, end: int) -> WeldWindows:
        with self._view() as connection:
            return weld_windows(connection, weld, start, end)


def open_store(place: str | os.PathLike[str] | None = None) -> StoredResults:
    """For reading, even while a twin writes it.

    `place` is a store's folder or a `postgresql://` address. Without one, it is the deployment
    that WINDTWIN_DATABASE names.
    """
    is_address = isinstance(place, str) and "://" in place
    if place is None or is_address:
        view = viewer(None, str(place) if is_address else None)
    else:
        view = viewer(Path(place).expanduser().absolute())
    with view() as connection:
        queries.farm_record(connection)
    return StoredResults(view)
