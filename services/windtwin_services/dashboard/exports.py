"""History as CSV. Long tables are read piece by piece, so that no reader holds up the writer."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from datetime import datetime
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Literal
from unicodedata import normalize

from sqlalchemy import Connection, select

from windtwin.core.text import as_text
from windtwin.core.time import WINDOW, WINDOW_S, from_datetime, iso_or_none
from windtwin.twin.history import (
    FINDINGS,
    SCADA_COLUMNS,
    SEA_COLUMNS,
    WELD_COLUMNS,
    weld_rows,
)
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.queries import Document

if TYPE_CHECKING:
    from windtwin.twin.attribution import Attribution

#: Opens one consistent view of the history.
Viewer = Callable[[], AbstractContextManager[Connection]]

_PIECE = 2000
_INPUTS = (*SCADA_COLUMNS, *SEA_COLUMNS, *FINDINGS)
_SHARES = ("measured_s", "measured_damage", "del_mpa", "modelled_s", "modelled_damage")
_DELS = ("measured", "del_mpa"), ("modelled", "modelled_del_mpa")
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
    """From `start` until before `end`, so that a period shares no row with the next."""
    with view() as connection:
        target = queries.farm_record(connection, turbine)[1]["target_annual_pf"]
    table = tables.assessments.c

    def rows(since: int) -> Iterator[Document]:
        while True:
            query = select(table.as_of, table.document).order_by(table.as_of).limit(_PIECE)
            query = query.where(table.turbine == turbine, table.as_of >= since, table.as_of < end)
            with view() as connection:
                if not (piece := connection.execute(query).all()):
                    return
                welds = [
                    w for r in piece for w in weld_rows(turbine, json.loads(r.document), target)
                ]
            yield from welds
            since = piece[-1].as_of + 1

    return _csv(WELD_COLUMNS, rows(start))


def windows_csv(view: Viewer, turbine: str, start: int, end: int) -> Iterator[str]:
    """Those that start from `start` until before `end`. Damage is at the weld's worst heading and
    scaled as in the status, so that it adds up to that. A DEL is the window's highest."""
    # These import numpy, which the commands that only need a `Viewer` should not wait for.
    from windtwin.twin.attribution import AssessedWeld, Attribution
    from windtwin_services.dashboard.breakdown import latest_of, weld_windows

    welds = {}
    with view() as connection:
        _, farm = queries.farm_record(connection, turbine)
        latest = latest_of(connection, turbine) or {"welds": {}}
        for weld in (AssessedWeld(farm, latest, name) for name in latest["welds"]):
            booked = weld.is_rescaled and weld_windows(connection, weld, -(2**62), weld.until)
            welds[weld.name] = weld.heading, weld.attribution(booked) if booked else Attribution()

    def rows_of(window: Document) -> Iterator[Document]:
        """A window that has been thinned still has its SCADA."""
        for name, shares in (window["welds"] or {name: {} for name in welds}).items():
            heading, attribution = welds.get(name, (0, Attribution()))
            figures = _window_shares(shares, heading, attribution, window["sensed_by"])
            yield window | {"turbine": turbine, "weld": name} | figures

    def rows(since: int) -> Iterator[Document]:
        while True:
            with view() as connection:
                found = queries.windows(
                    connection, turbine, end, _PIECE, since=since, spectra=False
                )
            if not (piece := found["windows"]):
                return
            yield from chain.from_iterable(map(rows_of, piece))
            since = from_datetime(datetime.fromisoformat(piece[-1]["start"])) + 1

    return _csv(("turbine", "weld", "start", *_SHARES, *_INPUTS, "modelled_del_mpa"), rows(start))


def latest_name(connection: Connection, what: str, turbine: str | None = None) -> str:
    """For a file of all that is known: whose it is, and the date that it has reached."""
    farm, _ = queries.farm_record(connection, turbine)
    as_of = queries.newest_assessment(connection)
    return _file_name(farm, turbine, what, as_of and as_of[:10])


def period_name(
    connection: Connection,
    what: Literal["history", "windows"],
    turbine: str,
    start: int | None,
    end: int | None,
) -> str:
    """An open end of the period is named after the turbine's first or last row."""
    farm, _ = queries.farm_record(connection, turbine)
    table = tables.windows if what == "windows" else tables.assessments
    owner, time = table.primary_key
    within = select(time).where(owner == turbine).limit(1)
    within = within if start is None else within.where(time >= start)
    within = within if end is None else within.where(time < end)
    if start is None:
        start = connection.scalar(within.order_by(time))
    if end is None and (last := connection.scalar(within.order_by(time.desc()))) is not None:
        end = last + WINDOW if what == "windows" else last
    first, until = map(_time_text, (start, end))
    return _file_name(farm, turbine, what, first, until and f"to_{until}")


def _time_text(time: int | None) -> str | None:
    """With no colon, which Windows forbids in a name, and no more digits than it needs."""
    if (text := iso_or_none(time)) is None:
        return None
    return text.replace("T00:00:00Z", "").replace(":00Z", "Z").replace(":", "")


def _file_name(*parts: str | None) -> str:
    """Letters, digits and dashes of any script, in well under a file system's 255 bytes."""
    words = (re.sub(r"[^\w-]+", "-", normalize("NFC", part)).strip("-") for part in parts if part)
    return "_".join(word.encode()[:80].decode(errors="ignore") for word in words if word)


def _window_shares(
    shares: Document, heading: int, attribution: "Attribution", sensed_by: str | None
) -> Document:
    measured, modelled = (shares.get(source) or {} for source in ("measured", "modelled"))
    counted, rest = (share["damage"][heading] if share else 0.0 for share in (measured, modelled))
    parts = attribution.parts(counted, rest, bool(sensed_by) or measured.get("seconds") == WINDOW_S)
    found: Document = {}
    for (source, title), share, damage in zip(_DELS, (measured, modelled), parts, strict=True):
        # What slow samples missed is modelled damage with no seconds of its own.
        if share.get("seconds") or damage:
            found |= {f"{source}_s": share.get("seconds"), f"{source}_damage": damage}
        if share.get("del_mpa"):
            found[title] = max(share["del_mpa"])
    return found


def _csv(columns: tuple[str, ...], rows: Iterable[Document]) -> Iterator[str]:
    cells = ([as_text(row.get(column)) for column in columns] for row in rows)
    piece: list[Any] = [columns]
    while piece:
        text = io.StringIO()
        csv.writer(text).writerows(piece)
        yield text.getvalue()
        piece = list(islice(cells, _PIECE))
