"""Founding a deployment on empty servers, or making sure that the one there can go on."""

import hashlib
import logging
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

from windtwin.core.errors import InputError
from windtwin.farm.assets import Farm
from windtwin.twin.continuity import basis_of, check_continues
from windtwin.twin.history import Document
from windtwin_services.dashboard.inputs import farm_files
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import (
    RESTORE,
    Checkpoint,
    Checkpoints,
    Deployment,
    Place,
    every_checkpoint,
)
from windtwin_services.runtime.deployed.topics import NUMBERED, PLANS, Layout, shard_for, shards_of
from windtwin_services.runtime.settings import Settings

_log = logging.getLogger("windtwin")
_START_S = 180
_REASSESS = "give this file to 'windtwin reassess' (see docs/operations/deploy.md)"
_MOVE = (
    "Stop the services, then move the state to the new topics with 'windtwin backup' and "
    "'windtwin restore --replace' (see docs/operations/running.md)."
)


def join(
    farm: Farm, path: Path, broker: Broker, checkpoints: Checkpoints, earlier: Deployment | None
) -> Deployment:
    """Any number of services may do this at once. `earlier` is what this one last joined."""
    while True:
        checkpoints.check_not_held()
        if (stored := checkpoints.deployment()) is None:
            _found(farm, broker, checkpoints)
            continue
        check_layout(stored.layout, broker)
        if digest_of(farm_files(farm)) in stored.superseded:
            raise InputError(
                f"The deployment has been reassessed under another farm file than {path}. Start "
                "this service with that file, or go back to this one with 'windtwin reassess'."
            )
        if "events" not in stored.layout and _add_events(stored, broker, checkpoints):
            continue
        if stored.basis == basis_of(farm):
            return stored
        if earlier and stored.id == earlier.id and stored.changes > earlier.changes:
            raise InputError(
                f"Another service has started with a newer farm file than {path}. Start this one "
                "again with that file."
            )
        _check_farm(stored, farm, path, checkpoints)
        own = {"revision": uuid.uuid4().hex, "changes": stored.changes + 1, "basis": basis_of(farm)}
        grown = stored.model_copy(update=own)
        if checkpoints.install(grown, stored, None):
            return grown


def _add_events(stored: Deployment, broker: Broker, checkpoints: Checkpoints) -> bool:
    """To a deployment of release 0.2. False if Kafka does not allow the topic."""
    if (topic := broker.make_topics().get("events")) is None:
        _log.warning("No event can be entered until Kafka has %s.", broker.name("events"))
        return False
    layout = stored.layout | {"events": topic}
    for shard, offset in broker.starts(shards_of(layout, ("events",))).items():
        checkpoints.begin("ingest", shard, offset)
    grown = stored.model_copy(update={"revision": uuid.uuid4().hex, "layout": layout})
    checkpoints.install(grown, stored, None)
    return True


def digest_of(files: Iterable[Document]) -> str:
    """Of a farm file and those that it names, wherever they lie."""
    return hashlib.sha256("".join(sorted(f["sha256"] or "" for f in files)).encode()).hexdigest()


def _found(farm: Farm, broker: Broker, checkpoints: Checkpoints) -> None:
    layout = broker.make_topics()
    written = broker.ends(shards_of(layout, ("observations", *NUMBERED))).values()
    if (any(written) or broker.has_committed()) and checkpoints.deployment() is None:
        raise InputError(
            "State is lost: Redis has none, but Kafka shows that these services have run. To start "
            f"from zero would forget all damage so far. Check WINDTWIN_REDIS. {RESTORE}"
        )
    starts = broker.starts(shards_of(layout, tuple(PLANS)))
    snapshot = {
        (service, shard): Checkpoint(Place(offset=starts[shard]))
        for service, shard in every_checkpoint(layout)
    }
    checkpoints.install(new_deployment(farm, layout), None, snapshot)


def new_deployment(farm: Farm, layout: Layout) -> Deployment:
    return Deployment(
        id=uuid.uuid4().hex, revision=uuid.uuid4().hex, basis=basis_of(farm), layout=layout
    )


def _check_farm(stored: Deployment, farm: Farm, path: Path, checkpoints: Checkpoints) -> None:
    def load(turbine: str) -> bytes | None:
        shard = shard_for(stored.layout, "observations", turbine)
        return checkpoints.state("damage", shard, turbine)

    check_continues(stored.basis, farm, path, load, _REASSESS)


def wait_for_farm(settings: Settings, farm: Farm, note: Callable[[str], None]) -> None:
    """Until the services have started, and refuses any other farm."""
    deadline = time.monotonic() + _START_S
    with closing(Checkpoints(settings)) as checkpoints:
        if checkpoints.deployment() is None:
            note("Waiting for the services to start.")
        while (stored := checkpoints.deployment()) is None:
            if time.monotonic() > deadline:
                raise InputError(f"No service has started. Start them with the {farm.name} farm.")
            time.sleep(1)
    if stored.basis != basis_of(farm):
        raise InputError(
            f"The services run the farm '{stored.basis['name']}', which is not the built-in "
            f"{farm.name} farm. Its data would become part of that farm's history."
        )


def check_layout(stored: Layout, broker: Broker) -> None:
    if not stored.items() <= (found := broker.layout()).items():
        time.sleep(2)  # One broker of several may not have heard of a new topic yet.
        found = broker.layout()
    for topic, was in stored.items():
        name = broker.name(topic)
        if topic not in found or found[topic].id != was.id:
            raise InputError(
                f"The topic {name} has been deleted or replaced, so the stored offsets mean "
                f"nothing. Check WINDTWIN_KAFKA. {_MOVE}"
            )
        if found[topic].partitions != was.partitions:
            raise InputError(
                f"The partition count of {name} has changed from {was.partitions} to "
                f"{found[topic].partitions}, which parts turbines from their state. {_MOVE}"
            )
