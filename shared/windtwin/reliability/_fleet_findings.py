"""Which welds of a farm are siblings, and what the findings on each pass to the others.

Siblings are the welds that would lend each other their gauges: those at one height on one model.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from windtwin.core.arrays import Floats, Packed
from windtwin.core.messages import WeldEvent
from windtwin.core.time import SECOND, YEAR_S
from windtwin.farm.assets import Asset, Farm
from windtwin.farm.events import LEAD, by_weld, time_of
from windtwin.reliability._fleet_corrections import SAME_PLACE_M, kind_of
from windtwin.reliability._limit_state import FatigueLimitState
from windtwin.reliability._shared_errors import SiblingFindings
from windtwin.reliability._weld_damage import WeldDamage


@dataclass
class WeldFindings:
    """What one weld's inspections say of the error that it shares. This is a stored format."""

    log_likelihood: Packed
    cracked: bool


#: For each weld of a turbine, or empty if none has an inspected sibling.
OfSiblings = tuple[SiblingFindings | None, ...]


def limit_states(
    farm: Farm,
    asset: Asset,
    accounts: Sequence[WeldDamage],
    events: Iterable[WeldEvent] = (),
    siblings: OfSiblings = (),
) -> list[FatigueLimitState]:
    """Of the `events` that stand, those count that the accounts' time has reached."""
    reached = asset.commissioned + round(accounts[0].timeline.age * YEAR_S * SECOND) + LEAD
    own = by_weld(event for event in events if event.work and time_of(event.work) <= reached)
    if siblings:
        accounts = [replace(a, siblings=each) for a, each in zip(accounts, siblings, strict=True)]
    return [
        FatigueLimitState(farm, asset, index, account, tuple(own.get(weld.name, ())))
        for index, (weld, account) in enumerate(zip(asset.turbine.welds, accounts, strict=True))
    ]


def findings_of(states: Iterable[FatigueLimitState]) -> dict[str, WeldFindings]:
    """By weld."""
    return {
        state.asset.turbine.welds[state.weld].name: WeldFindings(logs, state.has_cracked)
        for state in states
        if (logs := state.log_likelihood()) is not None
    }


class FleetFindings:
    def __init__(self, farm: Farm, known: Mapping[str, dict[str, WeldFindings]]) -> None:
        """`known` is by turbine."""
        self._farm, self._known = farm, {id_: own for id_, own in known.items() if own}
        self._near: dict[Hashable, tuple[dict[str, int], Floats]] = {}

    def update(self, turbine: str, found: dict[str, WeldFindings]) -> bool:
        """Whether any sibling may have moved."""
        if not (self._known.pop(turbine, None) or found):
            return False
        self._known |= {turbine: found} if found else {}
        self._near = {}
        return True

    def of_siblings(self, asset: Asset) -> OfSiblings:
        if not (self._known and self._farm.fleet_learning):
            return ()
        found = tuple(self._at(asset, weld) for weld in range(len(asset.turbine.welds)))
        return found if any(found) else ()

    def _at(self, asset: Asset, weld: int) -> SiblingFindings | None:
        place = kind_of(asset, weld), asset.turbine.welds[weld].elevation_m
        if place not in self._near:
            self._near[place] = self._gather(*place)
        rows, table = self._near[place]
        others = np.arange(len(rows)) != rows.get(asset.id, -1)
        if not (count := int(others.sum())):
            return None
        cracked, *logs = table[others].sum(axis=0)
        return SiblingFindings.of(np.array(logs), count, round(cracked))

    def _gather(self, kind: Hashable, elevation_m: float) -> tuple[dict[str, int], Floats]:
        """Each turbine's nearest weld, in a row: whether it has cracked, and its likelihood."""
        rows = {}
        for id_ in sorted(self._known.keys() & self._farm.assets.keys()):
            asset, own = self._farm.assets[id_], self._known[id_]
            near = [
                (abs(weld.elevation_m - elevation_m), weld.name)
                for index, weld in enumerate(asset.turbine.welds)
                if weld.name in own and kind_of(asset, index) == kind
            ]
            if near and min(near)[0] <= SAME_PLACE_M:
                found = own[min(near)[1]]
                rows[id_] = np.append(found.cracked, found.log_likelihood)
        return {id_: row for row, id_ in enumerate(rows)}, np.array(list(rows.values()))
