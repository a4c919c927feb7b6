"""A Gaussian process for the mean of a random simulator (Hirvoas's thesis, 4.2 and 6.1)."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from windtwin.core.arrays import Floats
from windtwin.surrogates._likelihood import JITTER, Evidence, Family, left_out_misses, likeliest
from windtwin.surrogates._sobol import Indices, Inputs, total_indices

#: With shorter lengths the process would follow the noise. With longer ones it would be sure that a
#: weak input, whose effect the noise hides, has none. Without the additive part, few points would
#: flatten a wavy effect and put its index too low.
_FAMILY = Family(lengths=(0.5, 30.0), variances=(1e-2, 1e3), additive=True)
_DESIGNS, _DRAWS = 6, 100


class Kriging:
    """A process with Matern 5/2 kernels, fitted to values that each have their own noise."""

    def __init__(self, points: Floats, values: Floats, noise_variance: Floats) -> None:
        self._centre, self._spread = points.mean(axis=0), points.std(axis=0)
        self._points, rows = self._scaled(points), len(points)
        scaled, noise = (values - values.mean()) / values.std(), noise_variance / values.var()
        #: The share of the values' variance that no fit could predict.
        self.noise_share = float(noise.mean())
        evidence = Evidence(self._points, scaled, np.empty((rows, 0)), noise, np.zeros(rows))
        self._kernel, _ = likeliest(evidence, _FAMILY, tolerance=1e-8)
        covariance = self._kernel.between(self._points, self._points) + np.diag(noise + JITTER)
        self._root = cholesky(covariance, lower=True)
        self._weights = cho_solve((self._root, True), scaled)
        #: The share of the values' variance that is predicted with each point left out in turn.
        self.q2 = float(1 - np.mean(left_out_misses(evidence, covariance) ** 2))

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
        across = self._kernel.between(self._points, points)
        mean, explained = self._weights @ across, solve_triangular(self._root, across, lower=True)
        covariance = self._kernel.between(points, points) - explained.T @ explained
        covariance[np.diag_indices(len(mean))] += JITTER
        root = cholesky(covariance, lower=True, overwrite_a=True)
        draws = mean[:, None] + root @ rng.normal(size=(len(mean), _DRAWS))
        return np.column_stack([mean, draws]).reshape(*design.shape[:2], -1)

    def _scaled(self, points: Floats) -> Floats:
        return (points - self._centre) / self._spread
