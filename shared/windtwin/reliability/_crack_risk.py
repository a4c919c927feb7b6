"""A weld's failure probabilities by crack growth, after its inspections and repairs.

Each toe that the weld has had is a limit state of its own, and all share the errors in stress. So a
crack that has been repaired still tells of the loads on the new toe. The errors are integrated on a
plane: that of the damage so far, and what the future's has beside it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.fatigue._stress_scales import damage_at
from windtwin.reliability._cracks import CrackModel, Examination, InspectedToe
from windtwin.reliability._fls import LONGEST_LIFE_YEARS, QUANTILES, DamageTerm, FlsRisk
from windtwin.reliability._permissible_life import Timeline
from windtwin.reliability._shared_errors import (
    SHARED,
    SiblingFindings,
    main_error,
    shared_part,
    weights_given,
)

#: In deviations. A crack may call for loads far above the usual.
_LOWEST, _HIGHEST, _ACROSS = -5.5, 9.0, 5.5
#: Failures come from about here, so the course of the damage between inspections is read here.
_TYPICAL = 2.0
#: Years from today, between which the damage of a weld that changes with time grows steadily.
_AGEING_YEARS = np.concatenate([np.arange(-60, 40, 2.0), 40 * 1.3 ** np.arange(10)])
#: Years after the first whole one. The annual probability hides no peak between them.
_SEARCHED = np.append(0.0, 0.25 * 1.3 ** np.arange(26))
_TO_FRACTURE = np.geomspace(1e-3, LONGEST_LIFE_YEARS, 41)
#: With fewer survivors, the difference of two probabilities has no digits left.
_NO_SURVIVOR = 1e-9


@dataclass(frozen=True)
class Toe:
    """A stretch of the weld's toe, from the age at which it was made until it is renewed."""

    made: float = 0.0
    renewed: float = math.inf
    #: From each of these ages on, the logarithm of a factor on its stress.
    log_stress: tuple[tuple[float, float], ...] = ()
    inspections: tuple[Examination, ...] = ()
    #: False for what a local repair has left, whose past another toe has told already.
    tells_of_loads: bool = True

    def log_stress_at(self, age: float) -> float:
        return next((log for since, log in reversed(self.log_stress) if since <= age), 0.0)


class DamageHistory:
    """A toe's damage by age, at each node of the errors in stress."""

    def __init__(
        self, terms: Sequence[DamageTerm], timeline: Timeline, logs: Floats, toe: Toe
    ) -> None:
        """`logs` are each term's log stress factors, (terms, nodes)."""
        today = timeline.age
        turns = [timeline.data_from, timeline.data_until, today, *(a for a, _ in toe.log_stress)]
        for course in filter(None, (term.course for term in terms)):
            turns += [*course.turns, *(today + _AGEING_YEARS)]
        later = {age for age in turns if age > toe.made}
        self._ages = np.array([toe.made, *sorted(later), today + LONGEST_LIFE_YEARS])
        rises = np.zeros((len(self._ages), logs.shape[1]))
        for row, (term, log) in enumerate(zip(terms, logs, strict=True)):
            booked = np.array([_booked(term, row, timeline, age) for age in self._ages.tolist()])
            parts = np.diff(booked, axis=0, prepend=booked[:1] * bool(toe.made))
            for index, part in np.argwhere((parts > 0).any(axis=2)).tolist():
                shift = toe.log_stress_at(self._ages[index - 1]) if index else 0.0
                rises[index] += damage_at(np.maximum(parts[index, part], 0.0), log + shift)
        self._sums, self._rates = np.cumsum(rises, axis=0), rises[1:] / np.diff(self._ages)[:, None]

    def at(self, ages: Floats) -> Floats:
        """(ages, nodes)."""
        ages = np.maximum(ages, self._ages[0])
        piece = np.minimum(self._ages.searchsorted(ages, side="right"), len(self._rates)) - 1
        return self._sums[piece] + (ages - self._ages[piece])[:, None] * self._rates[piece]

    def age_at(self, damage: float) -> float:
        """At the first node."""
        return float(np.interp(damage, self._sums[:, 0], self._ages, right=math.inf))


def _booked(term: DamageTerm, row: int, timeline: Timeline, age: float) -> Floats:
    if term.course:
        return term.after(age - timeline.age)
    past = timeline.shares(age)[row] if age or row == 2 else 0.0
    return np.array([past * term.so_far, max(age - timeline.age, 0.0) * term.per_year])


@dataclass(frozen=True, eq=False)
class _Plane:
    #: (nodes, axes), and each term's log stress factor there, (terms, nodes).
    points: Floats
    logs: Floats
    #: Each axis's correlation with the error that siblings share.
    shared: Floats

    @classmethod
    def of(cls, terms: Sequence[DamageTerm], spread: float) -> "_Plane":
        """`spread` is that of the logarithm of the resistance."""
        errors, main = np.array([term.errors for term in terms]), main_error(terms)
        slope, size = max(term.steepest_slope for term in terms), float(np.linalg.norm(main))
        axes = [main / size]
        grids = [np.arange(_LOWEST, _HIGHEST, np.clip(1.2 * spread / (slope * size), 0.15, 0.6))]
        beside = errors[-1] - (errors[-1] @ axes[0]) * axes[0]
        if (size := float(np.linalg.norm(beside))) * slope > 0.03:
            # The time that a measured crack has left is known to a quarter, but for this error.
            step = float(np.clip(0.3 / (slope * size), 0.35, 1.3))
            axes.append(beside / size)
            grids.append(step * np.arange(-(count := int(_ACROSS / step)), count + 1))
        points = np.array([grid.ravel() for grid in np.meshgrid(*grids)]).T
        points = points[(points**2).sum(axis=1) <= np.where(points[:, 0] > 0, 81, 36)]
        loadings = errors @ np.array(axes).T
        variances = (errors**2).sum(axis=1)
        # What lies off the plane still raises the mean of a term's damage.
        centres = slope * (variances - (loadings**2).sum(axis=1)) / 2 - variances / 2
        centres += [term.bias for term in terms]
        return cls(points, loadings @ points.T + centres[:, None], axes @ shared_part(terms))

    @property
    def typical(self) -> int:
        aim = np.eye(self.points.shape[1])[0] * _TYPICAL
        return int(((self.points - aim) ** 2).sum(axis=1).argmin())


class CrackRisk:
    """Ages are in years since commissioning."""

    def __init__(
        self,
        model: CrackModel,
        terms: Sequence[DamageTerm],
        timeline: Timeline,
        toes: Sequence[Toe],
        places: Floats,
        siblings: SiblingFindings | None = None,
    ) -> None:
        """`terms` are in the order of the timeline's shares, and know nothing of `siblings`."""
        table, self._today = model.resistance, timeline.age
        self._plane = plane = _Plane.of(terms, table.at_score(1.0) - table.at_score(0.0))
        mean, spread = (siblings.mean, siblings.spread) if siblings else (0.0, 1.0)
        prior = weights_given(plane.points, plane.shared, np.array([mean]), spread)[0]
        #: Of the least expected one, to within about its sizing error.
        self.chance_of_crack = 1.0
        self._open: list[Callable[[Floats], Floats]] = []
        self._likelihood, evidence = np.ones(len(plane.points)), np.ones(len(plane.points))
        for toe in toes:
            history, failed = DamageHistory(terms, timeline, plane.logs, toe), table.failed
            if toe.inspections:
                damage = history.at(np.array(_ages_of(toe))) + 1e-300
                shares = (damage[:, plane.typical] / damage[-1, plane.typical]).tolist()
                seen = InspectedToe(model, toe.inspections, shares, places, damage[-1])
                failed, chance = seen.failed, np.minimum(seen.evidence / seen.survival, 1.0)
                if toe.inspections[-1].crack_mm:
                    self.chance_of_crack = min(self.chance_of_crack, float(prior @ chance))
                if toe.tells_of_loads:
                    self._likelihood *= chance
                    evidence *= seen.evidence / seen.evidence.max()
            if math.isinf(toe.renewed):
                self._open.append(partial(_failed_by, failed, history))
            else:
                evidence *= np.maximum(1 - failed(history.at(np.array([toe.renewed])))[0], 1e-12)
        self._weights = prior * evidence / (prior @ evidence)

    def log_likelihood(self) -> Floats:
        """Of the findings, at each value of the error that siblings share."""
        weights = weights_given(self._plane.points, self._plane.shared, SHARED, 0.0)
        logs = np.log(np.maximum(weights @ self._likelihood, 1e-300))
        return logs - logs.max()

    def failed_by(self, ages: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            log_sound = sum(np.log1p(-failed(ages)) for failed in self._open)
        return -np.expm1(log_sound) @ self._weights

    def annual(self, ages: Floats) -> Floats:
        """For the years that end then, given survival until they begin."""
        before, after = self.failed_by(np.append(ages - 1, ages)).reshape(2, -1)
        return _given_survival(before, after)

    def age_at(self, target: float, first: float, last: float) -> float:
        """When the annual probability first passes `target`, from the age `first` to `last`."""
        ages = np.append((first + _SEARCHED)[first + _SEARCHED < last], last)
        for _ in range(2):
            annual = np.log(np.maximum(self.annual(ages), 1e-300))
            if not (over := np.flatnonzero(annual > math.log(target))).size:
                return math.inf
            if not over[0]:
                return float(ages[0])
            pair = slice(over[0] - 1, over[0] + 1)
            found, ages = (annual[pair], ages[pair]), np.linspace(ages[pair][0], ages[pair][1], 17)
        # Just after a finding the probability starts from nothing, which has no logarithm.
        is_start = found[0][0] < math.log(1e-290)
        return float(found[1][0] if is_start else np.interp(math.log(target), *found))

    def risk(self, years: int) -> FlsRisk:
        failed = self.failed_by(self._today + np.arange(years + 1.0))
        annual = _given_survival(failed[:-1], failed[1:])
        return FlsRisk(float(failed[0]), tuple(annual.tolist()), self._years_left(failed[0]))

    def _years_left(self, so_far: float) -> tuple[float | None, ...]:
        coarse = _given_survival(so_far, self.failed_by(self._today + _TO_FRACTURE))

        def quantile(share: float) -> float | None:
            if (after := int(coarse.searchsorted(share))) in (0, len(coarse)):
                return None if after else 0.0
            years = np.geomspace(_TO_FRACTURE[after - 1], _TO_FRACTURE[after], 9)
            failed = _given_survival(so_far, self.failed_by(self._today + years))
            return float(np.interp(share, failed, years))

        return tuple(map(quantile, QUANTILES))


def _ages_of(toe: Toe) -> list[float]:
    return [inspection.age for inspection in toe.inspections]


def _failed_by(failed: Callable[[Floats], Floats], history: DamageHistory, ages: Floats) -> Floats:
    return failed(history.at(ages))


def _given_survival(before: Floats | float, after: Floats) -> Floats:
    sound = np.maximum(1 - np.asarray(before), 1e-300)
    return np.where(sound < _NO_SURVIVOR, 1.0, np.clip((after - before) / sound, 0.0, 1.0))
