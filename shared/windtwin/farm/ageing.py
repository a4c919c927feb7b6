"""How a weld changes with time: its dated S-N curves, and the wall that corrosion leaves.

Corrosion only raises the nominal stress. The thickness effect stays that of the wall as built, or
a loss of steel would lower the damage of a measured strain.
"""

import math
import zlib
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.core.time import DAY, SECOND, YEAR_S, midnight_of
from windtwin.farm._dated_keys import Corrosion
from windtwin.farm.schema import WeldEntry
from windtwin.fatigue._curves import SNCurve
from windtwin.turbine._turbine import Weld

#: A weld's keys that change it from a date on.
AGEING_KEYS = {"later_curves", "corrosion"}

_YEAR = YEAR_S * SECOND
#: In the logarithm of the wall. It is rounded, which keeps damage within 1 % up to a slope of 10.
_STEP = 0.002
#: A wall that is eaten through keeps this share, and its projected stress breaks any weld.
_LEAST_WALL, _BREAKING_LOG_STRESS = 1e-3, 16.0
#: No life is followed for longer after its last date.
_LONGEST = 400 * _YEAR
_BEFORE_ALL, _AFTER_ALL = -(2**62), 2**62


def _rates(entries: Sequence[Corrosion], wall: str) -> dict[int, float]:
    """The loss in mm a year from each date on, with those before a measurement made to meet it."""
    own = [entry for entry in entries if entry.wall == wall]
    times = [midnight_of(entry.since) for entry in own]
    rates, years = np.array([entry.mm_per_year for entry in own]), np.diff(times) / _YEAR
    first, lost_mm = 0, 0.0
    for index, entry in enumerate(own):
        if entry.measured_loss_mm is not None and index:
            before = slice(first, index)
            shape = rates[before] if rates[before].any() else np.ones(index - first)
            rates[before] = shape * (entry.measured_loss_mm - lost_mm) / (shape @ years[before])
            first, lost_mm = index, entry.measured_loss_mm
    return dict(zip(times, rates.tolist(), strict=True))


def _curves(entry: WeldEntry) -> dict[int, SNCurve]:
    return {midnight_of(later.since): entry.sn_curve(later.curve) for later in entry.later_curves}


def first_difference(old_weld_basis: dict[str, Any], new_weld_basis: dict[str, Any]) -> int | None:
    """The earliest time at which their dated keys give two welds another wall or curve."""
    old, new = map(WeldEntry.model_validate, (old_weld_basis, new_weld_basis))
    times = _differences(_curves(old), _curves(new), new.sn_curve(), SNCurve.__eq__)
    for wall in ("outer", "inner"):
        rates = _rates(old.corrosion, wall), _rates(new.corrosion, wall)
        times += _differences(*rates, 0.0, math.isclose)
    return min(times, default=None)


def _differences(
    old: dict[int, Any], new: dict[int, Any], start: Any, same: Callable[[Any, Any], bool]
) -> list[int]:
    """Of two values that each hold from their dates on, and begin alike."""
    found, was, now = [], start, start
    for time in sorted(old | new):
        was, now = old.get(time, was), new.get(time, now)
        found += [time] * (not same(was, now))
    return found


@dataclass(frozen=True, eq=False)
class Steps:
    """The stretches of whole UTC days in which a weld stays the same. The first is as built."""

    since: Ints
    #: Its place among the weld's curves.
    curve: Ints
    diameter_m: Floats
    wall_mm: Floats
    #: The logarithm of a moment's nominal stress, over that on the wall as built.
    log_stress: Floats


@dataclass(frozen=True, eq=False)
class WeldAgeing:
    #: As built.
    weld: Weld
    entry: WeldEntry

    @cached_property
    def curves(self) -> tuple[SNCurve, ...]:
        """For nominal stress: the first, and then each later one."""
        wall_mm, scf = self.weld.wall_mm, self.entry.scf
        later = (curve.at_weld(wall_mm=wall_mm, scf=scf) for curve in _curves(self.entry).values())
        return self.weld.curve, *later

    @cached_property
    def later_keys(self) -> list[str]:
        """Under which stored state knows the weld on each later curve, whatever its date."""
        return [f"{self.weld.name}/{zlib.crc32(repr(c).encode())}" for c in self.curves[1:]]

    @property
    def dates(self) -> list[int]:
        corroding = {midnight_of(entry.since) for entry in self.entry.corrosion}
        return sorted(corroding.union(_curves(self.entry)))

    def rate_of(self, entry: Corrosion) -> float:
        """In mm a year, once later measurements have corrected it."""
        return _rates(self.entry.corrosion, entry.wall)[midnight_of(entry.since)]

    def loss_mm(self, wall: str, times: Floats | Ints) -> Floats:
        """What corrosion has taken from the `outer` or the `inner` wall by those times."""
        rates, loss = _rates(self.entry.corrosion, wall), np.zeros(len(times))
        for since, until in pairwise([*rates, _AFTER_ALL]):
            loss += rates[since] * (np.clip(times.astype(np.float64), since, until) - since) / _YEAR
        return loss

    def _times_of(self, losses_mm: Floats) -> Floats:
        """When both sides together have lost so much. Infinite if they never do."""
        times = np.array([*self.dates, self.dates[-1] + _LONGEST])
        lost = self.loss_mm("outer", times) + self.loss_mm("inner", times)
        return np.interp(losses_mm, lost, times, right=np.inf)

    @property
    def eaten_through(self) -> int | None:
        time = float(self._times_of(np.array([self.weld.wall_mm]))[0])
        return None if math.isinf(time) else round(time)

    @cached_property
    def steps(self) -> Steps:
        """A step depends on no later date, so an entry for the future leaves the past as it was."""
        weld, levels = self.weld, np.arange(round(-math.log(_LEAST_WALL) / _STEP))
        reached = self._times_of(weld.wall_mm * -np.expm1(-_STEP * (levels + 0.5)))
        reached = reached[np.isfinite(reached)]
        thinned = np.round(reached / DAY).astype(np.int64) * DAY
        changed = np.array(list(_curves(self.entry)), np.int64)
        since = np.unique(np.concatenate([[_BEFORE_ALL], thinned, changed]))
        level = thinned.searchsorted(since, side="right")
        wall_mm = weld.wall_mm * np.exp(-_STEP * level)
        # The outer side's share in the loss, as it was when the step began.
        outer, inner = (self.loss_mm(wall, thinned) for wall in ("outer", "inner"))
        share = np.append(0.0, outer / np.maximum(outer + inner, 1e-12))[level]
        diameter_m = weld.diameter_m - share * (weld.wall_mm - wall_mm) / 500
        per_nm = diameter_m / (diameter_m**4 - (diameter_m - wall_mm / 500) ** 4)
        curve = changed.searchsorted(since, side="right")
        log_stress = np.where(level < len(levels), np.log(per_nm / per_nm[0]), _BREAKING_LOG_STRESS)
        return Steps(since, curve, diameter_m, wall_mm, log_stress)

    @cached_property
    def _since(self) -> list[int]:
        return self.steps.since.tolist()

    def step_at(self, time: int) -> int:
        return bisect_right(self._since, time) - 1

    def in_step(self, step: int) -> Weld:
        steps = self.steps
        return replace(
            self.weld,
            diameter_m=float(steps.diameter_m[step]),
            wall_mm=float(steps.wall_mm[step]),
            curve=self.curves[steps.curve[step]],
        )
