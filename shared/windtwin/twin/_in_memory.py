"""The whole twin in memory, for a notebook or a script."""

import json
import logging
from collections import ChainMap, defaultdict
from collections.abc import Iterable
from typing import Any

from threadpoolctl import threadpool_limits

from windtwin.core.errors import InputError, in_python_terms
from windtwin.core.messages import Rejected, WeldEvent
from windtwin.core.time import WINDOW
from windtwin.farm.assets import Farm
from windtwin.io._readers.frames import Data, paths_of
from windtwin.twin.feeding import Listener, Spooled, ingest_files
from windtwin.twin.frames import Moment, Results, time_of
from windtwin.twin.history import COLUMNS, Document, Rows, by_key, listed_alerts, status_document
from windtwin.twin.pipeline import Pipeline
from windtwin.twin.recording import farm_document
from windtwin.twin.replay import Progress, replay, replay_order, row_counts

_log = logging.getLogger("windtwin")


class _Memory:
    """A store for the pipeline."""

    def __init__(self, earlier: "_Memory | None" = None) -> None:
        """It goes on from `earlier`, and leaves that as it is."""
        self._earlier = earlier
        self.states: dict[tuple[str, str], bytes] = earlier.states if earlier else {}
        self.tables: dict[str, dict[tuple[Any, ...], tuple[Any, ...]]] = defaultdict(dict)

    def read_state(self, stage: str, key: str) -> bytes | None:
        return self.states.get((stage, key))

    def write_states(self, stage: str, frames: dict[str, bytes]) -> None:
        changed = self.states | {(stage, key): frame for key, frame in frames.items()}
        self.states = {key: frame for key, frame in changed.items() if frame}

    def write_history(self, *parts: Rows) -> None:
        for part in parts:
            for table, rows in part.items():
                self.tables[table] |= by_key(table, rows)

    def read_rows(self, table: str, turbine: str, start: int, end: int) -> list[tuple[Any, ...]]:
        """The pipeline asks only for a day of SCADA and waves."""
        rows = ChainMap(self.tables[table], self._earlier.tables[table] if self._earlier else {})
        kinds = [("scada",), ("waves",)] if table == "logged" else [()]
        keys = ((turbine, time, *kind) for time in range(start, end, WINDOW) for kind in kinds)
        return [rows[key] for key in keys if key in rows]


class Twin(Results):
    """The digital twin of a farm, in memory. It runs the same stages as `windtwin run`."""

    def __init__(self, farm: Farm) -> None:
        if not isinstance(farm, Farm):
            raise InputError("A Twin needs a farm. Read the farm file with windtwin.load_farm.")
        self._farm, self._record, self._memory = farm, farm_document(farm), _Memory()

    def __repr__(self) -> str:
        return f"<Twin of {self._farm.name}, with {len(self._memory.tables['windows']):,} windows>"

    def feed(
        self,
        scada: Data = None,
        signals: Data = None,
        waves: Data = None,
        *,
        events: Data = None,
        turbine: str | None = None,
        start: Moment = None,
    ) -> dict[str, int]:
        """Takes data through all stages in time order, and brings the results up to date.

        Each of the three is a pandas or polars frame, a path, or a list of those, and so are
        `events`, the inspections and repairs. `turbine` is whose data it is if no column says so,
        and `start` is the time from which plain seconds count.
        Returns how many rows were used, duplicate, too late and rejected. The reasons are
        logged as warnings. A call that fails or is interrupted changes nothing.
        """
        given = {"scada": scada, "signals": signals, "waves": waves, "events": events}
        paths = [p for stream, data in given.items() for p in paths_of(data, stream)]
        if not paths:
            raise InputError("There is nothing to feed. Give scada, signals, waves or events.")
        listener, messages = Listener(note=_log.warning), list[Spooled | Rejected | WeldEvent]()
        draft = _Memory(self._memory)
        # As in a run: more threads only wait for each other, and change the last bits.
        with threadpool_limits(1), in_python_terms():
            zero, pipeline = time_of("start", start), Pipeline(self._farm, draft)
            counts = ingest_files(
                self._farm, paths, messages.extend, listener, turbine=turbine, start=zero
            )
            pipeline.record(each for each in messages if isinstance(each, Rejected))
            pipeline.enter_first(each for each in messages if isinstance(each, WeldEvent))
            data = (each for each in messages if not isinstance(each, Rejected | WeldEvent))
            in_order = sorted(data, key=replay_order)
            replay(pipeline, in_order, progress := Progress(len(in_order)), listener)
        for table, rows in draft.tables.items():
            self._memory.tables[table] |= rows
        self._memory.states = draft.states
        if late := progress.unused["too_late"]:
            listener.note(
                f"{late:,} of the rows came too late for this twin (see lateness_days). To use "
                "them, feed all the data together to a new Twin."
            )
        return row_counts(*counts, progress.unused)

    def status(self) -> dict[str, Any]:
        """The document that `windtwin status --json` prints."""
        tables = self._memory.tables
        latest = {turbine: json.loads(text) for turbine, text in tables["latest"].values()}
        alerts = [alert for each in latest.values() for alert in listed_alerts(each) or ()]
        kind, count = (COLUMNS["rejected"].index(name) for name in ("kind", "count"))
        rejected = sum(row[count] for row in tables["rejected"].values() if row[kind] == "rejected")
        return status_document(self._farm.name, self._record, latest, rejected, alerts)

    def _read(
        self, turbine: str, tables: Iterable[str], start: int, end: int
    ) -> tuple[Document, Rows]:
        return self._record, {
            table: [
                row
                for row in self._memory.tables[table].values()
                if row[0] == turbine and (table == "latest" or start <= row[1] < end)
            ]
            for table in tables
        }
