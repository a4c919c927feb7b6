"""A running deployment's state and history to an ordinary store, at any load.

The services never stand still together. So the history is read first, and then each stage in turn
up the stream, once it has saved all that the later ones have taken from it. What a stage has then
issued and a later one has not yet taken is copied from Kafka, so that the backup stands alone.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, delete, insert, select
from sqlalchemy.exc import DBAPIError

from windtwin.core.errors import InputError
from windtwin.core.messages import Numbered
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability.numbering import last_numbers
from windtwin.twin.reliability.stage import ReliabilityState
from windtwin.twin.states import decode, keys_among
from windtwin_services.dashboard import tables
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints, Deployment, Snapshot
from windtwin_services.runtime.deployed.database import open_database, viewing
from windtwin_services.runtime.deployed.feed import read_log
from windtwin_services.runtime.deployed.outages import explained
from windtwin_services.runtime.deployed.topics import NUMBERED, Layout, Shard, key_for, shard_for
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.records import READERS
from windtwin_services.runtime.settings import Settings

#: By stage, the topics that it numbers.
_ISSUES = {
    "damage": ("windows",),
    "assimilation": ("estimates",),
    "reliability": ("reliability", "alerts"),
}
STAGES = tuple(_ISSUES)
#: Even an idle service may have just published, and saves a second or two later.
_LEAST_PATIENCE_S = 10
#: Of the tables whose rows are large.
_ROWS_AT_ONCE = {"set_aside": 10, "cycles": 100, "assessments": 200, "latest": 200}
#: By stage and key.
StoredStates = dict[str, dict[str, bytes]]
#: By topic and turbine.
Numbers = dict[tuple[str, str], int]


class LogNote(BaseModel):
    """Where in which topics a backup was taken. This is a stored format, within the store's."""

    layout: Layout
    offsets: list[tuple[Shard, int]]


def copy_deployment(settings: Settings, patience_s: float, folder: Path) -> None:
    engine = open_database(settings)
    with explained(), closing(Checkpoints(settings)) as checkpoints, ExitStack() as ending:
        ending.callback(engine.dispose)
        if checkpoints.held_for():
            raise InputError(
                "A restore or a reassessment is being installed. Wait for its end, or start the "
                "dashboard service if it was interrupted."
            )
        if (deployment := checkpoints.deployment()) is None:
            raise InputError("Redis holds no state. Check WINDTWIN_REDIS and WINDTWIN_PREFIX.")
        layout = deployment.layout
        # Before the history, which then holds all that lies before the dashboard's offsets.
        snapshot = checkpoints.snapshot(layout, ("ingest", "dashboard"))
        with viewing(engine) as history, store.writing(folder) as target:
            if (owner := history.execute(select(tables.farms)).first()) is None:
                raise InputError("The history is empty. Start the dashboard service.")
            if owner.deployment != deployment.id:
                raise InputError("The database is another deployment's. Check its address.")
            known, issued = recorded(history), Numbers()
            for stage in reversed(STAGES):
                received = [*known.items(), *_taken(snapshot).items()]
                own, numbers = _once_saved(checkpoints, layout, stage, received, patience_s)
                snapshot, issued = snapshot | own, issued | numbers
            if checkpoints.revision() != deployment.revision:
                raise InputError("The farm has changed during the backup. Try again.")
            offsets = [
                (s, c.place.offset) for (_, s), c in snapshot.items() if s.topic not in NUMBERED
            ]
            log = LogNote(layout=layout, offsets=offsets)
            store.write_note(target, "basis", deployment.basis)
            store.write_note(target, "log", log.model_dump(mode="json"))
            for stage, states in _states_in(snapshot).items():
                store.write_states(target, stage, states)
            for record in _in_transit(settings, deployment, owner.name, snapshot, known, issued):
                store.add_in_transit(target, *record)
            copy_history(history, target)
            target.commit()


def _once_saved(
    checkpoints: Checkpoints,
    layout: Layout,
    stage: str,
    received: list[tuple[tuple[str, str], int]],
    patience_s: float,
) -> tuple[Snapshot, Numbers]:
    """A stage publishes before it saves, so its receivers may be ahead of its checkpoint."""
    deadline = time.monotonic() + max(patience_s, _LEAST_PATIENCE_S)
    while True:
        snapshot = checkpoints.snapshot(layout, (stage,))
        issued = issued_by(_states_in(snapshot))
        if all(issued.get(key, 0) >= n for key, n in received if key[0] in _ISSUES[stage]):
            return snapshot, issued
        if time.monotonic() > deadline:
            raise InputError(
                f"The {stage} service has not saved the results that it has published. Start it, "
                "and let it catch up."
            )
        time.sleep(0.3)


def _states_in(snapshot: Snapshot) -> StoredStates:
    states: StoredStates = {stage: {} for stage in STAGES}
    for (service, _), checkpoint in snapshot.items():
        states.get(service, {}).update(checkpoint.states)
    return states


def _taken(snapshot: Snapshot) -> Numbers:
    return {
        (shard.topic, turbine): number
        for (service, shard), checkpoint in snapshot.items()
        for turbine, number in checkpoint.place.taken.items()
        if service in STAGES
    }


def issued_by(states: StoredStates) -> Numbers:
    numbers: Numbers = {}
    damage, assimilation, reliability = (states[stage] for stage in STAGES)
    for turbine in keys_among(damage):
        numbers["windows", turbine] = decode(DamageState, turbine, damage.get).issued
    for turbine in keys_among(assimilation):
        numbers["estimates", turbine] = decode(AssimilationState, turbine, assimilation.get).issued
    for name in keys_among(reliability):
        for turbine, own in last_numbers(decode(ReliabilityState, name, reliability.get)).items():
            numbers["reliability", turbine], numbers["alerts", turbine] = own
    return {key: number for key, number in numbers.items() if number}


def _in_transit(
    settings: Settings,
    deployment: Deployment,
    farm: str,
    snapshot: Snapshot,
    known: Numbers,
    issued: Numbers,
) -> Iterator[tuple[str, bytes, bool]]:
    """Each in its turn: its topic and body, and whether the next stage has yet to take it."""
    stepped = _taken(snapshot)
    taken = {k: stepped.get(k, 0) if k[0] in NUMBERED[:2] else n for k, n in issued.items()}
    have = {key: min(known.get(key, 0), taken[key]) for key in issued}
    lacking: dict[Shard, set[str]] = {}
    for topic, turbine in (key for key in issued if have[key] < issued[key]):
        shard = shard_for(deployment.layout, topic, key_for(topic, turbine, farm))
        lacking.setdefault(shard, set()).add(turbine)
    if not lacking:
        return
    with closing(Broker(settings)) as broker:
        for shard, turbines in sorted(lacking.items()):
            start = min(c.place.offset for (_, its), c in snapshot.items() if its == shard)
            for message, body in _read(broker, shard, start, deployment.id):
                key = shard.topic, message.turbine
                if message.turbine in turbines and message.number == have[key] + 1:
                    yield shard.topic, body, message.number > taken[key]
                    have[key] += 1
                    turbines -= {message.turbine} if have[key] == issued[key] else set()
                if not turbines:
                    break
            else:
                raise InputError(
                    f"Kafka no longer holds results of {min(turbines)} that are on their way, on "
                    f"{broker.name(shard.topic)}. Restore an earlier backup."
                )


def _read(broker: Broker, shard: Shard, start: int, id_: str) -> Iterator[tuple[Numbered, bytes]]:
    for _, records in read_log(broker, {shard: start}, broker.ends([shard])):
        for body in (record.body for record in records if record.is_of(id_)):
            try:
                message = READERS[shard.topic].validate_json(body)
            except ValidationError:  # Its receiver rejects it too.
                continue
            if isinstance(message, Numbered):
                yield message, body


def recorded(history: Connection) -> Numbers:
    """The last number that it holds of each."""
    return {
        (row.topic, row.turbine): row.number for row in history.execute(select(tables.received))
    }


def copy_history(source: Connection, target: Connection) -> None:
    """By DELETE, since TRUNCATE or a swap of tables would hold up readers and lose their rights."""
    for table in tables.history.sorted_tables:
        target.execute(delete(table))
        if not (columns := tables.stored_columns(source, table)):
            continue
        piece = _ROWS_AT_ONCE.get(table.name, 2000)
        rows = source.execute(select(*columns).execution_options(yield_per=piece))
        if target.dialect.name == "postgresql":
            _copy_in(target, table.name, [column.name for column in columns], rows)
        else:
            for chunk in rows.mappings().partitions():
                target.execute(insert(table), [dict(row) for row in chunk])


def _copy_in(target: Connection, table: str, columns: list[str], rows: Iterable[Any]) -> None:
    """COPY is several times as fast as INSERT, and the history stands still meanwhile."""
    driver: Any = target.connection.driver_connection
    names = ", ".join(f'"{name}"' for name in columns)
    statement, error = f'COPY "{table}" ({names}) FROM STDIN', target.dialect.loaded_dbapi.Error
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            for row in rows:
                copy.write_row(row)
    except error as cause:
        raise DBAPIError.instance(statement, None, cause, error) from cause
