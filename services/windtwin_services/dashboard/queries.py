"""Documents from history. No numerical library is imported here, so that they come quickly."""

import json
import struct
from typing import Any

from sqlalchemy import Connection, Row, Table, func, inspect, select

from windtwin._errors import InputError, suggest
from windtwin._time import iso, iso_or_none
from windtwin_services.dashboard import tables

Document = dict[str, Any]


def status(connection: Connection) -> Document:
    name, farm = _farm(connection)
    stored = {
        row.turbine: json.loads(row.document) for row in connection.execute(select(tables.latest))
    }
    times = [turbine["as_of"] for turbine in stored.values() if turbine["as_of"] is not None]
    rejected = tables.rejected.c
    count = connection.scalar(
        select(func.sum(rejected["count"])).where(rejected.kind == "rejected")
    )
    return {
        "version": 1,
        "farm": name,
        "simulated": farm["simulated"],
        "as_of": max(times, default=None),
        "target_annual_pf": farm["target_annual_pf"],
        "rejected": int(count or 0),
        "turbines": {id_: _turbine(stored[id_]) for id_ in farm["turbines"] if id_ in stored},
        "alerts": _open_alerts(connection),
    }


def _farm(connection: Connection) -> tuple[str, Document]:
    if (row := connection.execute(select(tables.farms)).one_or_none()) is None:
        raise InputError("The history is empty. Start the dashboard service, which fills it.")
    return row.name, json.loads(row.document)


def _turbine(assessment: Document) -> Document:
    return {key: value for key, value in assessment.items() if key not in ("version", "turbine")}


def _open_alerts(connection: Connection) -> list[Document]:
    alerts = tables.alerts
    key = alerts.c.turbine, alerts.c.id
    last = select(*key, func.max(alerts.c.number).label("number")).group_by(*key).subquery()
    newest = (alerts.c.turbine == last.c.turbine) & (alerts.c.number == last.c.number)
    shown = select(*(alerts.c[name] for name in ("id", "kind", "severity", "turbine", "message")))
    query = shown.join(last, newest).where(alerts.c.state == "firing").order_by(alerts.c.id)
    return [row._asdict() for row in connection.execute(query)]


def windows(connection: Connection, turbine: str, until: int | None, count: int) -> Document:
    """A turbine's last `count` windows that start before `until`, oldest first."""
    _, farm = _farm(connection)
    if turbine not in farm["turbines"]:
        raise InputError(
            f"The store has no turbine '{turbine}'. {suggest(turbine, farm['turbines'])}"
        )
    table = tables.windows
    query = select(table).where(table.c.turbine == turbine).order_by(table.c.start.desc())
    query = query if until is None else query.where(table.c.start < until)
    found = {
        row.start: _window(row) for row in reversed(connection.execute(query.limit(count)).all())
    }

    def rows_of(other: Table) -> list[Row[Any]]:
        within = other.c.start.between(min(found, default=0), max(found, default=-1))
        rows = connection.execute(select(other).where(other.c.turbine == turbine, within))
        return [row for row in rows if row.start in found]

    def weld_of(row: Row[Any]) -> Document:
        """On Kafka either share may be recorded before the other."""
        return found[row.start]["welds"].setdefault(row.weld, {"measured": None, "modelled": None})

    if inspect(connection).has_table(tables.findings.name):  # Reading does not upgrade a history.
        for row in rows_of(tables.findings):
            found[row.start] |= {name: getattr(row, name) for name in tables.FINDINGS}
    for row in rows_of(tables.modelled):
        weld_of(row)["modelled"] = {"seconds": row.seconds, "damage": _numbers(row.damage)}
    for row in rows_of(tables.measured):
        arrays = {n: _numbers(getattr(row, n)) for n in ("damage", "del_mpa", "max_mpa", "min_mpa")}
        weld_of(row)["measured"] = {"seconds": row.seconds, **arrays}
    for row in rows_of(tables.spectra):
        found[row.start]["spectra"][row.sensor] = _numbers(row.density, "f")
    shared = {key: farm[key] for key in ("headings_deg", "del_slope", "spectrum_step_hz")}
    return {"version": 1, "turbine": turbine, **shared, "windows": list(found.values())}


def _window(row: Row[Any]) -> Document:
    inputs = {name: getattr(row, name) for name in tables.SCADA_COLUMNS + tables.SEA_COLUMNS}
    inputs |= dict.fromkeys(tables.FINDINGS)
    return {"start": iso(row.start), "revision": row.revision, **inputs, "welds": {}, "spectra": {}}


def rejections(connection: Connection, examples: int) -> Document:
    """Rejected rows and dropped values by reason, each with its earliest examples."""
    table = tables.rejected.c
    cause = table.kind, table.stream, table.reason
    total = func.sum(table["count"]).label("total")
    reasons = []
    for group in connection.execute(select(*cause, total).group_by(*cause).order_by(total.desc())):
        same = [column == value for column, value in zip(cause, group, strict=False)]
        rows = connection.execute(
            select(table.origin.label("file"), table.line, table.turbine, table.time, table.found)
            .where(*same)
            .order_by(table.time, table.line)
            .limit(examples)
        )
        reasons.append(
            {
                "lost": "values" if group.kind == "value" else "rows",
                "stream": group.stream,
                "reason": group.reason,
                "count": int(group.total),
                "examples": [row._asdict() | {"time": iso_or_none(row.time)} for row in rows],
            }
        )
    return {"version": 1, "reasons": reasons}


def _numbers(packed: bytes, code: str = "d") -> list[float]:
    return [value for (value,) in struct.iter_unpack(f"<{code}", packed)]
