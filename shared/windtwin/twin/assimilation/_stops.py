"""What a start or a stop adds to its window: the swing through, and the ringing."""

from dataclasses import dataclass, replace

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.messages import Event
from windtwin.fatigue._streaming import Closed, curve_table, miner_sums
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._structure import Parameters
from windtwin.turbine._transients import RINGING_CYCLES, StopLoads
from windtwin.turbine._turbine import Turbine, angles_to_wind


@dataclass(frozen=True, eq=False)
class StopStress:
    """In MPa."""

    #: The spell that follows it.
    spell: int
    #: (welds, headings, groups), and how many cycles each group has.
    ranges: Floats
    cycles: Floats
    #: About that spell's mean, (welds, headings, lowest and highest).
    extremes: Floats
    #: Whether it adds to the gusts' own swings, as a start does.
    rides: bool

    def scaled(self, factors: Floats) -> "StopStress":
        return replace(self, ranges=self.ranges * factors, extremes=self.extremes * factors)

    def sums(self, turbine: Turbine) -> Floats:
        """(welds, headings, each stress scale and then the sum of n x range^4)."""
        ends, found = np.arange(self.ranges[0].size) + 1, []
        for ranges, weld in zip(self.ranges, turbine.welds, strict=True):
            each = miner_sums(Closed(ranges.ravel(), np.empty(0), ends), curve_table(weld.curve))
            found.append(np.einsum("hgc,g->hc", each.reshape(*ranges.shape, -1), self.cycles))
        return np.array(found)


def stop_stress(
    turbine: Turbine,
    parameters: Parameters,
    spell: int,
    conditions: Conditions,
    headings_deg: Floats,
    variance_mpa: Floats,
    kinds: tuple[Event, Event | None],
) -> StopStress:
    """`conditions` and the fore-aft `variance_mpa` of each weld are those of the later spell.

    `kinds` are its own, and the one that the cycles which span windows have had. If a late
    log makes them differ, the wider swing from running to standing is booked here.
    """
    wind, limit = float(conditions.wind_speed[0]), float(conditions.power_limit[0])

    def loads(kind: Event) -> StopLoads:
        if kind == "start":
            return turbine.stops.start(parameters, wind, limit)
        return turbine.stops.loads(parameters, wind, limit, kind == "emergency")

    mpa = np.array([weld.mpa_per_nm * (not weld.blade) for weld in turbine.welds])[:, None]
    angles, own = np.radians(angles_to_wind(conditions, headings_deg)[0]), loads(kinds[0])
    fore_aft, side_side = own.ringing * mpa
    # The ringing rides on what the waves do, whose own cycles are booked already.
    fore_aft = (fore_aft**4 + 32 * fore_aft**2 * variance_mpa[:, None]) ** 0.25
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    ranges, cycles = np.hypot(fore_aft[:, None] * cos, side_side[:, None] * sin), RINGING_CYCLES
    if kinds[0] not in ("start", kinds[1]):
        counted = None if kinds[1] == "start" else kinds[1]
        swings = [(each.running - each.lowest) for each in (own, loads(counted or "stop"))]
        wider = np.abs((np.column_stack(swings) * mpa)[:, None] * cos)
        ranges, cycles = np.dstack([ranges, wider]), np.append(cycles, (1, -bool(counted)))
    extremes = (np.column_stack([own.lowest, own.rebound]) * mpa)[:, None] * cos
    return StopStress(spell, ranges, cycles, np.sort(extremes, axis=-1), kinds[0] == "start")
