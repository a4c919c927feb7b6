"""Putting other state and history in the place of a deployment's, all or nothing.

1. Lock: one PostgreSQL transaction begins, beside which the dashboard records nothing.
2. Load the history.
3. Hold the services by a mark in Redis, and wait until they have left their groups.
4. Commit the history, and with it all that Redis and the subscribers are due.
5. Publish the corrections.
6. Install the state in Redis, which lets the services go on.

Step 4 decides. Whoever next comes by, a dashboard service or a command, lifts a hold that has no
commit behind it, and repeats steps 5 and 6 for one that has. The table `handover` is a stored
format.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Literal

from pydantic import BaseModel, ValidationError
from sqlalchemy import (
    Column,
    Connection,
    Engine,
    LargeBinary,
    MetaData,
    Table,
    Text,
    delete,
    func,
    insert,
    inspect,
    select,
)

from windtwin.core.errors import InputError
from windtwin.twin.states import owner_of
from windtwin_services.runtime.deployed.backup import STAGES, StoredStates
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import (
    Checkpoint,
    Checkpoints,
    Deployment,
    HeldError,
    Place,
    Snapshot,
    every_checkpoint,
)
from windtwin_services.runtime.deployed.outages import OUTAGES, describe
from windtwin_services.runtime.deployed.publisher import Publisher, Verbatim
from windtwin_services.runtime.deployed.topics import READS, Shard, key_for, shard_for

_LOCK = int.from_bytes(b"handover") >> 1
#: Beyond the session time, for a replica that is in the middle of a long step.
_LEAVE_WITHIN_S = 120
_HEAD = "head"
#: `part` is the head, a stage with its states by key, or a topic with its messages by position.
_handover = Table(
    "handover",
    MetaData(),
    Column("part", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("turbine", Text),
    Column("body", LargeBinary),
)


class Handover(BaseModel):
    version: Literal[1] = 1
    deployment: Deployment
    #: The id of the deployment that Redis held before.
    replaced: str | None
    offsets: list[tuple[Shard, int]]
    #: The last number of each topic and turbine.
    issued: list[tuple[str, str, int]]


@contextmanager
def exclusively(engine: Engine, broker: Broker, checkpoints: Checkpoints) -> Iterator[Connection]:
    """The transaction of steps 1 to 4. However it ends, the services can go on after it."""
    try:
        with engine.begin() as connection:
            # Or the lock of a host that has died would stand for hours.
            connection.execute(select(func.set_config("tcp_keepalives_idle", "30", True)))
            connection.execute(select(func.pg_advisory_xact_lock(_LOCK)))
            _conclude(connection, broker, checkpoints)
            yield connection
    except BaseException:
        with suppress(HeldError, *OUTAGES):
            conclude(engine, broker, checkpoints)
        raise
    try:
        with suppress(HeldError):  # The next command has taken that on.
            conclude(engine, broker, checkpoints)
    except OUTAGES as error:
        raise InputError(
            f"{describe(error)} The new results are in the history, and the dashboard service "
            "will finish installing them once that server is back."
        ) from None


def share(connection: Connection) -> None:
    """Keeps a handover from beginning until this transaction ends."""
    if not connection.scalar(select(func.pg_try_advisory_xact_lock_shared(_LOCK))):
        raise HeldError("A restore or a reassessment is being installed.")


def hold(broker: Broker, checkpoints: Checkpoints, new: Deployment, session_s: float) -> None:
    checkpoints.hold(new.id)
    deadline = time.monotonic() + session_s + _LEAVE_WITHIN_S
    while running := broker.running():
        if time.monotonic() > deadline:
            raise InputError(
                f"These services do not pause: {', '.join(running)}. Nothing has been changed. "
                "Stop them, or upgrade them to this release, and try again."
            )
        time.sleep(0.2)


def write(
    connection: Connection, head: Handover, states: StoredStates, corrections: Sequence[Verbatim]
) -> None:
    _handover.create(connection, checkfirst=True)
    connection.execute(delete(_handover))
    rows = [(_HEAD, "", None, head.model_dump_json().encode())]
    rows += [(f"state:{s}", key, None, body) for s in STAGES for key, body in states[s].items()]
    told = [(f"topic:{m.topic}", f"{n:09}", m.turbine, m.body) for n, m in enumerate(corrections)]
    names = _handover.columns.keys()
    connection.execute(insert(_handover), [dict(zip(names, r, strict=True)) for r in rows + told])


def conclude(engine: Engine, broker: Broker, checkpoints: Checkpoints) -> None:
    """Ends one that was interrupted, either way. Any number of processes may do this at once."""
    with engine.begin() as connection:
        share(connection)
        _conclude(connection, broker, checkpoints)


def _conclude(connection: Connection, broker: Broker, checkpoints: Checkpoints) -> None:
    held_for, head = checkpoints.held_for(), _head(connection)
    if head and checkpoints.awaits(head.deployment.id, head.replaced):
        _publish(connection, broker, head.deployment)
        checkpoints.hand_over(head.deployment, head.replaced, _snapshot(connection, head))
    elif held_for:
        checkpoints.release(held_for)


def forget(connection: Connection) -> None:
    """Not at once, since a Redis that crashes may lose its last second."""
    if inspect(connection).has_table(_handover.name):
        connection.execute(delete(_handover))


def _head(connection: Connection) -> Handover | None:
    if not inspect(connection).has_table(_handover.name):
        return None
    body = connection.scalar(select(_handover.c.body).where(_handover.c.part == _HEAD))
    try:
        return None if body is None else Handover.model_validate_json(body)
    except ValidationError:
        raise InputError("A newer windtwin has restored or reassessed here. Upgrade.") from None


def _publish(connection: Connection, broker: Broker, new: Deployment) -> None:
    """Under another stamp than the deployment's, since its history has them already."""
    query = select(_handover).where(_handover.c.part.startswith("topic:")).order_by(_handover.c.key)
    with closing(Publisher(broker, new.layout, new.basis["name"], "handover")) as publisher:
        for row in connection.execute(query):
            publisher.send(row.part.removeprefix("topic:"), row.turbine, row.body)
        publisher.confirm()


def _snapshot(connection: Connection, head: Handover) -> Snapshot:
    layout, offsets = head.deployment.layout, dict(head.offsets)
    snapshot = {own: Checkpoint(Place(offset=offsets[own[1]])) for own in every_checkpoint(layout)}
    for row in connection.execute(select(_handover).where(_handover.c.part.startswith("state:"))):
        stage = row.part.removeprefix("state:")
        shard = shard_for(layout, READS[stage][0], owner_of(row.key))
        snapshot[stage, shard].states[row.key] = row.body
    for topic, turbine, number in head.issued:
        shard = shard_for(layout, topic, key_for(topic, turbine, head.deployment.basis["name"]))
        for service in (service for service, topics in READS.items() if topic in topics):
            snapshot[service, shard].place.taken[turbine] = number
    return snapshot
