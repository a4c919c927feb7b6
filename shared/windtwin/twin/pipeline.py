"""The stages joined in one process, over a store of their states and their history.

`windtwin.Twin`, `run` and `serve` all use this wiring, and differ only in the store.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from windtwin.core.messages import Estimate, Message, Observation, Rejected
from windtwin.core.time import SECOND
from windtwin.farm.assets import Farm
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.history import Rows
from windtwin.twin.ingest import against_clock
from windtwin.twin.recording import rows_of
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.reliability.state import ReliabilityState
from windtwin.twin.states import States

STAGES = ("damage", "assimilation")
#: By turbine.
Batches = Mapping[str, list[Observation]]


class Store(Protocol):
    def read_state(self, stage: str, key: str) -> bytes | None: ...

    def write_states(self, stage: str, frames: dict[str, bytes]) -> None:
        """An empty frame deletes its key."""

    def write_history(self, *parts: Rows) -> None:
        """No key is in two of the parts."""


@dataclass
class Outcome:
    """Of one turbine's batch."""

    refused: list[Rejected]
    estimates: list[Estimate]
    #: The history of its windows and estimates.
    rows: Rows


@dataclass
class Advance:
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    #: If a save was asked for: by stage, the frames that have changed, and the time that they took.
    frames: dict[str, dict[str, bytes]] | None = None
    saving_s: float = 0.0


class Advancing(Protocol):
    """Takes each turbine's batch through damage and assimilation, here or in other processes."""

    #: How many batches are best begun ahead, so that no process waits.
    lead: int

    def begin(self, batches: Batches, save: bool) -> Callable[[], Advance]:
        """What it returns waits for the result."""


class Turbines:
    """The two stages that see one turbine at a time, with their states."""

    lead = 0

    def __init__(self, farm: Farm, read_state: Callable[[str, str], bytes | None]) -> None:
        self._farm = farm
        self.damage = States(DamageState, partial(read_state, "damage"))
        self._assimilation = States(AssimilationState, partial(read_state, "assimilation"))

    def advance(self, batches: Batches, save: bool) -> Advance:
        outcomes = {turbine: self._step(turbine, batch) for turbine, batch in batches.items()}
        if not save:
            return Advance(outcomes)
        began = time.monotonic()
        changed = self.damage.take_changed(), self._assimilation.take_changed()
        frames = dict(zip(STAGES, changed, strict=True))
        return Advance(outcomes, frames, time.monotonic() - began)

    def begin(self, batches: Batches, save: bool) -> Callable[[], Advance]:
        advance = self.advance(batches, save)
        return lambda: advance

    def _step(self, turbine: str, batch: list[Observation]) -> Outcome:
        farm = self._farm
        outputs = damage.step(farm, turbine, self.damage[turbine], batch)
        refused = [output for output in outputs if isinstance(output, Rejected)]
        if not (windows := [output for output in outputs if not isinstance(output, Rejected)]):
            return Outcome(refused, [], {})
        estimates = assimilation.step(farm, turbine, self._assimilation[turbine], windows)
        return Outcome(refused, estimates, rows_of(farm, [*windows, *estimates]))


class Pipeline:
    """A batch is begun and then finished, and batches are finished in the order that they began."""

    def __init__(self, farm: Farm, store: Store, turbines: Advancing | None = None) -> None:
        self.farm, self._store = farm, store
        self.turbines = turbines or Turbines(farm, store.read_state)
        self._reliability = States(ReliabilityState, partial(store.read_state, "reliability"))
        #: How long the last save took.
        self.saving_s = 0.0

    def begin(self, observations: Iterable[Observation], save: bool) -> Callable[[], Advance]:
        by_turbine, now = defaultdict(list), int(time.time()) * SECOND
        for observation in observations:
            by_turbine[observation.turbine].append(against_clock(self.farm, observation, now))
        return self.turbines.begin(by_turbine, save)

    def finish(self, begun: Callable[[], Advance]) -> list[Rejected]:
        """Writes history, and if asked the states as this batch left them. Returns what was not
        used."""
        farm, advance = self.farm, begun()
        outcomes = advance.outcomes.values()
        refused = [rejection for outcome in outcomes for rejection in outcome.refused]
        figures: list[Message] = []
        if estimates := [estimate for outcome in outcomes for estimate in outcome.estimates]:
            figures += reliability.step(farm, self._reliability[farm.name], estimates)
        self._store.write_history(*(outcome.rows for outcome in outcomes))
        self.record([*figures, *refused])
        if advance.frames is not None:
            began, own = time.monotonic(), {"reliability": self._reliability.take_changed()}
            for stage, frames in (advance.frames | own).items():
                self._store.write_states(stage, frames)
            self.saving_s = advance.saving_s + time.monotonic() - began
        return refused

    def feed(self, observations: Iterable[Observation], save: bool = False) -> list[Rejected]:
        return self.finish(self.begin(observations, save))

    def record(self, messages: Iterable[Message]) -> None:
        self._store.write_history(rows_of(self.farm, messages))
