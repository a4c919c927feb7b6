"""Sobol indices: total ones by Jansen's (1999) estimator, first ones by Saltelli's (2010)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from windtwin.core.arrays import Floats

_RESAMPLES = 1000


@dataclass(frozen=True, eq=False)
class Indices:
    """One entry an input. `low` and `high` bound 95 %."""

    total: Floats
    low: Floats
    high: Floats

    @classmethod
    def among(cls, total: Floats, estimates: Floats) -> "Indices":
        """`estimates` has one row for each outcome that chance could have given."""
        low, high = np.quantile(estimates, [0.025, 0.975], axis=0)
        # The estimator can exceed 1, which no share of a variance does.
        return cls(*np.minimum([total, np.minimum(low, total), np.maximum(high, total)], 1.0))


@dataclass(frozen=True)
class Inputs:
    """Independent random inputs."""

    count: int
    #: From points in the unit cube, (..., inputs), to the values with those quantiles.
    at: Callable[[Floats], Floats]

    def pick_freeze(self, rows: int, rng: np.random.Generator) -> Floats:
        """(rows, 1 + inputs, inputs): a point, and then that point with each input drawn again.

        `rows` is a power of two.
        """
        unit = qmc.Sobol(2 * self.count, seed=rng).random(rows)
        first, again = self.at(unit.reshape(rows, 2, self.count)).swapaxes(0, 1)
        redrawn = np.eye(self.count + 1, self.count, k=-1, dtype=bool)
        return np.where(redrawn, again[:, None], first[:, None])


def total_indices(values: Floats) -> Floats:
    """From (rows, 1 + inputs, outputs) on a pick-freeze design, (inputs, outputs).

    An output that never varies has indices of zero.
    """
    effects, variances = _terms(values)
    return _share(effects.mean(axis=0), variances.mean(axis=0))


def first_indices(values: Floats, fresh: Floats) -> Floats:
    """From (rows, 1 + inputs): a point, and then that point with all but one input drawn again.

    `fresh` has the values with every input drawn again, from the same random numbers.
    """
    centred = values[:, :1] - values.mean()
    effects = (centred * (values[:, 1:] - fresh[:, None])).mean(axis=0)
    return _share(effects, _terms(values[..., None])[1].mean(axis=(0, 1)))


def aggregated_indices(values: Floats, rng: np.random.Generator) -> Indices:
    """The indices of an output's principal components, weighted by their variances (Lamboni 2011).

    A rotation keeps sums of squares, so with every component kept there is no need to find them.
    The intervals come from resampling the rows.
    """
    effects, variances = (term.sum(axis=-1) for term in _terms(values))
    rows = len(values)
    weights = rng.multinomial(rows, np.full(rows, 1 / rows), _RESAMPLES)
    total = _share(effects.sum(axis=0), variances.sum(axis=0))
    return Indices.among(total, _share(weights @ effects, weights @ variances))


def _terms(values: Floats) -> tuple[Floats, Floats]:
    """Each row's part in every input's total effect, and in the variance."""
    effects = (values[:, 1:] - values[:, :1]) ** 2 / 2
    shifted = values - values[0, 0]  # Leaves a constant output no rounding error to share out.
    return effects, ((shifted - shifted.mean(axis=(0, 1))) ** 2).mean(axis=1, keepdims=True)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)
