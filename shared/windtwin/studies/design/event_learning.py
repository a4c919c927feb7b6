"""A Gaussian process of an event's peak, learned where the rare peaks come from (D4.2, 5.4).

The paper fixes one turbulent wind, and its answer is that wind's. Here each run has its own. So the
peak is random: its logarithm has a mean and a scatter, and each gets a process.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, ndtr, polygamma
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from windtwin.core.arrays import Floats, Ints
from windtwin.reliability._process import most_telling
from windtwin.studies.design.event_kinds import Candidates

#: From events' standard normals to the logarithm of each one's peak.
Simulator = Callable[[Floats], Floats]

SEEDS = 6
_FIRST, _BATCH, _BATCHES, _SHORTLIST = 48, 24, 3, 400
#: The peaks to learn are those that these shares of the events pass.
_SHARES = np.array([0.1, 1e-2, 1e-3, 1e-4])
_SCATTER_LENGTH = 4.0


@dataclass(frozen=True, eq=False)
class Forecast:
    """Of the logarithm of the peak, for each candidate."""

    mean: Floats
    #: From one turbulent wind and sea to the next.
    scatter: Floats
    #: The process's own deviation.
    doubt: Floats
    per_year: Floats

    def levels(self, rates: Floats, doubts: float = 0.0) -> Floats:
        """Those passed so often a year, with the mean raised by so many of its deviations."""
        mean = self.mean + doubts * self.doubt
        grid = np.linspace(np.quantile(mean, 0.05), (mean + 6 * self.scatter).max(), 64)
        passed = ndtr((mean - grid[:, None]) / self.scatter) @ self.per_year
        return np.interp(-np.log(rates), -np.log(passed + 1e-300), grid)

    def ladder(self) -> Floats:
        return self.levels(_SHARES * self.per_year.sum())

    def worth(self, levels: Floats) -> Floats:
        """Shares of the runs that would estimate the rate of each level with the least variance."""
        chance = ndtr((self.mean - levels[:, None]) / np.hypot(self.scatter, self.doubt))
        best = np.sqrt(chance) * self.per_year
        return (best / best.sum(axis=1, keepdims=True)).mean(axis=0)


class PeakProcess:
    def __init__(self, features: Floats, runs: Floats, kernel: object = None) -> None:
        """`runs` is (points, SEEDS). Without a `kernel`, the likeliest is found."""
        self.features, self._runs, half = features, runs, (SEEDS - 1) / 2
        # The logarithm of a sample's variance has a known bias and a known noise.
        logs = np.log(runs.var(axis=1, ddof=1) + 1e-8) - digamma(half) + np.log(half)
        self._usual_log, self._level = logs.mean(), runs.mean()
        smooth = Matern(_SCATTER_LENGTH, "fixed", nu=2.5)
        self._variance = GaussianProcessRegressor(smooth, alpha=float(polygamma(1, half)))
        self._variance.fit(features, logs - self._usual_log)
        self._noise = self._scatter(features) ** 2 / SEEDS
        first = ConstantKernel(0.1, (1e-3, 10)) * Matern([3] * features.shape[1], (0.5, 50), nu=2.5)
        optimizer = None if kernel else "fmin_l_bfgs_b"
        self._mean = GaussianProcessRegressor(
            kernel or first, alpha=self._noise, optimizer=optimizer
        )
        with warnings.catch_warnings():
            # An input without effect ends at the bound of its length, as it should.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.kernel = self._mean.fit(features, runs.mean(axis=1) - self._level).kernel_

    def _scatter(self, features: Floats) -> Floats:
        return np.exp((self._usual_log + self._variance.predict(features)) / 2)

    def forecast(self, pool: Candidates) -> Forecast:
        mean, doubt = self._mean.predict(pool.features, return_std=True)
        return Forecast(self._level + mean, self._scatter(pool.features), doubt, pool.per_year)

    def next_batch(self, pool: Candidates) -> Ints:
        forecast = self.forecast(pool)
        worth = forecast.worth(forecast.ladder())
        best = np.argsort(-worth, kind="stable")[:_SHORTLIST]
        lengths, size = self.kernel.k2.length_scale, self.kernel.k1.constant_value
        known, offered = self.features / lengths, pool.features[best] / lengths
        return best[most_telling(known, self._noise / size, offered, worth[best] ** 0.5, _BATCH)]


def learn(simulator: Simulator, pool: Candidates) -> PeakProcess:
    def run(rows: Ints) -> Floats:
        return simulator(pool.normals[np.repeat(rows, SEEDS)]).reshape(-1, SEEDS)

    rows = np.arange(_FIRST)
    process = PeakProcess(pool.features[rows], runs := run(rows))
    for batch in range(1, _BATCHES + 1):
        more = process.next_batch(pool)
        rows, runs = np.concatenate([rows, more]), np.concatenate([runs, run(more)])
        kept = process.kernel if batch < _BATCHES else None
        process = PeakProcess(pool.features[rows], runs, kept)
    return process
