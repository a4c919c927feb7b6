"""The model's damage at a weld whose wall and curve change, from commissioning on.

A thinner wall multiplies the nominal stress, so its damage is read from the stress scales. Each
curve's damage is kept apart, since a sum of two slopes would be read wrongly far from those scales.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.time import SECOND, YEAR_S
from windtwin.farm.ageing import WeldAgeing
from windtwin.fatigue._stress_scales import LOG_SCALES, NOMINAL, damage_at, steepest_slope

#: From one age to another, in years.
Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class DamageCourse:
    """Damage that grows at a steady rate from each of `ages` to the next, and then for ever."""

    ages: Floats
    #: The rates, and the sums at those ages, (ages, parts, stress scales).
    rates: Floats
    sums: Floats
    #: The weld's age today.
    age: float
    steepest_slope: float
    #: The ages at which the rate jumps, or begins to rise.
    turns: tuple[float, ...]

    def after(self, years: float) -> Floats:
        """Each part's damage by so many years from today, which may be fewer than none."""
        age = max(self.age + years, 0.0)
        at = int(self.ages.searchsorted(age, side="right")) - 1
        return self.sums[at] + (age - self.ages[at]) * self.rates[at]

    def within(self, years: float) -> Floats:
        """All that is added from today on, at each stress scale."""
        return (self.after(years) - self.after(0.0)).sum(axis=0)


@dataclass(frozen=True, eq=False)
class AgeingDamage:
    """A life in stretches, each with one wall and one curve, and either with data or without."""

    #: At which each begins. Today's age is among them.
    ages: Floats
    curve: Ints
    log_stress: Floats
    has_data: Mask
    age: float
    turns: tuple[float, ...]
    #: A year's damage on the wall as built, (curves, headings, stress scales).
    on_curves: Floats

    @classmethod
    def of(
        cls,
        weld: WeldAgeing,
        commissioned: int,
        age: float,
        data: Sequence[Span],
        on_curves: Floats,
    ) -> "AgeingDamage":
        """`data` are the spans that have it, in order."""
        steps, edges = weld.steps, np.ravel(data)
        begin, turns = (
            np.maximum((np.array(times) - commissioned) / SECOND / YEAR_S, 0.0)
            for times in (steps.since, weld.dates)
        )
        ages = np.unique(np.concatenate([begin, edges, [age]]))
        step = begin.searchsorted(ages, side="right") - 1
        has_data = edges.searchsorted(ages, side="right") % 2 == 1
        curve, log_stress = steps.curve[step], steps.log_stress[step]
        return cls(ages, curve, log_stress, has_data, age, tuple(turns.tolist()), on_curves)

    def _years_until(self, age: float) -> Floats:
        """Of each stretch."""
        return np.diff(np.minimum(self.ages, age), append=age)

    def _sum(self, years: Floats) -> Floats:
        total = np.zeros_like(self.on_curves[0])
        for curve in np.unique(self.curve[years > 0]).tolist():
            own = (self.curve == curve) & (years > 0)
            logs = self.log_stress[own, None] + LOG_SCALES
            total += [years[own] @ damage_at(row, logs) for row in self.on_curves[curve]]
        return total

    def assumed_until(self, age: float) -> Floats:
        """In the time without data, (headings, stress scales)."""
        return self._sum(self._years_until(age) * ~self.has_data)

    @cached_property
    def per_year_of_data(self) -> Floats:
        """On the walls and curves of the time that has data, (headings, stress scales)."""
        years = self._years_until(self.age) * self.has_data
        return self._sum(years / years.sum()) if years.any() else self.on_curves[0]

    @property
    def growth_in_data(self) -> Floats:
        """The nominal damage of that time over the weld's as built, (headings, 1)."""
        return (self.per_year_of_data / self.on_curves[0])[:, [NOMINAL]]

    def _rates(self, heading: int, future_shift: float) -> Floats:
        """(stretches, curves, stress scales). The future is at each curve's own worst heading."""
        rates, ahead = (
            np.zeros((len(self.ages), *self.on_curves[:, 0].shape)),
            self.ages >= self.age,
        )
        logs = (self.log_stress + future_shift * ahead)[:, None] + LOG_SCALES
        for curve, per_year in enumerate(self.on_curves):
            for row, when in ((heading, ~ahead), (per_year[:, NOMINAL].argmax(), ahead)):
                own = when & (self.curve == curve)
                rates[own, curve] = damage_at(per_year[row], logs[own])
        return rates

    def _course(self, rates: Floats) -> DamageCourse:
        sums = np.zeros_like(rates)
        np.cumsum(rates[:-1] * np.diff(self.ages)[:, None, None], axis=0, out=sums[1:])
        steepest = max(map(steepest_slope, self.on_curves.max(axis=1)))
        return DamageCourse(self.ages, rates, sums, self.age, steepest, self.turns)

    def courses(
        self, heading: int, booked: Sequence[Floats], factor: float, future_shift: float
    ) -> tuple[list[DamageCourse | None], DamageCourse]:
        """Of each `booked` damage, which is spread over its time as the model's is, and of the
        assumed and future damage times `factor`."""
        rates, has_data = self._rates(heading, future_shift), self.has_data[:, None, None]
        seen = (rates * has_data).sum(axis=1, keepdims=True)
        total = self._years_until(self.age) @ seen[:, 0]
        spread = [
            self._course(seen * (each / total)) if each.any() and total.all() else None
            for each in booked
        ]
        return spread, self._course(factor * rates * ~has_data)
