"""A weld's damage of each kind, the errors in it, and the terms of its limit state."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.time import YEAR_S
from windtwin.farm._stochastic import StochasticModel, log_spread
from windtwin.farm.assets import Criteria
from windtwin.fatigue._stress_scales import (
    NOMINAL,
    damage_at,
    rescaled,
)
from windtwin.reliability._ageing import AgeingDamage
from windtwin.reliability._fleet_calibration import Correction
from windtwin.reliability._fls import DamageTerm
from windtwin.reliability._outlook import (
    Doubt,
    Outlook,
)
from windtwin.reliability._permissible_life import Hazard, Timeline, age_at_damage
from windtwin.reliability._resistance import resistance_of
from windtwin.reliability._shared_errors import SiblingFindings


@dataclass(frozen=True)
class ModelError:
    """Of the logarithm of stress, once gauges have corrected it by `log_factor`."""

    log_factor: float
    spread: float
    #: How much of the error of the turbine's own gauges came with that correction.
    own_share: float
    #: The deviation from the anemometer's bias, which those gauges take away.
    anemometer: float = 0.0


def damage_terms(
    *,
    measured: Floats,
    modelled: Floats,
    assumed: Floats,
    per_year: Floats,
    stochastic: StochasticModel,
    model_errors: tuple[ModelError, ModelError],
    parameters: Doubt,
    guessed_shares: tuple[float, float],
    climate_spread: float,
    initial: Floats | None = None,
) -> list[DamageTerm]:
    """One heading's damage, each kind with its errors. Pairs are for modelled, then assumed.

    The weld's stress concentration is common to all. Modelled, assumed and future damage share the
    errors of the model and of its parameters, and that of a turbulence or sea that was guessed.
    Initial damage shares the errors of the measured, since the lattice takes no fourth.
    """
    weld, gauges = (
        log_spread(stochastic.stress_concentration_cov),
        log_spread(stochastic.measured_cov),
    )
    past, future = (
        (
            weld,
            gauges * error.own_share,
            error.spread,
            parameters.spread,
            share * log_spread(stochastic.assumed_cov),
        )
        for error, share in zip(model_errors, guessed_shares, strict=True)
    )
    # The parameters' effect has a known mean in logarithms, not a mean of one.
    bias = parameters.bias + parameters.spread**2 / 2
    none, counted = np.zeros_like(per_year), (weld, gauges * measured.any(), *[0.0] * 5)
    return [
        DamageTerm(measured, none, counted),
        DamageTerm(modelled, none, (*past, 0.0, model_errors[0].anemometer), bias),
        DamageTerm(none if initial is None else initial, none, counted),
        DamageTerm(assumed, per_year, (*future, climate_spread, model_errors[1].anemometer), bias),
    ]


def with_ageing(
    terms: list[DamageTerm], ageing: AgeingDamage, heading: int, factor: float, future_shift: float
) -> list[DamageTerm]:
    """The same terms, each with its course in time. The last is made anew, times `factor`."""
    *booked, initial, assumed = terms
    spread, course = ageing.courses(heading, [t.so_far for t in booked], factor, future_shift)
    so_far, coming = course.after(0.0).sum(axis=0), course.within(1.0)
    return [
        *(replace(term, course=own) for term, own in zip(booked, spread, strict=True)),
        initial,
        replace(assumed, so_far=so_far, per_year=coming, course=course),
    ]


#: In deviations: the mean, and the bounds of 95 %.
BOUNDS = np.array([0.0, -1.959964, 1.959964])


@dataclass(frozen=True, eq=False)
class WeldDamage:
    """Arrays are (headings, stress scales)."""

    measured: Floats
    modelled: Floats
    #: On the wall and the curve as built.
    per_year: Floats
    #: At each stress scale, and the same all round.
    initial: Floats
    seconds: dict[str, float]
    sensed_seconds: float
    timeline: Timeline
    stochastic: StochasticModel
    criteria: Criteria
    correction: Correction | None
    #: In the modelled damage, and in a year without data.
    past_error: ModelError
    future_error: ModelError
    outlook: Outlook
    #: Of the modelled windows, the share with the design class's turbulence or sea.
    guessed_share: float
    #: The site's damage-equivalent load over the design's.
    del_ratio: float
    #: The factor on damage that gives the weld its strength, if the design's reliability sets that.
    margin: float = 1.0
    #: On log stress in each term of the limit state, to keep the design's margin in turbulence.
    biases: tuple[float, ...] = (0.0,) * 4
    #: The weld that is judged in its place, if it has a real wall and is judged relative to design.
    stand_in: "WeldDamage | None" = None
    ageing: AgeingDamage | None = None
    siblings: SiblingFindings | None = None

    @property
    def judged(self) -> "WeldDamage":
        return self.stand_in or self

    @cached_property
    def unseen(self) -> Floats:
        """In the time without data."""
        if self.ageing:
            return self.ageing.assumed_until(self.timeline.age)
        return self.per_year * self.seconds["assumed"] / YEAR_S

    @property
    def assumed(self) -> Floats:
        return self.unseen + self.initial

    @property
    def so_far(self) -> Floats:
        return self.measured + self.modelled + self.assumed

    @cached_property
    def _uneven(self) -> Floats:
        """Much that is the same at every heading would round the differences away."""
        return (self.measured + self.modelled + (self.unseen - self.unseen.min(axis=0)))[:, NOMINAL]

    @cached_property
    def worst(self) -> int:
        """The heading with the most damage; the first, in a tie."""
        return int(np.argmax(self._uneven >= self._uneven.max() * (1 - 1e-6)))

    @property
    def is_even(self) -> bool:
        return bool(self._uneven.min() >= self._uneven.max() * (1 - 1e-6))

    @property
    def damage(self) -> float:
        return float(self.so_far[self.worst, NOMINAL])

    @property
    def sensed_share(self) -> float:
        """Of the modelled time."""
        return self.sensed_seconds / max(self.seconds["modelled"], 1.0)

    @property
    def life_used(self) -> float:
        return self.judged.damage * self.criteria.design_fatigue_factor

    @property
    def yearly(self) -> Floats:
        """The future is taken at its own worst heading, which errs on the safe side."""
        return self.per_year[self.per_year[:, NOMINAL].argmax()]

    def terms(self, future_shift: float = 0.0) -> list[DamageTerm]:
        """Of the limit state. `future_shift` is a change of log stress from today on."""
        own = self.own_terms(future_shift)
        return self.siblings.applied_to(own) if self.siblings else own

    def own_terms(self, future_shift: float = 0.0) -> list[DamageTerm]:
        """The same without what the findings on its siblings say."""
        weld = self.judged
        terms = zip(weld._terms(weld.margin, future_shift), weld.biases, strict=True)
        return [replace(term, bias=term.bias + bias) for term, bias in terms]

    def _terms(self, factor: float, future_shift: float) -> list[DamageTerm]:
        terms = damage_terms(
            measured=factor * self.measured[self.worst],
            modelled=factor * self.modelled[self.worst],
            assumed=factor * self.unseen[self.worst],
            per_year=factor * rescaled(self.yearly[None], future_shift)[0],
            initial=factor * self.initial,
            stochastic=self.stochastic,
            model_errors=(self.past_error, self.future_error),
            parameters=self.outlook.parameters,
            guessed_shares=(self.guessed_share, self.outlook.guessed_share),
            climate_spread=self.outlook.climate_spread,
        )
        if self.ageing:
            return with_ageing(terms, self.ageing, self.worst, factor, future_shift)
        return terms

    def damage_within(self, years: float, future_shift: float = 0.0) -> float:
        """The nominal damage that is still to come in so many years."""
        if course := self._terms(1.0, future_shift)[-1].course:
            return float(course.within(years)[NOMINAL])
        return years * float(damage_at(self.yearly, np.array(future_shift)))

    def hazard(self, least_target: float, future_shift: float = 0.0) -> Hazard:
        resistance = resistance_of(self.stochastic)
        return Hazard(self.terms(future_shift), resistance, self.timeline, least_target)

    def nominal_terms(self, future_shift: float = 0.0) -> list[DamageTerm]:
        """Their sum is 1 at the limit by damage."""
        return self.judged._terms(self.criteria.design_fatigue_factor, future_shift)

    def age_at_damage_limit(self, future_shift: float = 0.0) -> float:
        return age_at_damage(self.nominal_terms(future_shift), self.timeline, 1.0)

    def yearly_range(self) -> Floats:
        """Of the coming year: the mean, and the bounds of 95 % of the error in wind and sea."""
        coming = self._terms(1.0, 0.0)[-1].per_year if self.ageing else self.yearly
        return damage_at(coming, self._climate_errors)

    def range_after(self, years: float) -> Floats:
        """The same for all the damage that there will be by then."""
        booked, unseen = self.measured + self.modelled, self.unseen + years * self.per_year
        if self.ageing:
            unseen = self.ageing.assumed_until(self.timeline.age + years)
        at = int((booked + unseen)[:, NOMINAL].argmax())
        guessed = self.guessed_share * log_spread(self.stochastic.assumed_cov)
        return (
            self.measured[at, NOMINAL]
            + self.initial[NOMINAL]
            + damage_at(self.modelled[at], math.hypot(guessed, self.past_error.anemometer) * BOUNDS)
            + damage_at(unseen[at], self._climate_errors)
        )

    @property
    def _climate_errors(self) -> Floats:
        guessed = self.outlook.guessed_share * log_spread(self.stochastic.assumed_cov)
        errors = self.outlook.climate_spread, guessed, self.future_error.anemometer
        return math.hypot(*errors) * BOUNDS
