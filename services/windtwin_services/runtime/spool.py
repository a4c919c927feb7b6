"""A run's observations, sorted by time on disk.

Every file is read to its end before the store is touched, so a bad one changes nothing. Sorting on
disk takes files in any order, and rows in any order within them, in bounded memory.
"""

import hashlib
import io
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter

from windtwin.core.errors import InputError
from windtwin.core.messages import Rejected, Scada, ScadaSamples, SeaState, Signals, Stop, WeldEvent
from windtwin.core.text import NotDataError
from windtwin.farm.assets import Farm
from windtwin.io.files import Layout
from windtwin.twin.damage.recalled import Handover, Recalled
from windtwin.twin.feeding import Keep, Listener, Spooled, ingest_files
from windtwin.twin.replay import (
    HANDOVER,
    SIGNALS,
    Replayed,
    groups_of,
    replay_order,
    spooled,
    unspooled,
    values_in,
)

_VALUES_A_ROW = 2500
_ROW: TypeAdapter[Spooled] = TypeAdapter(
    Annotated[Scada | ScadaSamples | Stop | SeaState, Field(discriminator="type")]
)


class Spool:
    def __init__(self, grown: Callable[["Spool"], None] = lambda _: None) -> None:
        # An empty name makes a file in the temporary folder that vanishes even after a kill.
        self._database = sqlite3.connect("")
        self._database.executescript(
            """
            PRAGMA journal_mode = OFF;
            CREATE TABLE observations (start INTEGER, kind INTEGER, turbine TEXT, body BLOB);
            CREATE INDEX by_time ON observations (start, kind, turbine);
            CREATE TABLE rejections (body TEXT);
            """
        )
        #: Inspections and repairs, which have no place in the order of the data.
        self.events: list[WeldEvent] = []
        self._digest = hashlib.blake2b(digest_size=16)
        #: By turbine and in all, how many SCADA rows would take the stages as long.
        self.costs, self.cost, self._grown = Counter[str](), 0, grown

    def close(self) -> None:
        self._database.close()

    @property
    def fingerprint(self) -> str:
        """The same for the same data, wherever its files lie."""
        return self._digest.hexdigest()

    def add(self, messages: Iterable[Replayed | Rejected | WeldEvent]) -> None:
        try:
            self._insert(messages)
        except sqlite3.OperationalError as error:
            raise InputError(
                f"The rows cannot be sorted in the temporary folder: {error}. Set TMPDIR to a disk "
                "with more room, or give fewer files at a time."
            ) from None
        self._grown(self)

    def _insert(self, messages: Iterable[Replayed | Rejected | WeldEvent]) -> None:
        rows = self._rows(messages)
        self._database.executemany("INSERT INTO observations VALUES (?, ?, ?, ?)", rows)

    def _rows(
        self, messages: Iterable[Replayed | Rejected | WeldEvent]
    ) -> Iterator[tuple[int, int, str, bytes]]:
        for message in messages:
            if isinstance(message, Rejected):
                body = message.model_dump_json().encode()
                self._database.execute("INSERT INTO rejections VALUES (?)", [body])
                continue
            if isinstance(message, WeldEvent):
                self.events.append(message)
                continue
            body = _packed(message)
            self.costs[message.turbine] += (cost := 1 + values_in(message) // _VALUES_A_ROW)
            self.cost += cost
            self._digest.update(message.turbine.encode() + body)
            yield *replay_order(message), body

    def rejections(self) -> Iterator[list[Rejected]]:
        cursor = self._database.execute("SELECT body FROM rejections ORDER BY rowid")
        while rows := cursor.fetchmany(5000):
            yield [Rejected.model_validate_json(body) for (body,) in rows]

    def __len__(self) -> int:
        return self._database.execute("SELECT count(*) FROM observations").fetchone()[0]

    def in_order(self, skip: int = 0, kinds: Sequence[int] = range(HANDOVER + 1)) -> Iterator[Any]:
        rows = self._database.execute(
            "SELECT start, kind, turbine, body FROM observations INDEXED BY by_time "
            "WHERE kind BETWEEN ? AND ? ORDER BY start, kind, turbine, rowid LIMIT -1 OFFSET ?",
            [min(kinds), max(kinds), skip],
        )
        for start, kind, turbine, body in rows:
            if kind < SIGNALS:
                yield _ROW.validate_json(body)
            else:
                yield _signals(turbine, start, body) if kind == SIGNALS else unspooled(kind, body)

    def has(self, start: int, kinds: Sequence[int], turbine: str | None) -> bool:
        """Anything in that window, of the turbine if one is given."""
        query = (
            "SELECT 1 FROM observations WHERE start = ? AND kind BETWEEN ? AND ? "
            "AND turbine = coalesce(?, turbine)"
        )
        values = start, min(kinds), max(kinds), turbine
        return self._database.execute(query, values).fetchone() is not None


def _packed(message: Replayed) -> bytes:
    if isinstance(message, Recalled | Handover):
        return spooled(message)
    if not isinstance(message, Signals):
        return message.model_dump_json().encode()
    buffer = io.BytesIO()
    names, values = list(message.channels), list(message.channels.values())
    for array in (np.array(names), message.sample_times, np.array(values)):
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def _signals(turbine: str, start: int, body: bytes) -> Signals:
    buffer = io.BytesIO(body)
    names, times, values = (np.load(buffer) for _ in range(3))
    channels = dict(zip(names.tolist(), values, strict=True))
    return Signals(turbine=turbine, time=start, sample_times=times, channels=channels)


def read_whole(
    farm: Farm,
    table: Path,
    keep: Keep,
    listener: Listener,
    *,
    turbine: str | None,
    start: int | None,
) -> tuple[int, int]:
    """As `ingest_files`, but of a table that fails on its way nothing is kept."""
    layouts: list[Layout] = []

    def opened(layout: Layout) -> None:
        layouts.append(layout)
        listener.opened(layout)

    with closing(Spool()) as own:
        try:
            told = replace(listener, opened=opened)
            counts = ingest_files(farm, [table], own.add, told, turbine=turbine, start=start)
        except NotDataError as error:
            # A table that began as data is faulty, and must not pass for some other file.
            raise InputError(str(error)) if layouts else error from None
        keep(_contents(own))
    return counts


def _contents(spool: Spool) -> Iterator[Spooled | Rejected | WeldEvent]:
    yield from spool.events
    for rejections in spool.rejections():
        yield from rejections
    for group, _ in groups_of(spool.in_order()):
        yield from group
