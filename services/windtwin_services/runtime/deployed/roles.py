"""What a worker hands to the stage that it runs."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from windtwin.core.messages import Message
from windtwin.farm.assets import Farm
from windtwin.twin.states import States
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints, Deployment, Place
from windtwin_services.runtime.deployed.feed import Record
from windtwin_services.runtime.deployed.topics import Shard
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
