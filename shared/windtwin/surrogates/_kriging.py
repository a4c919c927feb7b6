"""A Gaussian process for the mean of a random simulator (Hirvoas's thesis, 4.2 and 6.1)."""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, cholesky
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from windtwin._arrays import Floats
from windtwin.surrogates._sobol import Indices, Inputs, total_indices

#: Of the output's variance. It keeps the matrices positive definite where there is no noise.
_JITTER = 1e-8
#: In deviations of an input. With shorter ones the process would follow the noise. With longer ones
#: it would be sure that a weak input, whose effect the noise hides, has none.
_LENGTHS = (0.5, 30.0)
#: The degrees of freedom given to the variance that all points share.
_POOLED_WEIGHT = 8
_DESIGNS, _DRAWS = 6, 100


def variance_of_mean(repeats: Floats) -> Floats:
    """For each row of (points, seeds).

    A few seeds often agree by chance, and the process would then bend to pass through their point.
    So each variance is drawn towards the mean of all, and less so the more seeds there are.
    """
    seeds = repeats.shape[1]
    own = repeats.var(axis=1, ddof=1)
    return ((seeds - 1) * own + _POOLED_WEIGHT * own.mean()) / (seeds - 1 + _POOLED_WEIGHT) / seeds


class Kriging:
    """A process with Matern 5/2 kernels, fitted to values that each have their own noise."""

    def __init__(self, points: Floats, values: Floats, noise_variance: Floats) -> None:
        self._centre, self._spread = points.mean(axis=0), points.std(axis=0)
        self._values = (values - values.mean()) / values.std()
        noise = noise_variance / values.var()
        #: The share of the values' variance that no fit could predict.
        self.noise_share = float(noise.mean())
        self._process = GaussianProcessRegressor(_kernel(points.shape[1]), alpha=noise + _JITTER)
        with warnings.catch_warnings():
            # An input without effect ends at the bound of its length, as it should.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self._process.fit(self._scaled(points), self._values)

    @property
    def q2(self) -> float:
        """The share of the values' variance that is predicted with each point left out in turn."""
        precision = cho_solve((self._process.L_, True), np.eye(len(self._values)))
        misses = self._process.alpha_ / np.diag(precision)  # Dubrule's (1983) closed form.
        return float(1 - np.mean(misses**2))

    def sobol_indices(self, inputs: Inputs, rows: int, rng: np.random.Generator) -> Indices:
        """Total indices of the process's mean, with intervals from its conditional draws.

        The draws are spread over independent designs, so they scatter by the Monte Carlo error too.
        """
        of_mean, of_draws = [], []
        for _ in range(_DESIGNS):
            design = inputs.pick_freeze(rows, rng)
            indices = total_indices(self._mean_and_draws(design, rng))
            of_mean.append(indices[:, 0])
            of_draws.append(indices[:, 1:].T)
        found = Indices.among(np.mean(of_mean, axis=0), np.concatenate(of_draws))
        # The kernel's own parameters are taken as known, which misleads below about 0.01.
        return Indices(
            found.total, np.floor(found.low * 100) / 100, np.ceil(found.high * 100) / 100
        )

    def _mean_and_draws(self, design: Floats, rng: np.random.Generator) -> Floats:
        points = self._scaled(design.reshape(-1, design.shape[-1]))
        mean, covariance = self._process.predict(points, return_cov=True)
        # scikit-learn's own sampler takes a singular value decomposition, which is far slower.
        covariance[np.diag_indices(len(mean))] += _JITTER
        root = cholesky(covariance, lower=True, overwrite_a=True)
        draws = mean[:, None] + root @ rng.normal(size=(len(mean), _DRAWS))
        return np.column_stack([mean, draws]).reshape(*design.shape[:2], -1)

    def _scaled(self, points: Floats) -> Floats:
        return (points - self._centre) / self._spread


def _kernel(inputs: int) -> Any:
    """Each input's own effect, and what they do together.

    With the second part alone, few points would flatten a wavy effect and put its index too low.
    """
    lengths, sizes = np.full(inputs, 2.0), (1e-2, 1e3)
    alone = ConstantKernel(1.0, sizes) * _Additive(lengths, _LENGTHS, nu=2.5)
    return alone + ConstantKernel(0.3, sizes) * Matern(lengths, _LENGTHS, nu=2.5)


class _Additive(Matern):  # type: ignore[misc]
    """The mean of one kernel for each input."""

    def __call__(self, x: Floats, y: Floats | None = None, eval_gradient: bool = False) -> Any:
        parts = (
            Matern(length, nu=self.nu)(x[:, [i]], y if y is None else y[:, [i]], eval_gradient)
            for i, length in enumerate(self.length_scale)
        )
        count = x.shape[1]
        if not eval_gradient:
            return sum(parts) / count
        values, gradients = zip(*parts, strict=True)
        return sum(values) / count, np.dstack(gradients) / count
