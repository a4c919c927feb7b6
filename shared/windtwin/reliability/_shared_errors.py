"""The errors in stress that sibling welds share, and what findings on some say of the others.

One unit normal variable stands for what siblings have in common. A weld's findings give a
likelihood of it, and the product of the others' moves and narrows a weld's own errors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.reliability._fleet_calibration import TURBINE_SPREAD
from windtwin.reliability._fls import ERRORS, DamageTerm

#: Where a likelihood of the shared variable is given.
SHARED = np.arange(-6.0, 8.1, 0.25)
#: Between two turbines. A detail's drawing is common, and its misalignment is not.
_CORRELATIONS = {"stress_concentration": 0.5, "model": 0.8, "guessed_inputs": 0.8, "climate": 0.8}
#: However many siblings are found sound. Real reports leave out small flaws that the model expects.
_LOWEST_MEAN, _LEAST_SPREAD = -1.0, 0.6


def main_error(terms: Sequence[DamageTerm]) -> Floats:
    """The errors' weights in the log stress behind all damage by the end of the coming year."""
    damage = np.array([(term.so_far + term.per_year)[NOMINAL] for term in terms]) + 1e-300
    return damage @ np.array([term.errors for term in terms]) / damage.sum()


def shared_part(terms: Sequence[DamageTerm]) -> Floats:
    """Each error's correlation with the shared variable."""
    main, model = main_error(terms), ERRORS.index("model")
    between = np.array([_CORRELATIONS.get(name, 0.0) for name in ERRORS])
    # What gauges leave of the model's error is mostly each turbine's own.
    left = 1 - (TURBINE_SPREAD / max(terms[-1].errors[model], TURBINE_SPREAD)) ** 2
    between[model] = min(between[model], left)
    return between * main / math.sqrt(between @ main**2 + 1e-300)


@dataclass(frozen=True)
class SiblingFindings:
    """The shared variable, given the findings on a weld's siblings."""

    mean: float
    spread: float
    #: How many siblings have been inspected, and in how many a crack was found.
    inspected: int
    cracked: int

    @classmethod
    def of(cls, log_likelihood: Floats, inspected: int, cracked: int) -> "SiblingFindings":
        """Rounded, so that not every day's data on one turbine moves all the others."""
        logs = log_likelihood - SHARED**2 / 2
        weights = np.exp(logs - logs.max())
        mean = float(np.average(SHARED, weights=weights))
        spread = math.sqrt(np.average((SHARED - mean) ** 2, weights=weights))
        spread = min(max(spread, _LEAST_SPREAD), 1.0)
        return cls(round(max(mean, _LOWEST_MEAN), 2) + 0.0, round(spread, 2), inspected, cracked)

    def applied_to(self, terms: Sequence[DamageTerm]) -> list[DamageTerm]:
        shared = shared_part(terms)
        size = float(shared @ shared) + 1e-300
        narrowing = (1 - math.sqrt(1 - (1 - self.spread**2) * size)) / size

        def moved(term: DamageTerm) -> DamageTerm:
            errors = np.array(term.errors)
            along = float(errors @ shared)
            left = errors - narrowing * along * shared
            bias = term.bias + along * self.mean + float(left @ left - errors @ errors) / 2
            return replace(term, errors=tuple(left.tolist()), bias=bias)

        return [moved(term) for term in terms]


def weights_given(points: Floats, shared: Floats, mean: Floats, spread: float) -> Floats:
    """Of an even lattice of unit normals, (means, points), where the shared variable has such a
    law. `shared` is its correlation with each of the lattice's axes."""
    apart, known = points - mean[:, None, None] * shared, 1 - spread**2
    squared = (apart**2).sum(axis=2) + known / (1 - known * shared @ shared) * (apart @ shared) ** 2
    weights = np.exp((squared.min(axis=1, keepdims=True) - squared) / 2)
    return weights / weights.sum(axis=1, keepdims=True)
