"""What Redis holds. This is a stored format.

`PREFIX:deployment` is a hash with the record and its revision. `PREFIX:SERVICE:TOPIC:N` is a hash
with one partition's place in the log, the states of its keys, and a token. Each claim and each
save replaces the token, so a save is refused both after another replica's claim and after Redis
has fallen back to an older snapshot. `PREFIX:forwarded` lists the alerts that Alertmanager is due.
While a handover holds the services, the revision is `held:` and the id of the deployment to come.
"""

import json
import secrets
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel
from redis import Redis, ResponseError, WatchError
from redis.backoff import NoBackoff
from redis.retry import Retry

from windtwin.core.errors import InputError
from windtwin.farm.assets import Farm
from windtwin_services.runtime.deployed.topics import READS, Layout, Shard, shards_of
from windtwin_services.runtime.settings import Settings, revealed

# Redis does not undo a script that fails half-way, so each checks first and then only
# writes. Once it has begun to write, Redis refuses it nothing.
_CLAIM = """
if redis.call('EXISTS', KEYS[1]) == 0 then return {} end
redis.call('HSET', KEYS[1], 'token', ARGV[1])
return redis.call('HGETALL', KEYS[1])
"""
_SAVE = """
if redis.call('HGET', KEYS[2], 'revision') ~= ARGV[1] then return 0 end
if redis.call('HGET', KEYS[1], 'token') ~= ARGV[2] then return 0 end
for name = 3, #ARGV, 2 do
    if ARGV[name + 1] == '' then
        redis.call('HDEL', KEYS[1], ARGV[name])
    else
        redis.call('HSET', KEYS[1], ARGV[name], ARGV[name + 1])
    end
end
return 1
"""
_STATE, _HELD = "state:", "held:"
RESTORE = "Restore a backup with 'windtwin restore' (see docs/operations/running.md)."


class HeldError(Exception):
    """The services are to wait while other state and history are installed."""


class Deployment(BaseModel):
    """What all services must agree on."""

    version: Literal[1] = 1
    id: str
    #: Changes with the farm. A service that joined another revision may save nothing.
    revision: str
    #: How often the farm has changed.
    changes: int = 0
    basis: dict[str, Any]
    layout: Layout
    #: Digests of the farm files that reassessments have replaced.
    superseded: list[str] = []
    #: From the ids that turbines had before reassessments to their present ones.
    renamed: dict[str, str] = {}

    def former_ids(self, farm: Farm) -> dict[str, str]:
        """Gateways go on under an old id, and cannot all change it as the farm file does."""
        named = {asset.formerly: id_ for id_, asset in farm.assets.items() if asset.formerly}
        both = (self.renamed | named).items()
        return {old: new for old, new in both if old not in farm.assets and new in farm.assets}


class Place(BaseModel):
    #: Of the next record to take.
    offset: int
    #: By turbine, the last number taken, and a higher one that came out of turn.
    taken: dict[str, int] = {}
    ahead: dict[str, int] = {}
    #: For ingest, the event time that this partition has come to.
    reached: int | None = None


@dataclass
class Checkpoint:
    place: Place
    states: dict[str, bytes] = field(default_factory=dict)
    token: str = ""

    def fields(self) -> dict[Any, Any]:
        states = {_STATE + key: state for key, state in self.states.items()}
        return {"token": self.token, "place": self.place.model_dump_json(), **states}


#: By service and partition.
Snapshot = dict[tuple[str, Shard], Checkpoint]


class Checkpoints:
    def __init__(self, settings: Settings) -> None:
        self._prefix = settings.prefix
        try:
            self._redis: Any = Redis.from_url(
                settings.address("redis"),
                password=revealed(settings.redis_password),
                socket_timeout=30,
                socket_connect_timeout=5,
                retry=Retry(NoBackoff(), 0),
            )
        except InputError:
            raise
        except ValueError:
            raise InputError(
                "WINDTWIN_REDIS cannot be read. Give its password in WINDTWIN_REDIS_PASSWORD."
            ) from None
        self._record = f"{self._prefix}:deployment"
        self._claim, self._save = map(self._redis.register_script, (_CLAIM, _SAVE))

    def close(self) -> None:
        self._redis.close()

    def _key(self, service: str, shard: Shard) -> str:
        return f"{self._prefix}:{service}:{shard.topic}:{shard.number}"

    def risks(self) -> list[str]:
        """Settings of the server under which state gets lost."""
        try:
            info = self._redis.info()
        except ResponseError:  # A managed server may keep these to itself.
            return []
        evicts = info.get("maxmemory_policy", "noeviction") != "noeviction"
        risks = ["Redis may evict state. Set maxmemory-policy to noeviction."] * evicts
        return risks + ["Redis has appendonly off. Turn it on."] * (info.get("aof_enabled") == 0)

    def deployment(self) -> Deployment | None:
        if (text := self._redis.hget(self._record, "record")) is None:
            return None
        if (version := json.loads(text)["version"]) != 1:
            raise InputError(f"The state in Redis is of format {version}. Upgrade windtwin.")
        return Deployment.model_validate_json(text)

    def revision(self) -> str | None:
        revision = self._redis.hget(self._record, "revision")
        return revision and revision.decode()

    def held_for(self) -> str | None:
        revision = self.revision() or ""
        return revision.removeprefix(_HELD) if revision.startswith(_HELD) else None

    def check_not_held(self) -> None:
        if self.held_for():
            raise HeldError(
                "A restore or a reassessment is being installed. If it was interrupted, the "
                "dashboard service ends it."
            )

    def hold(self, successor: str) -> None:
        """No service can save, or join, until `release` or `hand_over`."""
        self._redis.hset(self._record, "revision", _HELD + successor)

    def release(self, successor: str) -> None:
        def lift(together: Any) -> None:
            if self.held_for() == successor:
                stored = self.deployment()
                together.multi()
                if stored:
                    together.hset(self._record, "revision", stored.revision)
                else:
                    together.delete(self._record)

        self._redis.transaction(lift, self._record)

    def awaits(self, successor: str, replaced: str | None) -> bool:
        """Redis may have lost the hold in a crash."""
        stored = self.deployment()
        return self.held_for() == successor or (stored is not None and stored.id == replaced)

    def hand_over(self, new: Deployment, replaced: str | None, snapshot: Snapshot) -> None:
        """Unless another process has done so."""
        while self.awaits(new.id, replaced):
            self._install(new, snapshot, lambda: self.awaits(new.id, replaced))

    def install(self, new: Deployment, old: Deployment | None, snapshot: Snapshot | None) -> bool:
        """All or nothing, and only if `old` still stands. A snapshot replaces every checkpoint."""
        return self._install(new, snapshot, lambda: self.revision() == (old and old.revision))

    def _install(self, new: Deployment, snapshot: Snapshot | None, may: Callable[[], bool]) -> bool:
        with self._redis.pipeline() as together:
            together.watch(self._record)
            if not may():
                return False
            old = self.deployment()
            together.multi()
            if snapshot is not None:
                owners = [*snapshot, *(every_checkpoint(old.layout) if old else [])]
                together.delete(*(self._key(*owner) for owner in owners))
                for owner, checkpoint in snapshot.items():
                    together.hset(self._key(*owner), mapping=checkpoint.fields())
            record = {"record": new.model_dump_json(), "revision": new.revision}
            together.hset(self._record, mapping=record)
            try:
                together.execute()
            except WatchError:
                return False
        return True

    def begin(self, service: str, shard: Shard, offset: int) -> None:
        """The checkpoint of a new partition, unless another service has made it."""
        self._redis.hsetnx(
            self._key(service, shard), "place", Place(offset=offset).model_dump_json()
        )

    def claim(self, service: str, shard: Shard) -> Checkpoint:
        key = self._key(service, shard)
        flat = self._claim([key], [secrets.token_hex(12)])
        return _checkpoint(key, dict(zip(flat[::2], flat[1::2], strict=True)))

    def save(
        self, service: str, shard: Shard, revision: str, token: str, changes: Checkpoint
    ) -> str | None:
        """Returns the next token, or None if the write was refused."""
        changes.token = secrets.token_hex(12)
        flat = [item for pair in changes.fields().items() for item in pair]
        saved = self._save([self._key(service, shard), self._record], [revision, token, *flat])
        return changes.token if saved else None

    def tokens(self, service: str, shards: Iterable[Shard]) -> dict[Shard, str]:
        return {s: (t or b"").decode() for s, t in self._each(service, shards, "token").items()}

    def places(self, service: str, shards: Iterable[Shard]) -> dict[Shard, Place]:
        return {
            shard: _checkpoint(self._key(service, shard), {b"place": text}).place
            for shard, text in self._each(service, shards, "place").items()
        }

    def state(self, service: str, shard: Shard, key: str) -> bytes | None:
        return self._redis.hget(self._key(service, shard), _STATE + key)

    def snapshot(self, layout: Layout, services: Container[str] = READS) -> Snapshot:
        """Their checkpoints as they are at one instant."""
        owners = [owner for owner in every_checkpoint(layout) if owner[0] in services]
        with self._redis.pipeline() as together:
            for owner in owners:
                together.hgetall(self._key(*owner))
            found = zip(owners, together.execute(), strict=True)
        return {owner: _checkpoint(self._key(*owner), fields) for owner, fields in found}

    def _each(self, service: str, shards: Iterable[Shard], name: str) -> dict[Shard, Any]:
        shards = list(shards)
        with self._redis.pipeline(transaction=False) as together:
            for shard in shards:
                together.hget(self._key(service, shard), name)
            return dict(zip(shards, together.execute(), strict=True))


def every_checkpoint(layout: Layout) -> list[tuple[str, Shard]]:
    return [(name, shard) for name, read in READS.items() for shard in shards_of(layout, read)]


def _checkpoint(key: str, stored: dict[bytes, Any]) -> Checkpoint:
    fields = {name.decode(): value for name, value in stored.items()}
    if not fields.get("place"):
        raise InputError(f"State is lost: Redis has no checkpoint {key}. {RESTORE}")
    states = {n.removeprefix(_STATE): v for n, v in fields.items() if n.startswith(_STATE)}
    place = Place.model_validate_json(fields["place"])
    return Checkpoint(place, states, fields.get("token", b"").decode())
