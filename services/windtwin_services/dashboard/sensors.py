"""The health of every sensor of the farm, those that need a visit first."""

import json
from collections import Counter
from typing import Literal, get_args

from sqlalchemy import Connection, select

from windtwin.twin.history import ungrouped
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.queries import Document

#: In the order of the listing.
State = Literal["faulty", "silent", "never_heard", "unknown", "healthy", "retired"]
_STATES = get_args(State)
_HEALTH = ("fault", "heard_until", "left_out")


def sensor_health(connection: Connection, turbine: str | None = None) -> Document:
    _, farm = queries.farm_record(connection, turbine)
    assessments = {row.turbine: row.document for row in connection.execute(select(tables.latest))}
    # An earlier release did not record the farm file's sensors.
    groups = farm.get("provenance", {}).get("turbines", {}).get("sensors")
    described = ungrouped(groups, farm["turbines"]) if groups else {}
    rows, unrecorded = [], []
    for id_ in farm["turbines"] if turbine is None else [turbine]:
        if described.get(id_) == {}:  # As with most turbines.
            continue
        health = json.loads(assessments.get(id_, "{}")).get("sensors")
        if health is None and id_ not in described:
            unrecorded.append(id_)
        for name, sensor in ((health or {}) | described.get(id_, {})).items():
            rows.append({"turbine": id_, "sensor": name, **_row(sensor, (health or {}).get(name))})
    rows.sort(key=lambda row: _STATES.index(row["state"]))
    counts = dict.fromkeys(_STATES, 0) | Counter(row["state"] for row in rows)
    return {"version": 1, "counts": counts, "sensors": rows, "unrecorded": unrecorded}


def _row(sensor: Document, health: Document | None) -> Document:
    figures = {key: health and health[key] for key in _HEALTH}
    return {"kind": sensor["kind"], "state": _state(sensor, health), **figures}


def _state(sensor: Document, health: Document | None) -> State:
    if sensor.get("retired"):
        return "retired"
    if health is None:
        return "unknown"
    if health["fault"] not in (None, "silent"):
        return "faulty"
    if health["heard_until"] is None:
        return "never_heard"
    return "silent" if health["fault"] else "healthy"
