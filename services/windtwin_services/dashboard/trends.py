"""A turbine's figures over time.

The span is cut into equal steps, and each gives its last row by one look into an index. So 25 years
cost no more than a day, and nothing is averaged: every point is a figure that the twin published.
"""

import json
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from sqlalchemy import BigInteger, Column, ColumnElement, Connection, Row, cast, func, select

from windtwin.core.time import iso
from windtwin.twin.history import weld_figures
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.queries import Document, farm_record, unpacked
from windtwin_services.dashboard.rows import rows_at

_INTERVAL = ("mean", "low", "high", "estimated")


def history(
    connection: Connection, turbine: str, start: int | None, end: int | None, points: int
) -> Document:
    """Lists of one length beside each `time`. Both ends count."""
    _, farm = farm_record(connection, turbine)
    rows = _sample(connection, tables.assessments.c.as_of, turbine, (start, end), points)
    assessments = [json.loads(row.document) for row in rows]
    newest = assessments[-1] if assessments else {}

    def series(part: str, figures: Callable[[Any], Document]) -> Document:
        return {
            name: _columns([figures(each[part].get(name)) for each in assessments])
            for name in newest.get(part, ())
        }

    return {
        "version": 1,
        "turbine": turbine,
        "time": [iso(row.as_of) for row in rows],
        "welds": series("welds", weld_figures),
        "parameters": series("parameters", lambda p: {k: (p or {}).get(k) for k in _INTERVAL}),
        "frequency_hz": _columns([each["frequency_hz"] for each in assessments]),
        "tracked": _tracked(connection, turbine, (start, end), points),
        "del_mpa": {"slope": farm["del_slope"]} | _loads(connection, turbine, (start, end), points),
    }


def _columns(rows: list[Document]) -> Document:
    return {key: [row[key] for row in rows] for key in (rows[0] if rows else ())}


def _tracked(
    connection: Connection, turbine: str, span: tuple[int | None, int | None], points: int
) -> Document:
    findings, rows = tables.findings.c, []
    if tables.stored_columns(connection, tables.findings):
        found = findings.frequency_hz.is_not(None)
        rows = _sample(connection, findings.start, turbine, span, points, found)
    return {
        "time": [iso(row.start) for row in rows],
        "frequency_hz": [row.frequency_hz for row in rows],
        "axis": [row.axis for row in rows],
    }


def _loads(
    connection: Connection, turbine: str, span: tuple[int | None, int | None], points: int
) -> Document:
    """The DELs of single windows, each at its own worst heading."""
    sample = _sample(connection, tables.windows.c.start, turbine, span, points)
    places = {row.start: place for place, row in enumerate(sample)}
    welds: Document = defaultdict(
        lambda: {s: [None] * len(places) for s in ("measured", "modelled")}
    )
    for source in ("measured", "modelled"):
        for _, start, weld, seconds, _, loads, *_ in rows_at(connection, source, turbine, places):
            if loads and seconds:
                welds[weld][source][places[start]] = max(unpacked(loads))
    return {"time": [iso(start) for start in places], "welds": welds}


def _sample(
    connection: Connection,
    time: Column[Any],
    turbine: str,
    span: tuple[int | None, int | None],
    points: int,
    *conditions: ColumnElement[bool],
) -> list[Row[Any]]:
    table, (start, end) = time.table, span
    own = [table.c.turbine == turbine, *conditions]
    within = (
        own + ([] if start is None else [time >= start]) + ([] if end is None else [time <= end])
    )
    first, last = (connection.scalar(select(f(time)).where(*within)) for f in (func.min, func.max))
    if first is None:
        return []
    step = (last - first) // (points - 1) + 1
    edges = select(cast(first, BigInteger).label("edge")).cte("edges", recursive=True)
    edges = edges.union_all(select(edges.c.edge + step).where(edges.c.edge < last))
    before = select(func.max(time)).where(*own, time <= edges.c.edge).correlate(edges)
    times = set(connection.scalars(select(before.scalar_subquery()).select_from(edges)))
    wanted = [moment for moment in times | {last} if moment <= last]
    query = select(*tables.stored_columns(connection, table))
    query = query.where(table.c.turbine == turbine, time.in_(wanted)).order_by(time)
    return list(connection.execute(query))
