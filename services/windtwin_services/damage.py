"""The damage service: `observations` in, `windows` out, with a state for each turbine.

It tells a turbine that has fallen silent from one whose data is still on its way.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from windtwin.core.messages import (
    Message,
    Observation,
    Quiet,
)
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.states import States
from windtwin_services.runtime.deployed.roles import Context, Held, Stepping
from windtwin_services.runtime.deployed.topics import INPUTS, Shard, shard_for, shards_of
from windtwin_services.runtime.silences import Silences


@dataclass
class _Probe:
    """Follows all that had been sent by one instant through ingest and into this replica."""

    sent: float
    inputs: dict[Shard, int]
    observations: dict[Shard, int] | None = None


class Markers:
    def __init__(self, context: Context) -> None:
        self._context, layout = context, context.deployment.layout
        self._shards = {t: shard_for(layout, "observations", t) for t in context.farm.assets}
        self._silences = Silences(context.farm, context.settings.quiet_seconds)
        self._probe: _Probe | None = None

    def watch(self, shard: Shard) -> None:
        for turbine in (t for t, its in self._shards.items() if its == shard):
            self._silences.watch(turbine)

    def heard(self, turbine: str, batch: Sequence[Observation]) -> None:
        self._silences.heard(turbine, batch)

    def due(self, partitions: Sequence[Held[Any]]) -> list[Quiet]:
        held = {partition.shard: partition for partition in partitions}
        self._silences.keep(lambda turbine: self._shards[turbine] in held)
        if not self._silences.any_due() or (caught_up := self._caught_up_to(held)) is None:
            return []
        return self._silences.markers(caught_up, lambda t: held[self._shards[t]].states.peek(t))

    def _caught_up_to(self, held: dict[Shard, Held[Any]]) -> float | None:
        broker, layout = self._context.broker, self._context.deployment.layout
        probe = self._probe or _Probe(time.monotonic(), broker.ends(shards_of(layout, INPUTS)))
        self._probe = probe
        if probe.observations is None:
            places = self._context.checkpoints.places("ingest", probe.inputs)
            if any(places[shard].offset < end for shard, end in probe.inputs.items()):
                return None
            probe.observations = broker.ends(held)
        if any(s in held and held[s].place.offset < end for s, end in probe.observations.items()):
            return None
        self._probe = None
        return probe.sent


class Counting(Stepping):
    state = DamageState

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._markers = Markers(context)

    def claimed(self, held: Held[Message]) -> None:
        self._markers.watch(held.shard)

    def _step_one(self, states: States[Any], key: str, batch: list[Any]) -> Sequence[Message]:
        self._markers.heard(key, batch)
        return super()._step_one(states, key, batch)

    def _advance(self, key: str, state: Any, batch: Sequence[Any]) -> Sequence[Message]:
        return damage.step(self._farm, key, state, batch)

    def tick(self, partitions: Sequence[Held[Message]]) -> list[Message]:
        return list(self._markers.due(partitions))
