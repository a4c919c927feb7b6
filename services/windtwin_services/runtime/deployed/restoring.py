"""A store to Redis and PostgreSQL: a backup, or an embedded twin that moves."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, delete, select

from windtwin.core.errors import InputError
from windtwin.farm.assets import Farm
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.history import Rows
from windtwin.twin.states import owner_of
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.recording import record_farm
from windtwin_services.runtime.deployed.backup import (
    STAGES,
    LogNote,
    Numbers,
    StoredStates,
    copy_history,
    issued_by,
)
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import (
    Checkpoint,
    Checkpoints,
    Deployment,
    Place,
    Snapshot,
    every_checkpoint,
)
from windtwin_services.runtime.deployed.database import open_database, set_up
from windtwin_services.runtime.deployed.deployment import new_deployment
from windtwin_services.runtime.deployed.topics import (
    INPUTS,
    PLANS,
    READS,
    Layout,
    Shard,
    key_for,
    shard_for,
    shards_of,
)
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.catching_up import deliver_in_transit
from windtwin_services.runtime.embedded.run import check_store
from windtwin_services.runtime.embedded.verifying import verify
from windtwin_services.runtime.settings import Settings


def restore(
    settings: Settings, farm_path: Path, folder: Path, *, replace: bool, accept_gap: bool
) -> dict[str, Any]:
    farm, engine = load_farm(farm_path), open_database(settings)
    verify(folder)
    with (
        store.reading(folder) as source,
        closing(Checkpoints(settings)) as checkpoints,
        closing(Broker(settings)) as broker,
    ):
        check_store(source, farm, farm_path)
        if running := broker.running():
            raise InputError(f"Stop the services first. Still running: {', '.join(running)}.")
        old, new = checkpoints.deployment(), new_deployment(farm, broker.make_topics())
        offsets, replays = _offsets(broker, new.layout, store.read_note(source, "log"), accept_gap)
        states = {stage: store.read_states(source, stage) for stage in STAGES}
        # Until Redis follows, the new id in the history keeps the dashboard from going on.
        with engine.begin() as target:
            set_up(target)
            if not replace and (old or target.scalar(select(tables.farms.c.name))):
                raise InputError(
                    "Redis or the database already holds a deployment. Add --replace to discard "
                    "its state and history for those of the backup."
                )
            copy_history(source, target)
            if store.has_in_transit(source):
                deliver_in_transit(farm, source, _Target(states, target))
            _relabel(target, farm, new, issued := issued_by(states))
            status = queries.status(target)
        if not checkpoints.install(new, old, _snapshot(farm, new.layout, offsets, states, issued)):
            raise InputError("A service started meanwhile. Stop it, and restore with --replace.")
    return {"version": 1, "farm": farm.name, "as_of": status["as_of"], "replays_log": replays}


@dataclass(frozen=True)
class _Target:
    """A store for the pipeline, with the states that are about to go into Redis."""

    states: StoredStates
    history: Connection

    def read_state(self, stage: str, key: str) -> bytes | None:
        return self.states[stage].get(key)

    def write_states(self, stage: str, frames: dict[str, bytes]) -> None:
        changed = self.states[stage] | frames
        self.states[stage] = {key: frame for key, frame in changed.items() if frame}

    def write_history(self, *parts: Rows) -> None:
        tables.write_rows(self.history, *parts)


def _relabel(history: Connection, farm: Farm, deployment: Deployment, issued: Numbers) -> None:
    record_farm(history, farm, deployment.id)
    history.execute(delete(tables.received))
    rows = [{"topic": topic, "turbine": t, "number": n} for (topic, t), n in issued.items()]
    tables.upsert(history, tables.received, rows)


def _offsets(
    broker: Broker, layout: Layout, note: Any, accept_gap: bool
) -> tuple[dict[Shard, int], bool]:
    """Where to go on, and whether that is where the backup left off. Results are all made anew."""
    shards = shards_of(layout, tuple(PLANS))
    starts, ends = broker.starts(shards), broker.ends(shards)
    offsets = {s: (starts if s.topic in (*INPUTS, "rejected") else ends)[s] for s in shards}
    if note is None or (log := LogNote.model_validate(note)).layout != layout:
        return offsets, False
    gaps = [shard for shard, offset in log.offsets if not starts[shard] <= offset <= ends[shard]]
    if gaps and not accept_gap:
        raise InputError(
            f"Kafka no longer holds all that came after this backup ({broker.name(gaps[0].topic)}, "
            f"partition {gaps[0].number}). Use a newer backup, or add --accept-gap: time without "
            "data is booked as assumed."
        )
    # After a gap the inputs are read from their start, which may outlast the observations.
    return (offsets, False) if gaps else (offsets | dict(log.offsets), True)


def _snapshot(
    farm: Farm, layout: Layout, offsets: dict[Shard, int], states: StoredStates, issued: Numbers
) -> Snapshot:
    snapshot = {own: Checkpoint(Place(offset=offsets[own[1]])) for own in every_checkpoint(layout)}
    for stage, by_key in states.items():
        for key, state in by_key.items():
            snapshot[stage, shard_for(layout, READS[stage][0], owner_of(key))].states[key] = state
    for (topic, turbine), number in issued.items():
        shard = shard_for(layout, topic, key_for(topic, turbine, farm.name))
        for service in (service for service, topics in READS.items() if topic in topics):
            snapshot[service, shard].place.taken[turbine] = number
    return snapshot
