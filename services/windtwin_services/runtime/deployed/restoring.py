"""A store to Redis and PostgreSQL: a backup, an embedded twin that moves, or a reassessment."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, delete, select

from windtwin.core.errors import InputError
from windtwin.farm.assets import Farm
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.history import Document, Rows
from windtwin.twin.reliability.state import ReliabilityState
from windtwin.twin.results import Alert
from windtwin.twin.states import decode, encode
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.recording import record_farm
from windtwin_services.dashboard.rows import read_rows
from windtwin_services.runtime.deployed import handover
from windtwin_services.runtime.deployed.backup import (
    STAGES,
    LogNote,
    StoredStates,
    copy_history,
    issued_by,
    recorded,
)
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints, Deployment
from windtwin_services.runtime.deployed.corrections import Told, alerts_in, correct
from windtwin_services.runtime.deployed.database import open_database, set_up
from windtwin_services.runtime.deployed.deployment import new_deployment
from windtwin_services.runtime.deployed.topics import (
    INPUTS,
    NUMBERED,
    PLANS,
    Layout,
    Shard,
    shards_of,
)
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.catching_up import deliver_in_transit
from windtwin_services.runtime.embedded.run import check_store
from windtwin_services.runtime.embedded.verifying import verify
from windtwin_services.runtime.settings import Settings

_PUBLIC = ("reliability", "alerts")
#: A lost topic took with it how far its numbers had come. No turbine is told so much in years.
_LEAP = 1_000_000


@dataclass(frozen=True)
class Servers:
    settings: Settings
    engine: Engine
    broker: Broker
    checkpoints: Checkpoints


@contextmanager
def connected(settings: Settings) -> Iterator[Servers]:
    engine = open_database(settings)
    try:
        with closing(Checkpoints(settings)) as checkpoints, closing(Broker(settings)) as broker:
            yield Servers(settings, engine, broker, checkpoints)
    finally:
        engine.dispose()


@dataclass
class Successor:
    """What is about to be deployed, as a store for the pipeline. `handover` gives the steps."""

    servers: Servers
    farm: Farm
    deployment: Deployment
    history: Connection
    states: StoredStates = field(default_factory=dict)
    told: Told = field(default_factory=Told)

    def read_state(self, stage: str, key: str) -> bytes | None:
        return self.states[stage].get(key)

    def write_states(self, stage: str, frames: dict[str, bytes]) -> None:
        changed = self.states[stage] | frames
        self.states[stage] = {key: frame for key, frame in changed.items() if frame}

    def write_history(self, *parts: Rows) -> None:
        tables.write_rows(self.history, *parts)

    def read_rows(self, table: str, turbine: str, start: int, end: int) -> list[tuple[Any, ...]]:
        return read_rows(self.history, table, turbine, start, end)

    def load(self, source: Connection) -> None:
        self.told.recorded = alerts_in(self.history)
        self.told.reach(recorded(self.history).items())
        self.states = {stage: store.read_states(source, stage) for stage in STAGES}
        # No topic would bring back what people have said of its alerts since the backup.
        is_own = self.history.scalar(select(tables.farms.c.name)) == source.scalar(
            select(tables.farms.c.name)
        )
        said = self.history.execute(select(tables.responses)).mappings().all() if is_own else []
        copy_history(source, self.history)
        tables.upsert(self.history, tables.responses, list(map(dict, said)))

    def hold(self) -> Deployment | None:
        """Returns the one that is replaced, which can no longer change."""
        own = self.servers
        handover.hold(own.broker, own.checkpoints, self.deployment, own.settings.session_seconds)
        return own.checkpoints.deployment()

    def hand_over(self, old: Deployment | None, offsets: dict[Shard, int]) -> Document:
        """`offsets` are those of the inputs. Results are all made anew. Returns the status."""
        broker, new, name = self.servers.broker, self.deployment, self.farm.name
        record_farm(self.history, self.farm, new.id)
        self.told.read_topics(broker, new.layout, self.servers.checkpoints, old)
        state = decode(ReliabilityState, name, self.states["reliability"].get)
        corrections = correct(self.history, self.farm, state, self.told)
        self.states["reliability"] = encode(name, state)
        issued = [(*key, number) for key, number in issued_by(self.states).items()]
        self.history.execute(delete(tables.received))
        rows = [{"topic": topic, "turbine": t, "number": n} for topic, t, n in issued]
        tables.upsert(self.history, tables.received, rows)
        offsets = offsets | broker.ends(shards_of(new.layout, NUMBERED))
        head = handover.Handover(
            deployment=new,
            replaced=old.id if old else None,
            offsets=[*offsets.items()],
            issued=issued,
        )
        handover.write(self.history, head, self.states, corrections)
        return queries.status(self.history)


@contextmanager
def succeeding(servers: Servers, farm: Farm, new: Deployment) -> Iterator[Successor]:
    with handover.exclusively(servers.engine, servers.broker, servers.checkpoints) as history:
        set_up(history)
        yield Successor(servers, farm, new, history)


def restore(
    settings: Settings, farm_path: Path, folder: Path, *, replace: bool, accept_gap: bool
) -> dict[str, Any]:
    farm = load_farm(farm_path)
    settings.address("database")
    verify(folder)
    with store.reading(folder) as source, connected(settings) as servers:
        check_store(source, farm, farm_path)
        if running := servers.broker.running():
            raise InputError(f"Stop the services first. Still running: {', '.join(running)}.")
        new, note = (
            new_deployment(farm, servers.broker.make_topics()),
            store.read_note(source, "log"),
        )
        log = None if note is None else LogNote.model_validate(note)
        offsets, replays = _offsets(servers.broker, new.layout, log, accept_gap)
        with succeeding(servers, farm, new) as successor:
            has_history = successor.history.scalar(select(tables.farms.c.name))
            if not replace and (has_history or servers.checkpoints.deployment()):
                raise InputError(
                    "Redis or the database already holds a deployment. Add --replace to discard "
                    "its state and history for those of the backup."
                )
            successor.load(source)
            _note_told(successor, source, log)
            if store.has_in_transit(source):
                deliver_in_transit(farm, source, successor)
            if (old := successor.hold()) and not replace:
                raise InputError(
                    "A service started meanwhile. Stop it, and restore with --replace."
                )
            status = successor.hand_over(old, offsets)
    return {"version": 1, "farm": farm.name, "as_of": status["as_of"], "replays_log": replays}


def _note_told(successor: Successor, source: Connection, log: LogNote | None) -> None:
    """What the store's own subscribers had been told."""
    told, layout = successor.told, successor.deployment.layout
    bodies = (body for chunk in store.in_transit(source, "alerts") for body, _ in chunk)
    told.brought = [*alerts_in(source), *map(Alert.model_validate_json, bodies)]
    issued = issued_by(successor.states)
    told.reach(issued.items())
    for topic in (t for t in _PUBLIC if log and log.layout[t].id != layout[t].id):
        keys = [(topic, turbine) for turbine in successor.farm.assets]
        told.reach((key, issued.get(key, 0) + _LEAP) for key in keys)


def _offsets(
    broker: Broker, layout: Layout, log: LogNote | None, accept_gap: bool
) -> tuple[dict[Shard, int], bool]:
    """Where to go on, and whether that is where the backup left off."""
    shards = shards_of(layout, tuple(PLANS))
    starts, ends = broker.starts(shards), broker.ends(shards)
    offsets = {s: (starts if s.topic in (*INPUTS, "rejected") else ends)[s] for s in shards}
    if log is None or not log.layout.items() <= layout.items():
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
