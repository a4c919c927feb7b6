"""Alerts from history."""

import json
from typing import Any

from sqlalchemy import Connection, Row, Select, func, select

from windtwin.core.time import iso, iso_or_none
from windtwin.twin.history import listed_alerts
from windtwin_services.dashboard import tables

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
