"""A weld's fatigue in standard normal space, for FORM and for sampling."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.farm._stochastic import Method
from windtwin.fatigue._stress_scales import damage_at
from windtwin.reliability._fls import ERRORS, DamageTerm, FlsRisk
from windtwin.reliability._methods.failure import Failure, failure_probability
from windtwin.reliability._methods.form import form
from windtwin.reliability._resistance import Resistance

VARIABLES = ("critical_damage", "sn_curve", *ERRORS)
#: Below this a design point lies where no variable's law means anything.
_REMOTE = 1e-30
_ASKED: dict[Method, Literal["form", "form_is", "subset"]] = {
    "form": "form",
    "form_is": "form_is",
    "subset": "subset",
}
#: Subset simulation would take seconds for 1 %.
_TARGET_COV = {"form": 0.01, "form_is": 0.01, "subset": 0.03}


@dataclass(frozen=True, eq=False)
class FailsWithin:
    """Below zero where the weld has failed by so many years from now."""

    terms: Sequence[DamageTerm]
    resistance: Resistance
    years: float

    def then(self) -> list[DamageTerm]:
        """The terms as they will be by that time."""
        return [replace(t, so_far=t.after(self.years).sum(axis=0), course=None) for t in self.terms]

    @cached_property
    def _parts(self) -> list[tuple[Floats, Floats, float]]:
        """Each damage there is by then, with the weights and the mean of its log stress factor."""
        parts = []
        for term in self.terms:
            errors = np.array(term.errors)
            mean = term.bias - float(errors @ errors) / 2
            damages = term.after(self.years)
            parts += [(damage, errors, mean) for damage in damages if np.count_nonzero(damage)]
        return parts

    def __call__(self, points: Floats) -> Floats:
        damage = np.full(len(points), 1e-300)
        for booked, errors, mean in self._parts:
            damage += damage_at(booked, points[:, 2:].dot(errors) + mean)
        curve = self.resistance.curve_mean + self.resistance.curve_spread * points[:, 1]
        return self.resistance.log_critical(points[:, 0]) + curve - np.log(damage)


@dataclass(frozen=True)
class Solved:
    risk: FlsRisk
    method: str
    #: Of the annual probability. None for FORM, which does not know its error.
    cov: float | None
    #: By variable, for failure by the end of the coming year.
    importance: dict[str, float]
    note: str | None = None


def solve(
    terms: Sequence[DamageTerm], resistance: Resistance, integrated: FlsRisk, method: Method
) -> Solved:
    """Another method replaces the integrated probabilities up to now and for the coming year."""
    ahead = FailsWithin(terms, resistance, 1.0)
    if not _REMOTE < integrated.annual_pf < 1:
        return Solved(integrated, "integration", 0.0, {}, "There is no design point to speak of.")
    if method == "integration":
        return Solved(integrated, method, 0.0, *_importance(ahead))
    now, asked = replace(ahead, years=0.0), _ASKED[method]
    later = failure_probability(ahead, len(VARIABLES), asked, target_cov=_TARGET_COV[asked])
    so_far = integrated.cumulative_pf
    if so_far > _REMOTE:
        so_far = failure_probability(now, len(VARIABLES), asked, 0, _TARGET_COV[asked]).probability
    rise, cov = _rise(later, now, so_far)
    if not 0 < rise < 1 - so_far:
        note = "The method that was asked for could not resolve the coming year."
        return Solved(integrated, "integration", 0.0, _named(later.importance), note)
    by_year = rise / (1 - so_far), *integrated.annual_pf_by_year[1:]
    risk = replace(integrated, cumulative_pf=so_far, annual_pf_by_year=by_year)
    return Solved(risk, later.method, cov, _named(later.importance), later.note)


def _rise(later: Failure, now: FailsWithin, so_far: float) -> tuple[float, float | None]:
    """From one sample, since the difference of two would be mostly their noise."""
    if (sample := later.sample) is None:
        return later.probability - so_far, None
    weights = sample.weights * (now(sample.points) >= 0)
    rise = float(weights.sum())
    return rise, sample.error_of(weights) / rise if rise else None


def _importance(limit_state: FailsWithin) -> tuple[dict[str, float], str | None]:
    if (found := form(limit_state, len(VARIABLES))).converged:
        return _named(found.importance), None
    sampled = failure_probability(limit_state, len(VARIABLES), target_cov=0.05)
    return _named(sampled.importance), "FORM did not converge, so the factors come from sampling."


def _named(importance: Floats) -> dict[str, float]:
    return dict(zip(VARIABLES, np.round(importance, 4).tolist(), strict=True))
