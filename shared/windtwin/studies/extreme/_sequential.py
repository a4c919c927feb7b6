"""Return levels from few simulations, each placed where the others point (D4.2, 4.1.3)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import softmax

from windtwin.climate._storms import StormClimate
from windtwin.core._gaussian_process import (
    JITTER,
    Hyperparameter,
    Matern,
    Observations,
    Process,
    Trend,
    likeliest,
)
from windtwin.core.arrays import Floats, Ints
from windtwin.reliability._maxima import Maxima, level_at
from windtwin.reliability._storm_windows import coordinates, storm_windows
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

FEWEST_SEEDS = 5
SHAPES = np.arange(-40, 21, 4) / 100
#: The level at this Gumbel variable has an error that is nearly independent of the scale's.
MIDDLE = 0.5
_STEPS = np.linspace(-4.5, 4.5, 17)


@dataclass(frozen=True, eq=False)
class Fit:
    """For each of SHAPES. The pairs are the logarithms of the middle level and of scale over it."""

    means: Floats
    variances: Floats
    log_evidence: Floats


def fit_seeds(maxima: Floats) -> Fit:
    """The likelihood as a Gaussian, as in D4.2, from a grid in place of its Markov chain.

    Integrating the two out leaves evidence on the shape without the bias of their best values.
    """
    mean, count = maxima.mean(), len(maxima)
    deviation = max(maxima.std(ddof=1), 1e-4 * mean)
    middle = np.maximum(mean + deviation * _STEPS[:, None] / np.sqrt(count), 0.05 * mean)
    scale = 0.85 * deviation * np.exp(_STEPS / np.sqrt(count))
    pairs = np.log(np.broadcast_arrays(middle, scale / middle)).reshape(2, -1)
    logs = np.array(
        [
            from_middle(middle, scale, shape).log_density(maxima[:, None, None]).sum(axis=0).ravel()
            for shape in SHAPES.tolist()
        ]
    )
    peak = logs.max(axis=1)
    weights = np.exp(logs - peak[:, None])
    total = weights.sum(axis=1)
    means = weights @ pairs.T / total[:, None]
    variances = weights @ pairs.T**2 / total[:, None] - means**2
    return Fit(means, np.maximum(variances, 1e-8), peak + np.log(total))


def from_middle(middle: Floats, scale: Floats, shape: float) -> Maxima:
    return Maxima(2 * middle - Maxima(middle, scale, shape).level(MIDDLE), scale, shape)


SEEDS, FIRST_BATCH, BATCH = 20, 20, 8
#: A state needs so many conditions before a process is fitted to it.
FEWEST_IN_A_STATE = 6
#: The shape of a Gaussian response whose peaks come in some twenty groups a window, as the model's
#: do, and the deviation of the prior about it for the model and for any other simulator.
USUAL_SHAPE, LINEAR_DOUBT, UNKNOWN_DOUBT = -0.175, 0.02, 0.1
_WINDOWS = 4096
#: Windows that stand for less than this in a return period are not run, and far less, not summed.
_TOO_RARE, _NEGLIGIBLE = 1e-4, 1e-12


@dataclass(frozen=True, eq=False)
class Run:
    """One condition, and what its seeds gave."""

    window: Conditions
    fit: Fit


def joined(parts: Sequence[Conditions]) -> Conditions:
    names = [field.name for field in fields(Conditions)]
    return Conditions(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


class Year:
    """The weighted windows of both states, among which runs are chosen."""

    def __init__(self, turbine: Turbine, storms: StormClimate, years: float) -> None:
        self.turbine, self.years = turbine, years
        states = [storm_windows(storms, turbine.rotor, state, _WINDOWS) for state in (True, False)]
        per_year = np.concatenate([state.per_year for state in states])
        kept = per_year > _NEGLIGIBLE
        self.conditions = joined([state.conditions for state in states])[kept]
        self.normals = np.concatenate([state.normals for state in states])[kept]
        self.per_year = per_year[kept]
        self.states = [self.conditions.producing == state for state in (True, False)]
        calm = self.conditions.wind_speed < turbine.rotor.cut_in
        self.runnable = (self.per_year * years > _TOO_RARE) & ~calm

    def first_batch(self, rng: np.random.Generator) -> Ints:
        """For each state, windows that lie far from each other, from a random start."""
        batch = []
        for state in self.states:
            rows = np.flatnonzero(state & self.runnable)
            points = coordinates(self.turbine, Parameters(), self.conditions[rows])
            some = rng.permutation(len(rows))[:100]
            distance = np.full(len(some), np.inf)
            for _ in range(FIRST_BATCH // 2):
                batch.append(rows[chosen := some[distance.argmax()]])
                distance = np.minimum(distance, ((points[some] - points[chosen]) ** 2).sum(axis=1))
        return np.array(batch)

    def level(self, maxima: Maxima, years: float, per_year: Floats | None = None) -> float:
        """That which is passed in one window in so many years."""
        counts = years * (self.per_year if per_year is None else per_year)
        # The highest level that one window passes once by itself lies a little below.
        alone = maxima.level(np.log(np.maximum(counts, 1e-300)))
        low = float(np.log(max(alone[counts > 1].max(initial=0.0), 1e-30))) - 0.5

        def excess(log_level: float) -> float:
            return float(np.log(maxima.exceeded(np.exp(log_level)) @ counts + 1e-300))

        high = low + 1
        while excess(low) < 0 and low > -100:
            low -= 1
        while excess(high) > 0:
            high += 1
        return float(np.exp(brentq(excess, low, high, xtol=1e-4)))

    def levels(self, maxima: Maxima, years: Floats, per_year: Floats | None = None) -> Floats:
        """The same for rising periods."""
        per_year = self.per_year if per_year is None else per_year
        low, high = (self.level(maxima, years[end], per_year) for end in (0, -1))
        levels = np.geomspace(0.999 * low, 1.001 * high, 12)
        return level_at(levels, maxima.exceeded(levels[:, None]) @ per_year, 1 / years)

    def shares(self, maxima: Maxima) -> Floats:
        """Each window's in the passages of the return level."""
        rates = maxima.exceeded(self.level(maxima, self.years)) * self.per_year
        return rates / rates.sum()


#: Of the kernel's variance and of each length, for logarithms of loads. A few dozen noisy points
#: cannot tell a length for each coordinate by themselves. The bounds lie four deviations out.
_VARIANCE, _LENGTH = (
    Hyperparameter(usual, usual * math.exp(-4 * spread), usual * math.exp(4 * spread), spread)
    for usual, spread in ((0.25**2, 1.2), (0.6, 0.6))
)
_WAVES = 200


class _Field:
    """A Gaussian process about a plane, which draws whole functions over thousands of points."""

    def __init__(self, points: Floats, values: Floats, noise: Floats, wanted: Floats) -> None:
        seen = Observations(points, values, noise + JITTER, Trend.plane(points, variance=1.0))
        priors = [_VARIANCE, *[_LENGTH] * points.shape[1]]
        self._kernel = Matern.of(likeliest(Matern.of, priors, seen, tolerance=1e-6))
        self._gain, self._noise = Process(self._kernel, seen).gain(wanted), noise
        self._plane = seen.trend.terms(np.concatenate([points, wanted]))

    def mean(self, values: Floats) -> Floats:
        return values.mean() + self._gain @ (values - values.mean())

    def errors(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws about the mean, (count, wanted): a draw of the prior, less what it would predict.

        There are too many points to factorise their covariance. So the prior is a sum of random
        waves, whose spectrum for this kernel is Student's.
        """
        points = self._plane[:, 1:]
        waves = rng.normal(size=(points.shape[1], _WAVES)) * self._kernel.rates[:, None]
        waves /= np.sqrt(rng.chisquare(5, _WAVES) / 5)
        phases = (points @ waves + rng.uniform(0, 2 * math.pi, _WAVES)).astype(np.float32)
        height = math.sqrt(2 * self._kernel.variance / _WAVES)
        basis = np.column_stack([height * np.cos(phases), self._plane])
        prior = basis @ rng.normal(size=(basis.shape[1], count))
        seen, wanted = np.split(prior, [len(self._noise)])
        seen += np.sqrt(self._noise)[:, None] * rng.normal(size=seen.shape)
        return (wanted - self._gain @ seen).T


class Estimate:
    """The law of the maxima in every window of a year, as far as the runs tell it."""

    def __init__(self, year: Year, runs: Sequence[Run], shape_doubt: float) -> None:
        self._year, self._means = year, np.array([run.fit.means for run in runs])
        fine = self._shapes = np.linspace(SHAPES[0], SHAPES[-1], 201)
        evidence = np.sum([run.fit.log_evidence for run in runs], axis=0)
        evidence = CubicSpline(SHAPES, np.maximum(evidence - evidence.max(), -1e3))(fine)
        self._chances = softmax(evidence - ((fine - USUAL_SHAPE) / shape_doubt) ** 2 / 2)
        self.shape = float(fine @ self._chances)
        nearest = np.abs(SHAPES - self.shape).argmin()
        noise = np.array([run.fit.variances[nearest] for run in runs])
        ran = joined([run.window for run in runs])
        self._fields = []
        for producing, state in zip((True, False), year.states, strict=True):
            rows = np.flatnonzero(ran.producing == producing)
            both = joined([ran[rows], year.conditions[state]])
            points, wanted = np.split(coordinates(year.turbine, Parameters(), both), [len(rows)])
            for part in range(2):
                values = self._means[rows, nearest, part]
                field = _Field(points, values, noise[rows, part], wanted)
                self._fields.append((field, part, rows, state))

    def shape_interval(self) -> list[float]:
        return np.interp([0.025, 0.975], np.cumsum(self._chances), self._shapes).tolist()

    def maxima(self, shape: float | None = None, errors: Floats | float = 0.0) -> Maxima:
        shape = self.shape if shape is None else shape
        shares = np.maximum(1 - np.abs(SHAPES - shape) / (SHAPES[1] - SHAPES[0]), 0.0)
        values = np.einsum("rsp,s->rp", self._means, shares)
        logs = np.zeros((2, len(self._year.per_year))) + errors
        for field, part, rows, state in self._fields:
            logs[part, state] += field.mean(values[rows, part])
        return from_middle(np.exp(logs[0]), np.exp(logs.sum(axis=0)), shape)

    def _draws(self, count: int, rng: np.random.Generator) -> Iterator[Maxima]:
        errors = np.empty((count, 2, len(self._year.per_year)))
        for field, part, _, state in self._fields:
            errors[:, part, state] = field.errors(count, rng)
        shapes = rng.choice(self._shapes, count, p=self._chances).tolist()
        return map(self.maxima, shapes, errors)

    def levels(self, years: Floats, draws: int, rng: np.random.Generator) -> Floats:
        """(best, low and high; rising periods). The last two bound 95 %.

        A draw's chance peaks raise its level, so the draws lie above the best estimate. The low end
        is at least as far below that as it is below their median.
        """
        drawn = [self._year.levels(maxima, years) for maxima in self._draws(draws, rng)]
        low, median, high = np.quantile(drawn, (0.025, 0.5, 0.975), axis=0)
        maxima = self.maxima()
        best = np.array([self._year.level(maxima, period) for period in years])
        return np.array([best, low * np.minimum(best / median, 1.0), high])

    def next_batch(self, count: int, rng: np.random.Generator) -> Ints:
        """For each run, draw a law and then a window by its share in that law's return level.

        So runs go where the level comes from, and where it might for all that is known.
        """
        batch: list[int] = []
        for maxima in self._draws(count, rng):
            shares = (self._year.shares(maxima) + 1e-100) * self._year.runnable
            shares[batch] = 0.0
            batch.append(int(rng.choice(len(shares), p=shares / shares.sum())))
        return np.array(batch)
