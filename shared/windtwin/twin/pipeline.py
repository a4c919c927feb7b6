"""The stages joined in one process, over a store of their states and their history.

`windtwin.Twin`, `run` and `serve` all use this wiring, and differ only in the store.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from windtwin.core.errors import DamagedStateError
from windtwin.core.estimates import Estimate
from windtwin.core.messages import (
    Message,
    Notice,
    Observation,
    Pause,
    Rejected,
    Stage,
    WeldEvent,
    Window,
)
from windtwin.core.time import now
from windtwin.farm.assets import Farm
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.recalled import Handover, Recalled
from windtwin.twin.damage.state import DamageState
from windtwin.twin.evidence import Row, with_conflicts
from windtwin.twin.history import Rows
from windtwin.twin.ingest import against_clock
from windtwin.twin.isolation import step_boldly, step_carefully
from windtwin.twin.recording import rows_of
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.reliability.state import ReliabilityState
from windtwin.twin.states import States

STAGES = ("damage", "assimilation")
#: What the damage stage takes.
Fed = Observation | Recalled | Handover
#: By turbine.
Batches = Mapping[str, list[Fed]]


class Store(Protocol):
    def read_state(self, stage: str, key: str) -> bytes | None: ...

    def write_states(self, stage: str, frames: dict[str, bytes]) -> None:
        """An empty frame deletes its key."""

    def write_history(self, *parts: Rows) -> None:
        """No key is in two of the parts."""

    def read_rows(self, table: str, turbine: str, start: int, end: int) -> list[Row]:
        """Of the history, from `start` until before `end`."""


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

    def __init__(
        self, farm: Farm, read_state: Callable[[str, str], bytes | None], careful: bool = False
    ) -> None:
        self._farm, self._careful = farm, careful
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

    def tell_of_held(self, turbine: str) -> list[Rejected]:
        """Its data that waits for more, without waiting for a quiet marker."""
        try:
            return damage.tell_of_held(self.damage[turbine])
        except DamagedStateError:  # All its data has been set aside.
            return []

    def _step(self, turbine: str, batch: list[Fed]) -> Outcome:
        step = partial(damage.step, self._farm, turbine)
        windows, refused = _through("damage", self.damage, turbine, batch, step, self._careful)
        outcome = self.tune(turbine, windows) if windows else Outcome([], [], {})
        outcome.refused[:0] = refused
        return outcome

    def tune(self, turbine: str, windows: list[Window | Pause]) -> Outcome:
        step, states = partial(assimilation.step, self._farm, turbine), self._assimilation
        estimates, failed = _through("assimilation", states, turbine, windows, step, self._careful)
        return Outcome(failed, estimates, rows_of(self._farm, [*windows, *estimates]))


def _through(
    stage: Stage,
    states: States[Any],
    key: str,
    batch: Sequence[Any],
    step: Callable[..., Sequence[Message]],
    careful: bool,
) -> tuple[list[Any], list[Rejected]]:
    """What the stage passes on, and what it refuses."""
    outputs = (step_carefully if careful else step_boldly)(stage, states, key, batch, step)
    refused = [output for output in outputs if type(output) is Rejected]
    return [output for output in outputs if type(output) is not Rejected], refused


class Pipeline:
    """A batch is begun and then finished, and batches are finished in the order that they began."""

    def __init__(
        self, farm: Farm, store: Store, turbines: Advancing | None = None, careful: bool = False
    ) -> None:
        """Unless it is `careful`, a stage's failure raises `StageError` and spoils the pipeline."""
        self.farm, self._store, self._careful = farm, store, careful
        self.turbines = turbines or Turbines(farm, store.read_state, careful)
        self._reliability = States(ReliabilityState, partial(store.read_state, "reliability"))
        #: How long the last save took.
        self.saving_s = 0.0

    def begin(self, observations: Iterable[Fed], save: bool) -> Callable[[], Advance]:
        by_turbine, present = defaultdict(list), now()
        for observation in observations:
            by_turbine[observation.turbine].append(against_clock(observation, present))
        return self.turbines.begin(by_turbine, save)

    def finish(self, begun: Callable[[], Advance]) -> list[Rejected]:
        """Writes history, and if asked the states as this batch left them. Returns what was not
        used."""
        advance = begun()
        outcomes = advance.outcomes.values()
        refused = [rejection for outcome in outcomes for rejection in outcome.refused]
        self._store.write_history(*(outcome.rows for outcome in outcomes))
        if any(each.stream in ("scada", "waves") for each in refused):
            refused = with_conflicts(self._store.read_rows, refused)
        self.record(refused)
        refused += self.assess([estimate for outcome in outcomes for estimate in outcome.estimates])
        if advance.frames is not None:
            began, own = time.monotonic(), {"reliability": self._reliability.take_changed()}
            for stage, frames in (advance.frames | own).items():
                self._store.write_states(stage, frames)
            self.saving_s = advance.saving_s + time.monotonic() - began
        return refused

    def assess(self, estimates: Sequence[Estimate | Notice]) -> list[Rejected]:
        if not estimates:
            return []
        farm, careful = self.farm, self._careful
        step = partial(reliability.step, farm, careful=careful)
        figures, failed = _through(
            "reliability", self._reliability, farm.name, estimates, step, careful
        )
        self.record([*figures, *failed])
        return failed

    def feed(self, observations: Iterable[Observation], save: bool = False) -> list[Rejected]:
        return self.finish(self.begin(observations, save))

    def enter_first(self, events: Iterable[WeldEvent]) -> None:
        """Ahead of a replay, in which each then counts from its date."""
        if marked := [event.model_copy(update={"replayed": True}) for event in events]:
            self.feed(marked)

    def record(self, messages: Iterable[Message]) -> None:
        self._store.write_history(rows_of(self.farm, messages))
