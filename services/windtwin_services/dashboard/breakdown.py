"""A weld's breakdown from the history. Twenty years are a million windows, so only the few bytes
of each that it needs are read, a year at a time, and no row is unpacked."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sqlalchemy import Connection, LargeBinary, Select, Table, and_, case, func, select

from windtwin.core.time import DAY, WINDOW_S
from windtwin.twin.attribution import CODES, THINNED, UNKNOWN, AssessedWeld, WeldWindows
from windtwin.twin.breakdown import breakdown_of
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.packing import KEY_BYTES
from windtwin_services.dashboard.queries import Document

_PIECE = 400 * DAY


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
    logged = tables.windows.c

    def read(table: Table, query: Select[Any]) -> Iterator[list[tuple[Any, ...]]]:
        return _pieces(connection, table, query, weld.turbine, start, end)

    query = select(logged.start, logged.wind_speed, logged.power, logged.hs).order_by(logged.start)
    starts, weather = [np.empty(0, np.int64)], [np.empty((3, 0))]
    for times, *values in read(tables.windows, query):
        starts.append(np.array(times, np.int64))
        weather.append(np.array(values, float))
    found = WeldWindows(np.concatenate(starts), *np.concatenate(weather, axis=1))

    # Each source of modelled damage gives way to the next.
    found.modelled[:] = np.nan
    for times, damage, _ in read(tables.modelled, _of_weld(tables.modelled, weld)):
        found.fill("modelled", times, np.frombuffer(b"".join(damage), "<f8"))
    if (query := _findings(connection, weld)) is not None:
        for times, codes, damage in read(tables.findings, query):
            found.fill("operation", times, np.array(codes) // 2)
            found.fill("sensed", times, np.array(codes) % 2)
            packed = [time for time, own in zip(times, damage, strict=True) if own]
            found.fill("modelled", packed, np.frombuffer(b"".join(filter(None, damage)), "<f4"))
    if tables.stored_columns(connection, tables.thinned):
        _add_thinned(connection, weld, found)
    found.modelled[np.isnan(found.modelled)] = 0.0
    for times, damage, seconds in read(tables.measured, _of_weld(tables.measured, weld)):
        found.fill("measured", times, np.frombuffer(b"".join(damage), "<f8"))
        found.fill("sensed", np.array(times)[np.array(seconds) == WINDOW_S], True)
    return found


def _pieces(
    connection: Connection, table: Table, query: Select[Any], turbine: str, start: int, end: int
) -> Iterator[list[tuple[Any, ...]]]:
    """The columns of the turbine's rows."""
    time, own = table.c.start, table.c.turbine == turbine
    first = select(time).where(own, time < end).order_by(time).limit(1)
    while (since := connection.scalar(first.where(time >= start))) is not None:
        start = min(since + _PIECE, end)
        # SQLAlchemy's own rows would double the time.
        with connection.execute(query.where(own, time >= since, time < start)) as result:
            piece = result.cursor.fetchall()
        if piece:
            yield list(zip(*piece, strict=True))


def _at_heading(table: Table, weld: AssessedWeld) -> Any:
    return func.substr(table.c.damage, 1 + 8 * weld.heading, 8, type_=LargeBinary)


def _of_weld(table: Table, weld: AssessedWeld) -> Select[Any]:
    columns = table.c.start, _at_heading(table, weld), table.c.seconds
    return select(*columns).where(table.c.weld == weld.name)


def _findings(connection: Connection, weld: AssessedWeld) -> Select[Any] | None:
    """Each row's start, twice its operation's code and one more if it was sensed, and damage."""
    if not (stored := tables.stored_columns(connection, tables.findings)):
        return None
    findings, place = tables.findings.c, tables.layouts.c
    named = {name: 2 * code for name, code in CODES.items() if name}
    code = case(named, value=findings.operation, else_=2 * UNKNOWN)
    code += case((findings.sensed_by.is_(None), 0), else_=1)
    if not any(column is findings.modelled for column in stored):
        return select(findings.start, code, None)
    first = 1 + place.damage_at + 4 * (weld.heading % place.damage_count)
    own = and_(place.key == func.substr(findings.modelled, 1, KEY_BYTES), place.weld == weld.name)
    damage = func.substr(findings.modelled, first, 4, type_=LargeBinary)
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
