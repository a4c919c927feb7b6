"""What a worker hands to the stage that it runs, and what the stages on Kafka share.

On the services' own topics, a receiver takes exactly the next number.
"""

import logging
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar, cast

from windtwin.core.errors import DamagedStateError
from windtwin.core.messages import Message, Numbered, Rejected, Stage, Topic
from windtwin.farm.assets import Farm
from windtwin.twin.isolation import StageError, step_boldly, step_carefully
from windtwin.twin.states import States
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints, Deployment, Place
from windtwin_services.runtime.deployed.feed import Record
from windtwin_services.runtime.deployed.topics import Shard, key_for, shard_for
from windtwin_services.runtime.records import read_record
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

    def confirmed(self) -> None:
        """Kafka has all that has been returned so far."""


_log = logging.getLogger("windtwin")


class Receiving(Role[Message]):
    def receive(self, held: Held[Message], records: list[Record]) -> None:
        context, shard = self._context, held.shard
        stage, topic = cast(Stage, context.service), cast(Topic, shard.topic)
        origin = f"{context.broker.name(topic)}/{shard.number}"

        def belongs_here(turbine: str) -> bool:
            key = key_for(topic, turbine, self._farm.name)
            return shard == shard_for(context.deployment.layout, topic, key)

        for record in records:
            if not record.is_of(context.deployment.id) or (
                record.is_repeat and stage != "dashboard"
            ):
                continue
            offset, its = record.offset, "rejected" if record.is_repeat else topic
            read = read_record(self._farm, stage, its, record.body, origin, offset, belongs_here)
            held.waiting.extend((offset, message) for message in read)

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


class RewindError(Exception):
    """A stage has spoilt its state in memory, so the replica goes back to its checkpoints."""


class Stepping(Receiving):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        #: The keys on which the stage has failed.
        self._careful: set[str] = set()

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
                outputs += self._step_one(held.states, key, batch)
        return outputs

    def _step_one(self, states: States[Any], key: str, batch: list[Any]) -> Sequence[Message]:
        stage, step = cast(Stage, self._context.service), partial(self._advance, key)
        if key in self._careful:
            return step_carefully(stage, states, key, batch, step)
        try:
            return step_boldly(stage, states, key, batch, step)
        except (StageError, DamagedStateError) as error:
            self._careful.add(key)
            raise RewindError(str(error)) from error

    @abstractmethod
    def _advance(self, key: str, state: Any, batch: Sequence[Any]) -> Sequence[Message]: ...
