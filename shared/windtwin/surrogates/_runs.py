"""One output's runs, gathered by the point at which they were made, and their noise."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import GammaRegressor

from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.surrogates._pce import fit_pce
from windtwin.surrogates._stored import Polynomial, Scatter

#: The degrees of freedom given to the variance that a point shares with others.
_POOLED_WEIGHT = 8
#: A variance is much harder to learn than a mean. Each degree of its polynomial needs these points.
_POINTS_A_DEGREE, _SCATTER_DEGREE = 100, 4


@dataclass(frozen=True, eq=False)
class Runs:
    #: Distinct, and in random order, so that the first so many are a fair sample.
    points: Floats
    means: Floats
    counts: Floats
    #: The mean square of each point's runs about their mean.
    within: Floats
    #: The noise variance of each mean, where the table states it.
    stated: Floats | None

    @classmethod
    def gathered(
        cls, points: Floats, point_of: Ints, values: Floats, deviations: Floats | None
    ) -> "Runs":
        counts = np.bincount(point_of).astype(float)
        means = np.bincount(point_of, values) / counts
        within = np.bincount(point_of, (values - means[point_of]) ** 2) / counts
        stated = None if deviations is None else np.bincount(point_of, deviations**2) / counts**2
        return cls(points, means, counts, within, stated)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, part: slice | Mask) -> "Runs":
        stated = None if self.stated is None else self.stated[part]
        return Runs(
            self.points[part], self.means[part], self.counts[part], self.within[part], stated
        )

    @property
    def noise_source(self) -> str:
        if self.stated is not None:
            return "stated"
        return "repeats" if np.mean(self.within > 1e-20 * self.means**2) >= 0.5 else "learned"

    def known_noise(self) -> Floats:
        """The variance of each mean, as far as the table tells it."""
        if self.stated is not None:
            return self.stated
        if self.noise_source == "learned":
            return np.zeros(len(self))
        repeated = self.counts > 1
        own = self.within * self.counts / np.maximum(self.counts - 1, 1)
        smooth = fit_scatter(self.points[repeated], own[repeated]).variance(self.points)
        return _drawn_towards(smooth, own, self.counts)


def variance_of_mean(repeats: Floats) -> Floats:
    """For each row of (points, seeds)."""
    own = repeats.var(axis=1, ddof=1)
    return _drawn_towards(own.mean(), own, repeats.shape[1])


def _drawn_towards(pooled: Floats | float, own: Floats, seeds: Floats | int) -> Floats:
    """The variance of a mean of seeds.

    A few seeds often agree by chance, and a process would then bend to pass through their point.
    So each variance is drawn towards that of the others, and less so the more seeds there are.
    """
    return ((seeds - 1) * own + _POOLED_WEIGHT * pooled) / (seeds - 1 + _POOLED_WEIGHT) / seeds


def _able_to_bend(chosen: Polynomial, degree: int) -> Polynomial:
    """With every power of the strongest input.

    A straight line through the logarithm of a variance overshoots at the top, where the damage is.
    """
    if len(chosen.powers) == 1:
        return chosen
    strongest = int(chosen.effects.argmax())
    highest = min(degree, chosen.basis.degrees[strongest])
    own = np.outer(np.arange(highest + 1), np.arange(chosen.inputs) == strongest)
    powers = np.unique(np.vstack([chosen.powers, own]), axis=0)
    return Polynomial(basis=chosen.basis, powers=powers, coefficients=np.zeros(len(powers)))


def fit_scatter(points: Floats, squares: Floats) -> Scatter:
    """The variance that squared misses have as their mean, by gamma regression."""
    level = max(float(squares.mean()), 1e-290)
    shares = np.maximum(squares / level, 1e-6)
    degree = min(len(points) // _POINTS_A_DEGREE, _SCATTER_DEGREE)
    # The cube root of a square is nearly normal, as the choice of terms needs.
    chosen = _able_to_bend(fit_pce(points, np.cbrt(shares), degree).polynomial, degree)
    terms, coefficients = chosen.terms(points).T, np.zeros(len(chosen.powers))
    if len(coefficients) > 1:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of trial steps that it takes back.
            found = GammaRegressor(alpha=10 / len(points)).fit(terms[:, 1:], shares)
        coefficients = np.append(found.intercept_, found.coef_)
    coefficients[0] += np.log(level)
    least, most = np.quantile(terms @ coefficients, [0.005, 0.995]).tolist()
    polynomial = Polynomial(basis=chosen.basis, powers=chosen.powers, coefficients=coefficients)
    return Scatter(log_variance=polynomial, least=least, most=most)
