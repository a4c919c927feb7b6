"""Thinning old results that a reassessment can derive again. No evidence is touched.

One assessment a week stays. Windows that no sensor saw lose their findings and modelled figures,
and the table `thinned` keeps each day's damage, so that a breakdown still adds up.
"""

import math
import struct
import time
from collections import Counter, defaultdict

from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, func, select

from windtwin.core.time import DAY, WINDOW
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.queries import farm_record, unpacked
from windtwin_services.dashboard.rows import read_rows

_WEEK = 7 * DAY
_PIECE = 4 * _WEEK
_ROUND_EVERY_S = 3600.0


class Thinner:
    """Goes round the farm's turbines once an hour, a piece at a time."""

    def __init__(self, after_days: float | None) -> None:
        """With None it does nothing."""
        self._after_days, self._round_due = after_days, -math.inf
        self._waiting: list[str] = []
        self._lateness_days = 0.0
        #: By turbine. Weeks with nothing to thin leave no mark in the history.
        self._reached: dict[str, int] = {}

    @property
    def is_due(self) -> bool:
        on = self._after_days is not None
        return on and (bool(self._waiting) or time.monotonic() >= self._round_due)

    def work(self, connection: Connection, seconds: float = math.inf) -> None:
        """In the caller's transaction, until the round or about so many seconds are over."""
        if not self.is_due:
            return
        began = time.monotonic()
        if not self._waiting:
            _, farm = farm_record(connection)
            self._waiting, self._round_due = list(farm["turbines"]), began + _ROUND_EVERY_S
            self._lateness_days = farm["provenance"]["farm"]["lateness_days"]
        while self._waiting:
            if not self._next_piece(connection, self._waiting[-1]):
                self._waiting.pop()
            if time.monotonic() - began > seconds:
                return

    def _next_piece(self, connection: Connection, turbine: str) -> bool:
        # A window that can still be revised would be counted both by itself and in its day.
        age = round(max(self._after_days or 0.0, self._lateness_days + 1) * DAY)
        if (present := _present(connection, turbine)) is None:
            return False
        start = self._reached.get(turbine) or _first_unthinned(connection, turbine)
        if (end := min(start + _PIECE, (present - age) // _WEEK * _WEEK)) <= start:
            return False
        _thin_assessments(connection, turbine, start, end)
        _thin_windows(connection, turbine, start, end)
        self._reached[turbine] = end
        return True


def _present(connection: Connection, turbine: str) -> int | None:
    """A day's worth of windows before the newest, so that a stray one far ahead does not count. On
    Kafka either table may lag the other."""
    times: list[int] = []
    for own in (tables.windows.c, tables.findings.c):
        query = select(own.start).where(own.turbine == turbine).order_by(own.start.desc())
        if (start := connection.scalar(query.offset(DAY // WINDOW).limit(1))) is None:
            return None
        times.append(start)
    return min(times)


def _first_unthinned(connection: Connection, turbine: str) -> int:
    thinned, windows = tables.thinned.c, tables.windows.c
    day: int | None = connection.scalar(
        select(func.max(thinned.start)).where(thinned.turbine == turbine)
    )
    if day is not None:
        return day // _WEEK * _WEEK + _WEEK
    first: int = connection.execute(
        select(func.min(windows.start)).where(windows.turbine == turbine)
    ).scalar_one()
    return first // _WEEK * _WEEK


def _thin_assessments(connection: Connection, turbine: str, start: int, end: int) -> None:
    table, own = tables.assessments, tables.assessments.c.turbine == turbine
    for week in range(start, end, _WEEK):
        first = select(func.min(table.c.as_of)).where(own, table.c.as_of >= week)
        if (kept := connection.scalar(first)) is not None:
            others = table.c.as_of.between(kept + 1, week + _WEEK - 1)
            connection.execute(delete(table).where(own, others))


def _thin_windows(connection: Connection, turbine: str, start: int, end: int) -> None:
    windows = read_rows(connection, "windows", turbine, start, end)
    if not (plain := _derivable(connection, turbine, start, end)):
        return
    by_day: dict[tuple[int, str], list[list[float]]] = defaultdict(list)
    staying = set()
    for _, time_, weld, _, damage, _ in read_rows(connection, "modelled", turbine, start, end):
        if time_ in plain:
            by_day[time_ - time_ % DAY, weld].append(unpacked(damage))
        else:
            staying.add(time_)
    sharing = Counter(row[1] - row[1] % DAY for row in windows if row[1] not in staying)
    days = []
    for (day, weld), damages in by_day.items():
        means = [math.fsum(heading) / sharing[day] for heading in zip(*damages, strict=True)]
        packed = struct.pack(f"<{len(means)}d", *means)
        days.append({"turbine": turbine, "start": day, "weld": weld, "damage": packed})
    tables.upsert(connection, tables.thinned, days)
    found = tables.findings.c
    gone = delete(tables.findings).where(found.turbine == turbine, found.start == bindparam("time"))
    connection.execute(gone, [{"time": each} for each in sorted(plain)])


def _derivable(connection: Connection, turbine: str, start: int, end: int) -> set[int]:
    """The windows that rest on SCADA and waves alone, all of which have been kept."""

    def starts(table: Table, *conditions: ColumnElement[bool]) -> set[int]:
        own = table.c.turbine == turbine, table.c.start >= start, table.c.start < end
        return set(connection.scalars(select(table.c.start).where(*own, *conditions)))

    found = tables.findings.c
    unsensed = found.modelled.is_not(None), found.sensed_by.is_(None), found.frequency_hz.is_(None)
    plain = starts(tables.findings, *unsensed) & starts(tables.windows, tables.windows.c.kept == 1)
    return plain - starts(tables.measured) - starts(tables.modelled)
