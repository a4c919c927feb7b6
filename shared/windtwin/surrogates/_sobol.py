"""Sobol indices, of independent inputs and over a table's own.

Total indices are by Jansen's (1999) estimator, and first ones by Saltelli's (2010). A table's
inputs may depend on each other (Kucherenko 2012).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import kstest, qmc, rankdata, t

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


#: How rarely chance may make uniform inputs look otherwise, or independent ones dependent.
_LEVEL = 0.001
_DESIGNS = 8


@dataclass(frozen=True, eq=False)
class Spread:
    """Each input's distribution, joined by a normal copula.

    Uniformity and independence are kept unless the rows speak against them: a sample's own chance
    pattern would move the indices by more than the surrogate's error does.
    """

    #: Each input's values at evenly spaced probabilities. A uniform one has only its two ends.
    quantiles: list[Floats]
    correlation: Floats

    @classmethod
    def of(cls, points: Floats) -> "Spread":
        rows, inputs = points.shape
        scores = ndtri((rankdata(points, axis=0) - 0.5) / rows)
        scores -= scores.mean(axis=0)
        scores /= np.maximum(scores.std(axis=0), 1e-9)
        between = scores.T @ scores / rows * (1 - np.eye(inputs)) * (1 - 1e-6)
        chance = np.tanh(-ndtri(_LEVEL / inputs**2) / np.sqrt(rows - 3))
        between *= np.abs(between).max() > chance
        # The chance patterns of coupled inputs go together, and must stay to keep a ridge thin.
        coupled = np.abs(between).max(axis=1) > chance
        quantiles = [
            np.sort(x) if c else _quantiles(x) for x, c in zip(points.T, coupled, strict=True)
        ]
        return cls(quantiles, np.eye(inputs) + between)

    @property
    def dependent(self) -> bool:
        return bool(np.triu(self.correlation, 1).any())

    def at(self, scores: Floats) -> Floats:
        shares = np.moveaxis(ndtr(scores), -1, 0)
        pairs = zip(shares, self.quantiles, strict=True)
        return np.stack([np.interp(p, np.linspace(0, 1, len(q)), q) for p, q in pairs], axis=-1)

    def design(self, rows: int, rng: np.random.Generator) -> Floats:
        """(rows, 2 + 2 inputs, inputs): a point; it with each input drawn again, given the others;
        it with the others drawn again, given each input; and a fresh point."""
        count = len(self.correlation)
        unit = qmc.Sobol(2 * count, seed=rng).random(rows).clip(1e-12, 1 - 1e-12)
        scores = ndtri(unit).reshape(rows, 2, count) @ np.linalg.cholesky(self.correlation).T
        point, fresh = scores[:, :1], scores[:, 1:]
        change, precision = (fresh - point)[:, 0], np.linalg.inv(self.correlation)
        one = point + (change @ precision / np.diag(precision))[..., None] * np.eye(count)
        others = fresh - change[..., None] * self.correlation
        return self.at(np.concatenate([point, one, others, fresh], axis=1))


def variance_ratio(
    model: Callable[[Floats], Floats], spread: Spread, points: Floats, rng: np.random.Generator
) -> float | None:
    """The model's variance where the indices sample it, over that at the table's own points.

    Far from 1, the copula reaches where the table has no rows. A flat model has no ratio.
    """
    sampled, own = (model(x).var() for x in (spread.design(1024, rng)[:, 0], points[:1024]))
    return float(sampled / own) if min(own, sampled) > 1e-24 * model(points[:1])[0] ** 2 else None


def _quantiles(column: Floats) -> Floats:
    margin = np.ptp(column) / (len(column) - 1)
    ends = np.array([column.min() - margin, column.max() + margin])
    if margin and kstest(column, "uniform", (ends[0], np.ptp(ends))).pvalue > _LEVEL:
        return ends
    return np.sort(column)


def shares(
    model: Callable[[Floats], Floats], spread: Spread, rows: int, rng: np.random.Generator
) -> Floats:
    """(first or total; estimate, low or high; inputs). The 95 % interval is the sampling's alone.

    `rows` is a power of two.
    """
    count, found = len(spread.quantiles), []
    for _ in range(_DESIGNS):
        design = spread.design(rows // _DESIGNS, rng)
        values = model(design.reshape(-1, count)).reshape(design.shape[:2])
        first = first_indices(values[:, [0, *range(count + 1, 2 * count + 1)]], values[:, -1])
        found.append([first, total_indices(values[:, : count + 1, None])[:, 0]])
    mean = np.mean(found, axis=0)
    half = t.ppf(0.975, _DESIGNS - 1) * np.std(found, axis=0, ddof=1) / np.sqrt(_DESIGNS)
    return np.stack([mean, mean - half, mean + half], axis=1).clip(0, 1)
