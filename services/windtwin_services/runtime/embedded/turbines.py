"""The two stages that see one turbine at a time, with their states."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from windtwin.core.messages import Estimate, Observation, Rejected
from windtwin.farm.assets import Farm
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.recording import rows_of
from windtwin.twin.states import Loader, States
from windtwin_services.dashboard.recording import Rows

STAGES = ("damage", "assimilation")
#: By turbine.
Batches = Mapping[str, list[Observation]]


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


class Turbines:
    def __init__(self, farm: Farm, loader_of: Callable[[str], Loader]) -> None:
        self._farm = farm
        self.damage = States(DamageState, loader_of("damage"))
        self._assimilation = States(AssimilationState, loader_of("assimilation"))

    def advance(self, batches: Batches, save: bool) -> Advance:
        outcomes = {turbine: self._step(turbine, batch) for turbine, batch in batches.items()}
        if not save:
            return Advance(outcomes)
        began = time.monotonic()
        changed = self.damage.take_changed(), self._assimilation.take_changed()
        frames = dict(zip(STAGES, changed, strict=True))
        return Advance(outcomes, frames, time.monotonic() - began)

    def begin(self, batches: Batches, save: bool) -> Callable[[], Advance]:
        """As a crew does, which returns before it is done."""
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
