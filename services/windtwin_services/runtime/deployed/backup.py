"""A running deployment's state and history to an ordinary store, at any load.

The services never stand still together. So the history is read first, and then each stage in turn
up the stream, once it has saved all that the later ones have taken from it. What a stage has then
issued and a later one has not yet taken is copied from Kafka, so that the backup stands alone.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from kafka import KafkaConsumer
from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, delete, insert, select

from windtwin.core.errors import InputError
from windtwin.core.messages import Numbered
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability.numbering import last_numbers
from windtwin.twin.reliability.stage import ReliabilityState
from windtwin.twin.states import decode, keys_among
from windtwin_services.dashboard import tables
from windtwin_services.runtime.deployed.broker import TIMEOUT_MS, Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints, Snapshot
from windtwin_services.runtime.deployed.database import open_database, viewing
from windtwin_services.runtime.deployed.history import recorded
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
            for record in _in_transit(settings, layout, owner.name, snapshot, known, issued):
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
    layout: Layout,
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
        shard = shard_for(layout, topic, key_for(topic, turbine, farm))
        lacking.setdefault(shard, set()).add(turbine)
    if not lacking:
        return
    with closing(Broker(settings)) as broker:
        for shard, turbines in sorted(lacking.items()):
            start = min(c.place.offset for (_, its), c in snapshot.items() if its == shard)
            for message, body in _read(broker, shard, start):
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


def _read(broker: Broker, shard: Shard, start: int) -> Iterator[tuple[Numbered, bytes]]:
    partition, end = broker.partition(shard), broker.ends([shard])[shard]
    options = {"enable_auto_commit": False, "isolation_level": "read_committed"}
    with closing(KafkaConsumer(**broker.access, **options, fetch_max_wait_ms=50)) as consumer:
        consumer.assign([partition])
        consumer.seek(partition, max(start, broker.starts([shard])[shard]))
        deadline = time.monotonic() + 6 * TIMEOUT_MS / 1000
        while consumer.position(partition) < end:
            if records := consumer.poll(500).get(partition, ()):
                deadline = time.monotonic() + 6 * TIMEOUT_MS / 1000
            elif time.monotonic() > deadline:
                raise InputError(f"Kafka does not deliver {partition.topic}. Check that it runs.")
            for record in records:
                try:
                    message = READERS[shard.topic].validate_json(body := bytes(record.value or b""))
                except ValidationError:  # Its receiver rejects it too.
                    continue
                if isinstance(message, Numbered):
                    yield message, body


def copy_history(source: Connection, target: Connection) -> None:
    for table in tables.history.sorted_tables:
        target.execute(delete(table))
        if not (columns := tables.stored_columns(source, table)):
            continue
        piece = 10 if table is tables.set_aside else 2000
        rows = source.execute(select(*columns).execution_options(yield_per=piece))
        for chunk in rows.mappings().partitions():
            target.execute(insert(table), [dict(row) for row in chunk])
