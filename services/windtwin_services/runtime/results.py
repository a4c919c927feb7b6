"""What a kept twin knows: its results for `open_store`, and its state for the studies."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from windtwin.io.farm_file.loading import load_farm
from windtwin.studies.current_state import FarmState
from windtwin.twin.continuity import check_continues
from windtwin.twin.frames import Results
from windtwin.twin.history import Document, Rows
from windtwin.twin.reliability.state import ReliabilityState
from windtwin.twin.states import decode
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.exports import Viewer
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.viewing import viewer


class StoredResults(Results):
    """Each call reads the history anew, in one consistent view, and holds nothing open."""

    def __init__(self, view: Viewer) -> None:
        self._view = view

    def status(self) -> dict[str, Any]:
        """The document that `windtwin status --json` prints."""
        with self._view() as connection:
            return queries.status(connection)

    def _read(
        self, turbine: str, names: Iterable[str], start: int, end: int
    ) -> tuple[Document, Rows]:
        rows: Rows = {name: [] for name in names}
        with self._view() as connection:
            for table in (tables.history.tables[name] for name in rows):
                if (query := tables.select_all(connection, table)) is None:
                    continue
                query = query.where(table.c.turbine == turbine)
                if table is not tables.latest:
                    query = query.where(table.c[1] >= start, table.c[1] < end)
                rows[table.name] = list(map(tuple, connection.execute(query)))
            return queries.farm_record(connection)[1], rows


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


def read_farm_state(farm_path: Path, folder: Path | None) -> FarmState:
    """The farm file may differ from the store's in what a run would allow."""
    farm = load_farm(farm_path)
    if folder is None:
        return FarmState(farm, {}, None)
    with store.reading(folder) as connection:
        damage = partial(store.read_state, connection, "damage")
        if basis := store.read_note(connection, "basis"):
            check_continues(basis, farm, farm_path, damage, "give the store's own farm file")
        load = partial(store.read_state, connection, "reliability")
        state = decode(ReliabilityState, farm.name, load)
    estimates = {watch.latest.turbine: watch.latest for watch in state.turbines.peek_all()}
    return FarmState(farm, estimates, state.as_of)
