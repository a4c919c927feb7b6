"""What the reliability stage remembers of a farm. This is a stored format."""

from dataclasses import dataclass, field
from typing import Literal

from windtwin._arrays import Floats
from windtwin._messages import Estimate
from windtwin.reliability._fleet import Correction
from windtwin_services.reliability.alerting import Book, Sent
from windtwin_services.reliability.consumption import Mark
from windtwin_services.reliability.signs import Signs


@dataclass
class Watch:
    """One turbine: its latest estimate, and what its last assessment rested on."""

    latest: Estimate
    assessed: Estimate | None = None
    assessed_at: int | None = None
    damage: tuple[float, ...] = ()
    corrections: tuple[Correction | None, ...] = ()
    assessments: int = 0
    alerts: int = 0
    open: Book = field(default_factory=dict)
    signs: Signs = field(default_factory=Signs)
    marks: list[Mark] = field(default_factory=list)
    #: Version 1 had the message of each open alert, by weld.
    firing: dict[str, str] = field(default_factory=dict)


@dataclass
class ReliabilityState:
    version: Literal[1, 2, 3] = 3
    #: The ends of the farm's first window to come, and of its newest.
    began: int | None = None
    as_of: int | None = None
    turbines: dict[str, Watch] = field(default_factory=dict)

    def pairs_of(self, turbine: str) -> Floats | None:
        return watch.latest.ledger.pairs if (watch := self.turbines.get(turbine)) else None


def upgrade(state: ReliabilityState) -> None:
    """Version 2 lacked only what starts empty."""
    version, state.version = state.version, 3
    if version > 1:
        return
    state.began = state.as_of
    for turbine, watch in state.turbines.items():
        watch.open = {f"annual_pf/{turbine}/{w}": Sent(text) for w, text in watch.firing.items()}
        watch.firing = {}
