"""Records that wait for an operator, and what has been decided about them.

The history carries the decision to the running twin, so it is made alike for a store and for a
deployment, and whether or not the twin is up.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, delete, func, inspect, select, update

from windtwin.core.errors import InputError
from windtwin.core.time import iso_or_none
from windtwin.twin.history import SET_ASIDE, Document
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.status import farm_of, set_aside_alerts

STAGES = ("ingest", "damage", "assimilation", "reliability", "dashboard")
_KEPT, _WHY = tables.set_aside.c, tables.rejected.c
#: Bounds the memory of one round of retries.
_MOST_RETRIES, _MOST_BYTES = 500, 32 * 2**20


class Retry(NamedTuple):
    key: str
    topic: Any
    turbine: str | None
    body: bytes


def _oldest_first(*columns: Any) -> Select[Any]:
    query = select(*columns).join_from(tables.set_aside, tables.rejected, _KEPT.key == _WHY.key)
    return query.order_by(func.coalesce(_WHY.time, 0), _WHY.line, _KEPT.key)


def counts(connection: Connection) -> dict[str, int]:
    """By stage. Reading does not upgrade a history, so an older one lacks the table."""
    found = dict.fromkeys(STAGES, 0)
    if inspect(connection).has_table(tables.set_aside.name):
        query = select(_KEPT.stage, func.count()).group_by(_KEPT.stage)
        found |= {row[0]: row[1] for row in connection.execute(query)}
    return found


def listing(connection: Connection, limit: int = 100) -> Document:
    """The oldest of them."""
    waiting = sum(counts(connection).values())
    shown = (_WHY[name] for name in ("stream", "turbine", "reason", "origin", "line", "found"))
    query = _oldest_first(_KEPT.key.label("id"), _KEPT.stage, *shown, _WHY.time, _KEPT.retry)
    records = [row._asdict() for row in connection.execute(query.limit(limit))] if waiting else []
    for record in records:
        record["time"] = iso_or_none(record["time"])
        record["state"] = "retry" if record.pop("retry") else "waiting"
    return {"version": 1, "waiting": waiting, "records": records}


def decide(connection: Connection, ids: Sequence[str], turbine: str | None, *, retry: bool) -> int:
    """Marks records for a retry, or drops them: those named, the turbine's, or else all."""
    chosen = []
    if not any(counts(connection).values()) and not ids:
        return 0
    if ids:
        known = {record["id"] for record in listing(connection, 2**31 - 1)["records"]}
        if unknown := [id_ for id_ in ids if id_ not in known]:
            raise InputError(
                f"No record '{unknown[0]}' is set aside. See 'windtwin set-aside list'."
            )
        chosen.append(_KEPT.key.in_(ids))
    if turbine is not None:
        chosen.append(_KEPT.key.in_(select(_WHY.key).where(_WHY.turbine == turbine)))
    change = update(tables.set_aside).values(retry=1) if retry else delete(tables.set_aside)
    return connection.execute(change.where(*chosen)).rowcount


def retries(connection: Connection) -> list[Retry]:
    """The next of those that are marked."""
    query = _oldest_first(_KEPT.key, _KEPT.topic, _WHY.turbine).where(_KEPT.retry == 1)
    found, size = list[Retry](), 0
    for row in connection.execute(query.limit(_MOST_RETRIES)).all():
        key, topic, turbine = row.key, row.topic, row.turbine
        body = connection.scalar(select(_KEPT.body).where(_KEPT.key == key)) or b""
        found.append(Retry(key, topic, turbine, body))
        if (size := size + len(body)) > _MOST_BYTES:
            break
    return found


def forget(connection: Connection, retried: Sequence[Retry]) -> None:
    """With their rejections. One that fails again comes back, or has by now lost its mark."""
    if retried:
        still = _KEPT.key.in_([each.key for each in retried]), _KEPT.retry == 1
        gone = connection.scalars(delete(tables.set_aside).where(*still).returning(_KEPT.key)).all()
        connection.execute(delete(tables.rejected).where(_WHY.key.in_(gone)))


def unannounced(connection: Connection) -> dict[str, Document | None]:
    """By turbine, the alerts that the topic has yet to carry. None is one that has ended."""
    query, alerts = connection.exec_driver_sql, tables.alerts.c
    has_any = connection.scalar(select(_KEPT.key).limit(1))
    found = set_aside_alerts(query, farm_of(query)[1]) if has_any else []
    standing = {alert["turbine"]: alert for alert in found}
    changes = select(alerts.turbine, alerts.state).where(alerts.kind == SET_ASIDE)
    last = {row.turbine: row.state for row in connection.execute(changes.order_by(alerts.number))}
    firing = {turbine for turbine, state in last.items() if state == "firing"}
    return {turbine: standing.get(turbine) for turbine in sorted(firing ^ standing.keys())}
