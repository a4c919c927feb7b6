"""A deployment's state and history to an ordinary store."""

import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Connection, delete, insert, select

from windtwin.core.errors import InputError
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability.stage import ReliabilityState
from windtwin.twin.states import decode, keys_among
from windtwin_services.dashboard import queries, tables
from windtwin_services.runtime.deployed.checkpoints import (
    Checkpoints,
    Deployment,
    Snapshot,
)
from windtwin_services.runtime.deployed.database import open_database, viewing
from windtwin_services.runtime.deployed.history import recorded
from windtwin_services.runtime.deployed.topics import (
    NUMBERED,
    Layout,
    Shard,
)
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.settings import Settings

STAGES = ("damage", "assimilation", "reliability")
#: By stage and key.
StoredStates = dict[str, dict[str, bytes]]
#: By topic and turbine.
Numbers = dict[tuple[str, str], int]


class LogNote(BaseModel):
    """Where in which topics a backup was taken. This is a stored format, within the store's."""

    layout: Layout
    offsets: list[tuple[Shard, int]]


def back_up(settings: Settings, folder: Path, patience_s: float) -> dict[str, Any]:
    with suppress(store.NoStoreError), store.reading(folder):
        raise InputError(f"{folder} already holds a store. Give a new folder for each backup.")
    engine, deadline = open_database(settings), time.monotonic() + patience_s
    with closing(Checkpoints(settings)) as checkpoints:
        while True:
            if (deployment := checkpoints.deployment()) is None:
                raise InputError("Redis holds no state. Check WINDTWIN_REDIS and WINDTWIN_PREFIX.")
            snapshot = checkpoints.snapshot(deployment.layout)
            with viewing(engine) as history:
                if history.scalar(select(tables.farms.c.deployment)) != deployment.id:
                    raise InputError("The database is another deployment's. Check its address.")
                if _is_at_rest(snapshot, history) and checkpoints.revision() == deployment.revision:
                    return _write(folder, deployment, snapshot, history)
            if time.monotonic() > deadline:
                raise InputError(
                    "Results were on their way between the services at every try, and a backup "
                    "must stand without the log. Let all services catch up, or stop ingest."
                )
            time.sleep(0.5)


def _states_in(snapshot: Snapshot) -> StoredStates:
    states: StoredStates = {stage: {} for stage in STAGES}
    for (service, _), checkpoint in snapshot.items():
        states.get(service, {}).update(checkpoint.states)
    return states


def issued_by(states: StoredStates) -> Numbers:
    numbers: Numbers = {}
    damage, assimilation, reliability = (states[stage] for stage in STAGES)
    for turbine in keys_among(damage):
        numbers["windows", turbine] = decode(DamageState, turbine, damage.get).issued
    for turbine in keys_among(assimilation):
        numbers["estimates", turbine] = decode(AssimilationState, turbine, assimilation.get).issued
    for name in keys_among(reliability):
        for watch in decode(ReliabilityState, name, reliability.get).turbines.peek_all():
            numbers["reliability", watch.latest.turbine] = watch.assessments
            numbers["alerts", watch.latest.turbine] = watch.alerts
    return {key: number for key, number in numbers.items() if number}


def _is_at_rest(snapshot: Snapshot, history: Connection) -> bool:
    """Whether every receiver has taken just what its sender has issued."""
    issued = issued_by(_states_in(snapshot))
    taken = {
        (shard.topic, turbine): number
        for (service, shard), checkpoint in snapshot.items()
        for turbine, number in checkpoint.place.taken.items()
        if service in STAGES
    }
    for_stages = {key: n for key, n in issued.items() if key[0] in ("windows", "estimates")}
    return taken == for_stages and recorded(history) == issued


def _write(
    folder: Path, deployment: Deployment, snapshot: Snapshot, history: Connection
) -> dict[str, Any]:
    offsets = [(s, c.place.offset) for (_, s), c in snapshot.items() if s.topic not in NUMBERED]
    log = LogNote(layout=deployment.layout, offsets=offsets)
    with store.writing(folder) as target:
        store.write_note(target, "basis", deployment.basis)
        store.write_note(target, "log", log.model_dump(mode="json"))
        for stage, states in _states_in(snapshot).items():
            store.write_states(target, stage, states)
        copy_history(history, target)
        summary = summary_of(target)
        target.commit()
    return summary


def copy_history(source: Connection, target: Connection) -> None:
    for table in tables.history.sorted_tables:
        target.execute(delete(table))
        if not (columns := tables.stored_columns(source, table)):
            continue
        rows = source.execute(select(*columns).execution_options(yield_per=2000))
        for chunk in rows.mappings().partitions():
            target.execute(insert(table), [dict(row) for row in chunk])


def summary_of(history: Connection) -> dict[str, Any]:
    status = queries.status(history)
    return {"version": 1, "farm": status["farm"], "as_of": status["as_of"]}
