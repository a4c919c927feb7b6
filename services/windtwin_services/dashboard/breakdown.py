"""A weld's breakdown from the history. Twenty years are a million windows, so only the few bytes
of each that it needs are read, and no row is unpacked."""

import json
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from sqlalchemy import Connection, LargeBinary, Select, Table, and_, case, func, literal, select

from windtwin.core.time import DAY, WINDOW_S
from windtwin.twin.attribution import CODES, THINNED, UNKNOWN, AssessedWeld, WeldWindows
from windtwin.twin.breakdown import breakdown_of
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.packing import KEY_BYTES
from windtwin_services.dashboard.queries import Document

_Query = Select[*tuple[Any, ...]]
_PIECE = 400 * DAY
#: In place of a float32, for a window from before they were packed.
_NO_DAMAGE = b"\xff" * 4


def breakdown(
    connection: Connection,
    turbine: str,
    weld: str,
    by: str,
    start: int | None = None,
    end: int | None = None,
) -> Document:
    """Of the windows that start from `start` until before `end`."""
    _, farm = queries.farm_record(connection, turbine)
    assessment, read = latest_of(connection, turbine), partial(weld_windows, connection)
    return breakdown_of(farm, turbine, assessment, read, weld=weld, by=by, start=start, end=end)


def latest_of(connection: Connection, turbine: str) -> Document | None:
    query = select(tables.latest.c.document).where(tables.latest.c.turbine == turbine)
    assessment: Document | None = json.loads(connection.scalar(query) or "null")
    return assessment


def weld_windows(connection: Connection, weld: AssessedWeld, start: int, end: int) -> WeldWindows:
    def read(table: Table, query: _Query, kinds: str) -> list[Any]:
        return _columns(
            connection, table, query.where(table.c.turbine == weld.turbine), kinds, span
        )

    logged, span = tables.windows.c, (start, end)
    query = select(logged.start, logged.wind_speed, logged.power, logged.hs).order_by(logged.start)
    found = WeldWindows(*read(tables.windows, query, "i8,f8,f8,f8"))

    found.modelled[:] = np.nan
    times, damage, _ = read(tables.modelled, _of_weld(tables.modelled, weld), "i8,S8,?")
    found.fill("modelled", times, damage.view("<f8"))
    if (findings := _findings(connection, weld)) is not None:
        times, codes, damage = read(tables.findings, findings, "i8,i1,S4")
        found.fill("operation", times, codes // 2)
        found.fill("sensed", times, codes % 2)
        packed = damage != _NO_DAMAGE
        found.fill("modelled", times[packed], damage[packed].view("<f4"))
    if tables.stored_columns(connection, tables.thinned):
        _add_thinned(connection, weld, found)
    found.modelled[np.isnan(found.modelled)] = 0.0
    times, damage, whole = read(tables.measured, _of_weld(tables.measured, weld), "i8,S8,?")
    found.fill("measured", times, damage.view("<f8"))
    found.fill("sensed", times[whole], True)
    return found


def _columns(
    connection: Connection, table: Table, query: _Query, kinds: str, span: tuple[int, int]
) -> list[Any]:
    """As arrays. PostgreSQL's driver holds a whole answer, so a year is asked for at a time."""
    time, (start, end), pieces = table.c.start, span, [np.empty(0, kinds)]
    first = query.with_only_columns(time, maintain_column_froms=True).where(time < end)
    first = first.order_by(None).order_by(time).limit(1)
    while (since := connection.scalar(first.where(time >= start))) is not None:
        start = min(since + _PIECE, end)
        with connection.execute(query.where(time >= since, time < start)) as result:
            # SQLAlchemy's rows, or many tuples alive at once, would take several times as long.
            few = iter(partial(result.cursor.fetchmany, 500), [])
            pieces.append(np.fromiter(chain.from_iterable(few), kinds))
    rows = np.concatenate(pieces)
    return [np.ascontiguousarray(rows[name]) for name in rows.dtype.names or ()]


def _at_heading(table: Table, weld: AssessedWeld) -> Any:
    return func.substr(table.c.damage, 1 + 8 * weld.heading, 8, type_=LargeBinary)


def _of_weld(table: Table, weld: AssessedWeld) -> _Query:
    columns = table.c.start, _at_heading(table, weld), table.c.seconds == WINDOW_S
    return select(*columns).where(table.c.weld == weld.name)


def _findings(connection: Connection, weld: AssessedWeld) -> _Query | None:
    """Each row's start, twice its operation's code and one more if it was sensed, and damage."""
    if not (stored := tables.stored_columns(connection, tables.findings)):
        return None
    findings, place = tables.findings.c, tables.layouts.c
    named = {name: 2 * code for name, code in CODES.items() if name}
    operation = case(named, value=findings.operation, else_=2 * UNKNOWN)
    code = operation + case((findings.sensed_by.is_(None), 0), else_=1)
    if not any(column is findings.modelled for column in stored):
        return select(findings.start, code, literal(_NO_DAMAGE))
    first = 1 + place.damage_at + 4 * (weld.heading % place.damage_count)
    own = and_(place.key == func.substr(findings.modelled, 1, KEY_BYTES), place.weld == weld.name)
    damage = func.coalesce(func.substr(findings.modelled, first, 4, type_=LargeBinary), _NO_DAMAGE)
    return select(findings.start, code, damage).outerjoin_from(tables.findings, tables.layouts, own)


def _add_thinned(connection: Connection, weld: AssessedWeld, found: WeldWindows) -> None:
    """A window without a figure of its own has the mean of its day's."""
    thinned = tables.thinned.c
    query = select(thinned.start, _at_heading(tables.thinned, weld)).order_by(thinned.start)
    query = query.where(thinned.turbine == weld.turbine, thinned.weld == weld.name)
    if not (stored := connection.execute(query).all()):
        return
    days, means = zip(*stored, strict=True)
    own_day = found.start - found.start % DAY
    lacking = np.isnan(found.modelled) & np.isin(own_day, days)
    places = np.searchsorted(days, own_day[lacking])
    found.modelled[lacking] = np.frombuffer(b"".join(means), "<f8")[places]
    found.operation[lacking] = THINNED
