"""The stages that keep state, on Kafka."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from windtwin.core.messages import Message, Rejected
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability import stage as reliability
from windtwin_services.runtime.deployed.quiet import Markers
from windtwin_services.runtime.deployed.receiving import Receiving
from windtwin_services.runtime.deployed.roles import Context, Held
from windtwin_services.runtime.deployed.topics import key_for


class _Stepping(Receiving):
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


class Counting(_Stepping):
    state = DamageState

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._markers = Markers(context)

    def claimed(self, held: Held[Message]) -> None:
        self._markers.watch(held.shard)

    def _advance(self, key: str, state: Any, batch: list[Any]) -> Sequence[Message]:
        self._markers.heard(key, batch)
        return damage.step(self._farm, key, state, batch)

    def tick(self, partitions: Sequence[Held[Message]]) -> list[Message]:
        return list(self._markers.due(partitions))


class Assimilating(_Stepping):
    state = AssimilationState

    def _advance(self, key: str, state: Any, batch: list[Any]) -> Sequence[Message]:
        return assimilation.step(self._farm, key, state, batch)


class Assessing(_Stepping):
    state = reliability.ReliabilityState

    def _advance(self, key: str, state: Any, batch: list[Any]) -> Sequence[Message]:
        return reliability.step(self._farm, state, batch)
