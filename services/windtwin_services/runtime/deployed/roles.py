"""What a worker hands to the stage that it runs, and what the stages on Kafka share.

On the services' own topics, a receiver takes exactly the next number.
"""

import json
import logging
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, TypeVar

from pydantic import Field, TypeAdapter, ValidationError

from windtwin.core.errors import InputError
from windtwin.core.messages import Estimate, Message, Numbered, Observation, Pause, Rejected, Window
from windtwin.farm.assets import Farm
from windtwin.io.inbound import unreadable
from windtwin.twin.results import Alert, Assessment
from windtwin.twin.states import States
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints, Deployment, Place
from windtwin_services.runtime.deployed.feed import Record
from windtwin_services.runtime.deployed.topics import Shard, key_for, shard_for
from windtwin_services.runtime.settings import Settings

_Item = TypeVar("_Item")


class OutdatedError(Exception):
    """The deployment's record is no longer the one that this service joined."""


@dataclass(frozen=True)
class Context:
    """One stretch of a service's life, from connecting to the first failure."""

    service: str
    farm: Farm
    settings: Settings
    broker: Broker
    checkpoints: Checkpoints
    deployment: Deployment

    def check_current(self) -> None:
        if self.checkpoints.revision() != self.deployment.revision:
            raise OutdatedError("the farm or the state in Redis has changed")


@dataclass
class Held(Generic[_Item]):
    """A partition that this replica has claimed."""

    shard: Shard
    token: str
    place: Place
    #: The place as Redis has it.
    saved: Place
    states: States[Any]
    #: Records that have been fetched and not yet taken, by offset, as the role has read them.
    waiting: deque[tuple[int, _Item]] = field(default_factory=deque)
    #: The offset after them.
    position: int = 0


class Role(ABC, Generic[_Item]):
    #: The type of a key's state, for a stage that has one.
    state: type = object
    #: Whether other replicas wait to see how far this one has come.
    saves_at_once = False

    def __init__(self, context: Context) -> None:
        self._context, self._farm = context, context.farm

    def close(self) -> None:
        pass

    def claimed(self, held: Held[_Item]) -> None:
        pass

    def wants_more(self, held: Held[_Item]) -> bool:
        return True

    @abstractmethod
    def receive(self, held: Held[_Item], records: list[Record]) -> None:
        """Adds to `waiting`."""

    @abstractmethod
    def step(self, partitions: Sequence[Held[_Item]]) -> list[Message]:
        """Takes from the front of each `waiting`, and returns what to publish."""

    def tick(self, partitions: Sequence[Held[_Item]]) -> list[Message]:
        """About once a second."""
        return []


_log = logging.getLogger("windtwin")

READERS: dict[str, TypeAdapter[Any]] = {
    "observations": TypeAdapter(Observation),
    "windows": TypeAdapter(Annotated[Window | Pause, Field(discriminator="type")]),
    "estimates": TypeAdapter(Estimate),
    "reliability": TypeAdapter(Assessment),
    "alerts": TypeAdapter(Alert),
    "rejected": TypeAdapter(Rejected),
}


class Receiving(Role[Message]):
    """A record that another writer has put on the topic is read as its own rejection."""

    def receive(self, held: Held[Message], records: list[Record]) -> None:
        held.waiting.extend((record.offset, self._read(held.shard, record)) for record in records)

    def _read(self, shard: Shard, record: Record) -> Message:
        origin = f"{self._context.broker.name(shard.topic)}/{shard.number}"
        try:
            message = READERS[shard.topic].validate_json(record.body)
            if not isinstance(message, Rejected):
                self._check_belongs(shard, message.turbine)
        except (ValidationError, InputError) as error:
            if (version := _version(record.body)) > 1:
                raise InputError(
                    f"{origin} holds a message of version {version} at offset {record.offset}. "
                    "Upgrade this service."
                ) from None
            return unreadable(shard.topic, record.body, error, origin, record.offset)
        return message

    def _check_belongs(self, shard: Shard, turbine: str) -> None:
        if turbine not in self._farm.assets:
            raise InputError(f"the farm file has no turbine '{turbine[:100]}'")
        key = key_for(shard.topic, turbine, self._farm.name)
        if shard != shard_for(self._context.deployment.layout, shard.topic, key):
            raise InputError("it is on the wrong partition")

    def _take(self, held: Held[Message]) -> Iterator[Any]:
        while held.waiting:
            _, message = held.waiting.popleft()
            if not isinstance(message, Numbered) or _is_next(held.place, held.shard, message):
                yield message


def _is_next(place: Place, shard: Shard, message: Numbered) -> bool:
    """One out of turn comes again in turn, after the send before it that failed."""
    turbine, expected = message.turbine, place.taken.get(message.turbine, 0) + 1
    if message.number > expected:
        if turbine not in place.ahead:
            _log.warning("Waiting for number %d of %s on %s.", expected, turbine, shard.topic)
        place.ahead[turbine] = max(message.number, place.ahead.get(turbine, 0))
    elif message.number == expected:
        place.taken[turbine] = expected
        if place.ahead.get(turbine) == expected:
            del place.ahead[turbine]
    return message.number == expected


def _version(body: bytes) -> int:
    try:
        version = json.loads(body)["version"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return 0
    return version if isinstance(version, int) else 0


class Stepping(Receiving):
    def step(self, partitions: Sequence[Held[Message]]) -> list[Message]:
        outputs: list[Message] = []
        for held in partitions:
            batches = defaultdict(list)
            for message in self._take(held):
                if isinstance(message, Rejected):
                    outputs.append(message)
                else:
                    key = key_for(held.shard.topic, message.turbine, self._farm.name)
                    batches[key].append(message)
            for key, batch in batches.items():
                outputs += self._advance(key, held.states[key], batch)
        return outputs

    @abstractmethod
    def _advance(self, key: str, state: Any, batch: list[Any]) -> Sequence[Message]: ...
