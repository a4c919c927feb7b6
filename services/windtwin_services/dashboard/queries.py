"""Documents from history. No numerical library is imported here, so that they come quickly."""

import json
import struct
from functools import partial
from operator import attrgetter
from typing import Any

from sqlalchemy import Connection, Row, Select, func, select

from windtwin.core.errors import InputError, suggest
from windtwin.core.time import iso, iso_or_none
from windtwin.twin.history import (
    COLUMNS,
    FINDINGS,
    SCADA_COLUMNS,
    SEA_COLUMNS,
    entry_of,
    listed_alerts,
)
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.rejections import Selection, listing
from windtwin_services.dashboard.rows import read_rows
from windtwin_services.dashboard.status import (
    farm_of,
    responses_of,
    set_aside_alerts,
    status_of,
    with_responses,
)

Document = dict[str, Any]


class UnknownTurbineError(InputError):
    pass


def status(connection: Connection) -> Document:
    return status_of(connection.exec_driver_sql, partial(open_in, connection))


def turbine_status(connection: Connection, turbine: str) -> Document:
    """Its entry in the status, or None for that before its first assessment."""
    name, farm = farm_record(connection, turbine)
    query = select(tables.latest.c.document).where(tables.latest.c.turbine == turbine)
    assessment = json.loads(connection.scalar(query) or "null")
    aside = set_aside_alerts(connection.exec_driver_sql, farm)
    alerts = open_in(connection, assessment) if assessment else []
    alerts += [alert for alert in aside if alert["turbine"] == turbine]
    return {
        "version": 1,
        "farm": name,
        "simulated": farm["simulated"],
        "target_annual_pf": farm["target_annual_pf"],
        "turbine": turbine,
        "status": assessment and entry_of(assessment),
        "alerts": with_responses(connection.exec_driver_sql, farm, alerts),
    }


def newest_assessment(connection: Connection) -> str | None:
    """The status's `as_of`, by one look into the index for each turbine."""
    assessments, turbine = tables.assessments.c, tables.latest.c.turbine
    own = select(func.max(assessments.as_of)).where(assessments.turbine == turbine)
    times = connection.scalars(select(own.scalar_subquery()).select_from(tables.latest))
    return iso_or_none(max(filter(None, times), default=None))


def farm_record(connection: Connection, turbine: str | None = None) -> tuple[str, Document]:
    """The farm's name and what `record_farm` wrote. It must have `turbine`, if that is given."""
    name, farm = farm_of(connection.exec_driver_sql)
    if turbine is not None and turbine not in farm["turbines"]:
        hint = suggest(turbine, farm["turbines"])
        raise UnknownTurbineError(f"The store has no turbine '{turbine}'. {hint}")
    return name, farm


def windows(
    connection: Connection,
    turbine: str,
    until: int | None,
    count: int,
    *,
    since: int | None = None,
    spectra: bool = True,
) -> Document:
    """Of the windows that start before `until`: the last `count`, or the first from `since`."""
    _, farm = farm_record(connection, turbine)
    table = tables.windows
    query = select(*tables.stored_columns(connection, table))
    query = query.where(table.c.turbine == turbine).limit(count)
    query = query if until is None else query.where(table.c.start < until)
    if since is None:
        query = query.order_by(table.c.start.desc())
    else:
        query = query.where(table.c.start >= since).order_by(table.c.start)
    oldest_first = sorted(connection.execute(query), key=attrgetter("start"))
    found = {row.start: _window(row) for row in oldest_first}

    def rows_of(name: str) -> list[Document]:
        span = min(found, default=0), max(found, default=-1) + 1
        rows = (row for row in read_rows(connection, name, turbine, *span) if row[1] in found)
        return [dict(zip(COLUMNS[name], row, strict=True)) for row in rows]

    for row in rows_of("findings"):
        found[row["start"]] |= {name: row[name] for name in FINDINGS}
    for source in ("modelled", "measured"):
        for row in rows_of(source):
            # On Kafka either share may be recorded before the other.
            shares: Document = {"measured": None, "modelled": None}
            arrays = {name: row[name] and unpacked(row[name]) for name in COLUMNS[source][4:]}
            shares = found[row["start"]]["welds"].setdefault(row["weld"], shares)
            shares[source] = {"seconds": row["seconds"], **arrays}
    for row in rows_of("spectra") if spectra else ():
        found[row["start"]]["spectra"][row["sensor"]] = unpacked(row["density"], "f")
    shared = {key: farm[key] for key in ("headings_deg", "del_slope", "spectrum_step_hz")}
    return {"version": 1, "turbine": turbine, **shared, "windows": list(found.values())}


def _window(row: Row[Any]) -> Document:
    inputs = {name: getattr(row, name) for name in SCADA_COLUMNS + SEA_COLUMNS}
    inputs |= dict.fromkeys(FINDINGS)
    return {"start": iso(row.start), "revision": row.revision, **inputs, "welds": {}, "spectra": {}}


def rejections(
    connection: Connection, examples: int, selection: Selection | None = None
) -> Document:
    """Rejected rows, dropped values and late rows by reason, each with some examples."""
    if selection and selection.turbine is not None:
        farm_record(connection, selection.turbine)
    return listing(connection, examples, selection or Selection())


def unpacked(packed: bytes, code: str = "d") -> list[float]:
    return [value for (value,) in struct.iter_unpack(f"<{code}", packed)]


def alert_list(
    connection: Connection, limit: int | None, turbine: str | None = None, id_: str | None = None
) -> Document:
    now = status(connection) if turbine is None else turbine_status(connection, turbine)
    return {
        "version": 1,
        "open": [alert for alert in now["alerts"] if id_ in (None, alert["id"])],
        "changes": changes(connection, limit, turbine, id_),
        "numbers": last_numbers(connection),
        "responses": _responses(connection, limit, turbine, id_),
    }


def _responses(
    connection: Connection, limit: int | None, turbine: str | None, id_: str | None
) -> list[Document]:
    """Newest first."""
    every = (
        responses_of(connection.exec_driver_sql, farm_record(connection)[1]) if limit != 0 else ()
    )
    own = [
        each for each in every if id_ in (None, each["id"]) and turbine in (None, each["turbine"])
    ]
    return own[::-1][:limit]


_Alert = dict[str, Any]
_CHANGE_ONLY = ("version", "number", "time", "state")


def open_in(connection: Connection, assessment: dict[str, Any]) -> list[_Alert]:
    """A turbine's open alerts, with the figures of its latest assessment."""
    if (listed := listed_alerts(assessment)) is not None:
        return listed
    # An earlier release wrote the assessment, and left the alerts to their own table.
    alerts, turbine = tables.alerts.c, assessment["turbine"]
    last = select(func.max(alerts.number)).where(alerts.turbine == turbine).group_by(alerts.id)
    query = _select(connection).where(alerts.turbine == turbine, alerts.number.in_(last))
    firing = map(_change, connection.execute(query.where(alerts.state == "firing")))
    return [{k: value for k, value in alert.items() if k not in _CHANGE_ONLY} for alert in firing]


def changes(
    connection: Connection, limit: int | None, turbine: str | None = None, id_: str | None = None
) -> list[_Alert]:
    """The messages of the alert topic, newest first."""
    alerts = tables.alerts.c
    query = _select(connection).limit(limit)
    if id_ is not None:
        query = query.where(alerts.id == id_)
    if turbine is None:
        query = query.order_by(alerts.time.desc(), alerts.turbine, alerts.number.desc())
    else:
        query = query.where(alerts.turbine == turbine).order_by(alerts.number.desc())
    return list(map(_change, connection.execute(query)))


def last_numbers(connection: Connection) -> dict[str, int]:
    """By turbine. One look into the index for each, however many alerts there have been."""
    alerts, turbine = tables.alerts.c, tables.latest.c.turbine
    last = select(func.max(alerts.number)).where(alerts.turbine == turbine).scalar_subquery()
    return {id_: number for id_, number in connection.execute(select(turbine, last)) if number}


def _select(connection: Connection) -> Select[Any]:
    return select(*tables.stored_columns(connection, tables.alerts))


def _change(row: Row[Any]) -> _Alert:
    stored = row._asdict()
    return {
        "version": 1,
        **stored,
        "time": iso(row.time),
        "since": iso_or_none(stored.get("since")),
        "evidence": json.loads(stored.get("evidence") or "{}"),
        "action": stored.get("action") or "",
    }
