"""Lasting changes in the first frequency and in the rotor's balance.

Each is judged against the turbine's own past and not against the model, so no error of the model
can raise an alert. The filter has no part in it: it follows a change, and would hide a slow one.
The frequency is compared under like conditions, since the wind alone can move it by 3 %.
"""

import math
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from windtwin.assimilation._frequency_by_condition import USUAL_TERMS, ConditionEffects
from windtwin.assimilation._modal_features import ModalFeatures, Mode
from windtwin.assimilation._state import imbalance_unit_kg_m
from windtwin.core.arrays import Floats, Packed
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
#: A reading's scatter is about this share of the least rise that counts. The limit grows by so many
#: deviations of what the conditions may explain.
_SCATTER, _DOUBTS = 0.4, 2.0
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
    #: Of a period: the terms of the recent readings, their means in the usual, the last day's
    #: and the first month's, and what has been learned of their effects.
    recent_terms: Packed | None = None
    past_terms: Packed | None = None
    effects: ConditionEffects | None = None

    def take(self, time: int, value: float, least_rise: float, terms: Floats | None = None) -> None:
        if terms is not None:
            self._take_terms(terms)
        self.recent.append(value)
        if len(self.recent) < _RECENT:
            return
        recent, (usual, lately, first_month), doubt = self._under_like_conditions()
        now, oldest = median(recent), self.recent.pop(0)
        excess = max(now - usual, (now - first_month) / _GRADUAL)
        limit = max(least_rise, _DEVIATIONS * math.sqrt(self.variance))
        if self.count < _RECENT or excess + _DOUBTS * doubt < limit / 2:
            self.raised_since = None
        elif excess - _DOUBTS * doubt > limit:
            self.raised_since = self.raised_since or time
        if self.raised_since is None:
            # A wild reading enters the past as no more than a large ordinary one.
            reach = least_rise + _DOUBTS * doubt
            wildness = recent[0] - now - max(-reach, min(recent[0] - now, reach))
            # Neither a trend nor the start of a change may widen its own limit. So this is taken
            # about the last day's mean, and is never quick to learn.
            unexplained = max(abs(now - lately) - _DOUBTS * doubt, 0.0) * (self.count > 0)
            self.variance += (unexplained**2 - self.variance) / _MONTH_READINGS
            self._remember(time, oldest - wildness, _SCATTER * least_rise)

    def _take_terms(self, terms: Floats) -> None:
        if self.recent_terms is None:
            self.recent_terms = np.tile(USUAL_TERMS, (len(self.recent), 1))
            self.past_terms, self.effects = np.tile(USUAL_TERMS, (3, 1)), ConditionEffects()
        kept = self.recent_terms[len(self.recent_terms) - len(self.recent) :]
        self.recent_terms = np.vstack([kept, terms], dtype=np.float32)

    def _under_like_conditions(self) -> tuple[list[float], list[float], float]:
        """The recent readings and the three means as they would be in the usual conditions, and
        the doubt of that."""
        means = [self.usual, self.lately, self.first_month]
        if self.effects is None or self.recent_terms is None or self.past_terms is None:
            return list(self.recent), means, 0.0
        terms, usual = self.recent_terms[-len(self.recent) :], self.past_terms[0]
        return (
            (self.recent - self.effects.of(terms - usual)).tolist(),
            (means - self.effects.of(self.past_terms - usual)).tolist(),
            max(self.effects.doubt(terms.mean(axis=0) - past) for past in self.past_terms[::2]),
        )

    def _remember(self, time: int, value: float, scatter: float) -> None:
        self.count, self.began = self.count + 1, self.began or time
        weights = 1 / min(self.count, _MONTH_READINGS), 1 / min(self.count, _DAY_READINGS)
        self.usual += (value - self.usual) * weights[0]
        self.lately += (value - self.lately) * weights[1]
        if is_first_month := time < self.began + _FIRST_MONTH:
            self.first_month = self.usual
        if self.effects and self.recent_terms is not None and self.past_terms is not None:
            oldest, past = self.recent_terms[0], self.past_terms.copy()
            past[:2] += (oldest - past[:2]) * np.array(weights)[:, None]
            past[2] = past[0] if is_first_month else past[2]
            self.past_terms = past
            self.effects.learn(time, value, oldest, scatter)

    def effect_of(self, terms: Floats) -> float:
        """Against the usual conditions, as far as it stands out from its own doubt."""
        if self.effects is None or self.past_terms is None or not self.count:
            return 0.0
        apart = terms - self.past_terms[0]
        effect, doubt = float(self.effects.of(apart)), self.effects.doubt(apart)
        return effect - doubt**2 / effect if abs(effect) > doubt else 0.0

    @property
    def span(self) -> tuple[float, float]:
        """Before and now."""
        recent, (usual, _, first_month), _ = self._under_like_conditions()
        return min(usual, first_month), median(recent)


def _key(mode: Mode, terms: Floats | None) -> str:
    return f"{mode.plane}/{mode.sharp:d}" + "/blind" * (terms is None)


@dataclass
class Baselines:
    since: int = 0
    #: By plane and sharpness of the peak, since each kind of peak has an offset of its own.
    #: Windows without SCADA are judged apart.
    periods: dict[str, Level] = field(default_factory=dict)
    imbalance: Level = field(default_factory=Level)

    def take(
        self, asset: Asset, time: int, found: ModalFeatures, terms: Floats | None = None
    ) -> None:
        """`terms` are those of the window's conditions, or None if it has no SCADA."""
        if self.since != asset.baseline_since <= time:
            self.since, self.periods, self.imbalance = asset.baseline_since, {}, Level()
        if (mode := found.mode) is not None and not mode.peak.on_harmonic:
            level = self.periods.setdefault(_key(mode, terms), Level())
            fall = asset.thresholds.frequency_fall_percent / 100
            fall = fall if mode.sharp else max(fall, _LEAST_BROAD_FALL)
            level.take(time, -math.log(mode.peak.frequency_hz), fall, terms)
        if (line := found.line) is not None and line.background < _MOST_BACKGROUND:
            rise = math.sqrt(asset.thresholds.imbalance_rise_percent**2 + _FLOOR) - _FLOOR**0.5
            self.imbalance.take(time, math.sqrt(max(line.strength, 0.0) + _FLOOR), rise)

    def in_usual_conditions(self, found: ModalFeatures, terms: Floats | None) -> ModalFeatures:
        """With the frequency that the filter may put down to the structure."""
        if (mode := found.mode) is None or terms is None:
            return found
        effect = self.periods.get(_key(mode, terms), Level()).effect_of(terms)
        peak = replace(mode.peak, frequency_hz=mode.peak.frequency_hz * math.exp(effect))
        return replace(found, mode=replace(mode, peak=peak))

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
