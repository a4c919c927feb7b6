"""What the reliability stage remembers of a farm. This is a stored format."""

from dataclasses import dataclass, field
from typing import Literal

from windtwin.core._pages import Pages
from windtwin.core.arrays import Floats
from windtwin.core.estimates import Estimate
from windtwin.core.messages import WeldEvent
from windtwin.farm.assets import Farm
from windtwin.farm.events import LEAD, standing, time_of
from windtwin.reliability._fleet_calibration import Correction
from windtwin.reliability._fleet_findings import OfSiblings, WeldFindings
from windtwin.twin.reliability._alerting import Book, Sent
from windtwin.twin.reliability._changes import Mark
from windtwin.twin.reliability._signs import Signs


@dataclass
class TurbineState:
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
    #: The alert on its records that are set aside, which no assessment lists.
    aside: Book = field(default_factory=dict)
    #: All that have been entered, what they and the farm file's say to its siblings, and what
    #: those said to it at its last assessment.
    events: list[WeldEvent] = field(default_factory=list)
    findings: dict[str, WeldFindings] = field(default_factory=dict)
    siblings: OfSiblings = ()
    #: Version 1 had the message of each open alert, by weld.
    firing: dict[str, str] = field(default_factory=dict)


class TurbineStates(Pages[str, TurbineState]):
    kind = dict[str, TurbineState]


@dataclass
class ReliabilityState:
    version: Literal[1, 2, 3, 4, 5, 6] = 6
    #: The end of the farm's first window to come, and the farm's present.
    began: int | None = None
    as_of: int | None = None
    #: Whether both rest on that one window, which far older data then overrules.
    provisional: bool = False
    #: How many windows have come from far beyond the present since that last moved.
    windows_ahead: int = 0
    turbines: TurbineStates = field(default_factory=TurbineStates)
    #: The last numbers of assessments and of alerts, for turbines that subscribers have heard of
    #: and that have no state here: removed ones, and those whose data has yet to come again.
    absent: dict[str, tuple[int, int]] = field(default_factory=dict)
    #: The turbines that have had events or findings, so that no other's page need be read for them.
    inspected: list[str] = field(default_factory=list)
    #: The date of the last inspection or repair, once the data has been found to end before it.
    inspected_until: int | None = None

    @property
    def present(self) -> int | None:
        """A weld was still standing when it was inspected, whether or not there is data of that."""
        is_later = (self.inspected_until or 0) > (self.as_of or 0) + LEAD
        return self.inspected_until if is_later else self.as_of

    @property
    def pages(self) -> TurbineStates:
        return self.turbines

    def pairs_of(self, turbine: str) -> Floats | None:
        return watch.latest.ledger.pairs if (watch := self.turbines.peek(turbine)) else None


def upgrade(state: ReliabilityState) -> None:
    """Versions 2 to 5 lacked only pages, and what starts empty."""
    version, state.version = state.version, 6
    if version > 1:
        return
    state.began = state.as_of
    for watch in state.turbines.values():
        turbine = watch.latest.turbine
        watch.open = {f"annual_pf/{turbine}/{w}": Sent(text) for w, text in watch.firing.items()}
        watch.firing = {}


def last_inspected(farm: Farm, state: ReliabilityState) -> int | None:
    """Of what has taken place. The farm file's give no time to a farm that awaits its data."""
    times = [farm.inspected_until] * bool(state.as_of)
    for id_ in (id_ for id_ in state.inspected if id_ in farm.assets):
        if watch := state.turbines.peek(id_):
            entered = [e for e in standing(farm.assets[id_], watch.events) if e.entered_at]
            times += [
                time_of(event.work)
                for event in entered
                if event.work and time_of(event.work) <= (event.entered_at or 0) + LEAD
            ]
    return max(times, default=0) or None
