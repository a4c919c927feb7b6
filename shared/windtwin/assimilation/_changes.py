"""Lasting changes in the first frequency and in the rotor's balance.

Each is judged against the turbine's own past and not against the model, so no error of the model
can raise an alert. The filter has no part in it: it follows a change, and would hide a slow one.
"""

import math
from dataclasses import dataclass, field
from statistics import median

from windtwin.assimilation._modal_features import ModalFeatures
from windtwin.assimilation._state import imbalance_unit_kg_m
from windtwin.core.estimates import Change
from windtwin.core.time import DAY
from windtwin.farm.assets import Asset

#: The present is the median of so many readings, and the past needs as many before it counts.
_RECENT = 24
#: A sudden change is judged against about the last month of readings, and a gradual one against
#: the first month, with more room for the seasons.
_MONTH_READINGS, _FIRST_MONTH, _GRADUAL = 4000, 30 * DAY, 1.6
#: A level that wanders widely, as with a large tide, must pass this many of its own deviations.
_DEVIATIONS, _DAY_READINGS = 4.0, 144

#: A broad peak wanders, so no smaller fall in its log frequency counts.
_LEAST_BROAD_FALL = 0.05
#: Imbalance is followed as the root of its square plus this, whose scatter is about the same at
#: any size. Its threshold is the rise from a balanced rotor, in per cent of a blade's moment.
_FLOOR = 0.25
#: A line on more background than this says too little.
_MOST_BACKGROUND = 0.3


@dataclass
class Level:
    """A quantity whose rise is bad news."""

    recent: list[float] = field(default_factory=list)
    #: The readings that have become the past: how many, since when, and their means and variance.
    count: int = 0
    began: int = 0
    usual: float = 0.0
    lately: float = 0.0
    variance: float = 0.0
    first_month: float = 0.0
    #: While the level is raised, the time at which that was first seen.
    raised_since: int | None = None

    def take(self, time: int, value: float, least_rise: float) -> None:
        self.recent.append(value)
        if len(self.recent) < _RECENT:
            return
        now, oldest = median(self.recent), self.recent.pop(0)
        excess = max(now - self.usual, (now - self.first_month) / _GRADUAL)
        limit = max(least_rise, _DEVIATIONS * math.sqrt(self.variance))
        if self.count < _RECENT or excess < limit / 2:
            self.raised_since = None
        elif excess > limit:
            self.raised_since = self.raised_since or time
        if self.raised_since is None:
            # A wild reading enters the past as no more than a large ordinary one.
            self._remember(time, now + max(-least_rise, min(oldest - now, least_rise)), now)

    def _remember(self, time: int, value: float, now: float) -> None:
        self.count, self.began = self.count + 1, self.began or time
        self.usual += (value - self.usual) / min(self.count, _MONTH_READINGS)
        self.lately += (value - self.lately) / min(self.count, _DAY_READINGS)
        # Neither a trend nor the start of a change may widen its own limit. So this is taken about
        # the last day's mean, and is never quick to learn.
        self.variance += ((now - self.lately) ** 2 - self.variance) / _MONTH_READINGS
        if time < self.began + _FIRST_MONTH:
            self.first_month = self.usual

    @property
    def span(self) -> tuple[float, float]:
        """Before and now."""
        return min(self.usual, self.first_month), median(self.recent)


@dataclass
class Baselines:
    since: int = 0
    #: By plane and sharpness of the peak, since each kind of peak has an offset of its own.
    periods: dict[str, Level] = field(default_factory=dict)
    imbalance: Level = field(default_factory=Level)

    def take(self, asset: Asset, time: int, found: ModalFeatures) -> None:
        if self.since != asset.baseline_since <= time:
            self.since, self.periods, self.imbalance = asset.baseline_since, {}, Level()
        if (mode := found.mode) is not None and not mode.peak.on_harmonic:
            level = self.periods.setdefault(f"{mode.plane}/{mode.sharp:d}", Level())
            fall = asset.thresholds.frequency_fall_percent / 100
            fall = fall if mode.sharp else max(fall, _LEAST_BROAD_FALL)
            level.take(time, -math.log(mode.peak.frequency_hz), fall)
        if (line := found.line) is not None and line.background < _MOST_BACKGROUND:
            rise = math.sqrt(asset.thresholds.imbalance_rise_percent**2 + _FLOOR) - _FLOOR**0.5
            self.imbalance.take(time, math.sqrt(max(line.strength, 0.0) + _FLOOR), rise)

    def changes(self, asset: Asset) -> tuple[Change, ...]:
        found = []
        raised = [(v.raised_since, v) for v in self.periods.values() if v.raised_since]
        if raised:
            _, level = max(raised, key=lambda entry: entry[1].count)
            before, now = (math.exp(-value) for value in level.span)
            since = min(since for since, _ in raised)
            found.append(Change(kind="stiffness_loss", since=since, before=before, now=now))
        if seen := self.imbalance.raised_since:
            unit = imbalance_unit_kg_m(asset.turbine.model.rotor)
            before, now = (unit * max(v**2 - _FLOOR, 0.0) ** 0.5 for v in self.imbalance.span)
            found.append(Change(kind="rotor_imbalance", since=seen, before=before, now=now))
        return tuple(found)
