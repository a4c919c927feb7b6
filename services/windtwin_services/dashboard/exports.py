"""History as CSV. Long tables are read piece by piece, so that no reader holds up the writer."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from datetime import datetime
from itertools import islice
from typing import Any

from sqlalchemy import Connection, select

from windtwin.core.text import as_text
from windtwin.core.time import from_datetime
from windtwin.twin.history import (
    FINDINGS,
    SCADA_COLUMNS,
    SEA_COLUMNS,
    WELD_COLUMNS,
    weld_rows,
)
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.queries import Document

#: Opens one consistent view of the history.
Viewer = Callable[[], AbstractContextManager[Connection]]

_PIECE = 2000
_INPUTS = (*SCADA_COLUMNS, *SEA_COLUMNS, *FINDINGS)
_SHARES = ("measured_s", "measured_damage", "del_mpa", "modelled_s", "modelled_damage")
_ALERTS = ("turbine", "number", "time", "id", "state", "kind", "severity", "since", "message")


def welds_csv(view: Viewer) -> Iterator[str]:
    with view() as connection:
        status = queries.status(connection)
    target, turbines = status["target_annual_pf"], status["turbines"].items()
    return _csv(WELD_COLUMNS, (row for id_, t in turbines for row in weld_rows(id_, t, target)))


def alerts_csv(view: Viewer, turbine: str | None) -> Iterator[str]:
    with view() as connection:
        queries.farm_record(connection, turbine)
        changes = queries.changes(connection, None, turbine)
    rows = (row | {"evidence": json.dumps(row["evidence"])} for row in reversed(changes))
    return _csv((*_ALERTS, "action", "evidence"), rows)


def history_csv(view: Viewer, turbine: str, start: int, end: int) -> Iterator[str]:
    with view() as connection:
        target = queries.farm_record(connection, turbine)[1]["target_annual_pf"]
    table = tables.assessments.c

    def rows(since: int) -> Iterator[Document]:
        while True:
            query = select(table.as_of, table.document).order_by(table.as_of).limit(_PIECE)
            query = query.where(table.turbine == turbine, table.as_of.between(since, end))
            with view() as connection:
                if not (piece := connection.execute(query).all()):
                    return
            for row in piece:
                yield from weld_rows(turbine, json.loads(row.document), target)
            since = piece[-1].as_of + 1

    return _csv(WELD_COLUMNS, rows(start))


def windows_csv(view: Viewer, turbine: str, start: int, end: int) -> Iterator[str]:
    with view() as connection:
        queries.farm_record(connection, turbine)

    def rows(since: int) -> Iterator[Document]:
        while True:
            with view() as connection:
                found = queries.windows(
                    connection, turbine, end + 1, _PIECE, since=since, spectra=False
                )
            if not (piece := found["windows"]):
                return
            for window in piece:
                for weld, shares in window["welds"].items():
                    yield window | {"turbine": turbine, "weld": weld} | _window_shares(shares)
            since = from_datetime(datetime.fromisoformat(piece[-1]["start"])) + 1

    return _csv(("turbine", "weld", "start", *_SHARES, *_INPUTS, "modelled_del_mpa"), rows(start))


def _window_shares(shares: Document) -> Document:
    """Each figure at its own worst heading."""
    found: Document = {}
    for source, share in shares.items():
        # What slow samples missed is modelled damage with no seconds of its own.
        if share and (share["seconds"] or any(share["damage"])):
            found |= {f"{source}_s": share["seconds"], f"{source}_damage": max(share["damage"])}
    if loads := shares["modelled"] and shares["modelled"]["del_mpa"]:
        found["modelled_del_mpa"] = max(loads)
    return found | {"del_mpa": shares["measured"] and max(shares["measured"]["del_mpa"])}


def _csv(columns: tuple[str, ...], rows: Iterable[Document]) -> Iterator[str]:
    cells = ([as_text(row.get(column)) for column in columns] for row in rows)
    piece: list[Any] = [columns]
    while piece:
        text = io.StringIO()
        csv.writer(text).writerows(piece)
        yield text.getvalue()
        piece = list(islice(cells, _PIECE))
