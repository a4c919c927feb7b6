"""How often events pass each stress, from real runs that a Gaussian process has chosen.

The process is learned where the rare peaks come from (HIPERWIND D4.2, section 5.4).

The paper fixes one turbulent wind, and its answer is that wind's. Here each run has its own. So the
peak is random: its logarithm has a mean and a scatter, and each gets a process.

The process steers importance sampling, so if it is wrong the interval widens and the estimate stays
unbiased. It cannot tell which turbulence and which waves do harm, and the rarest peaks need those
too. So subset simulation carries on from the highest runs, and moves every random number of theirs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, ndtr, polygamma, stdtrit

from windtwin.core._gaussian_process import (
    Hyperparameter,
    Matern,
    Observations,
    Process,
    interpolant,
    likeliest,
)
from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.studies.design._event_kinds import VARIABLES, Candidates, EventLaw
from windtwin.studies.design._transient import PHASES, Transient

#: From events' standard normals to the logarithm of each one's peak.
Simulator = Callable[[Floats], Floats]

SEEDS = 6
_FIRST, _BATCH, _BATCHES, _SHORTLIST = 48, 24, 3, 400
#: The peaks to learn are those that these shares of the events pass.
_SHARES = np.array([0.1, 1e-2, 1e-3, 1e-4])
_SCATTER_LENGTH = 4.0
#: Of the mean's kernel.
_VARIANCE, _LENGTH = Hyperparameter(0.1, 1e-3, 10), Hyperparameter(3, 0.5, 50)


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
    def __init__(self, features: Floats, runs: Floats, kernel: Matern | None = None) -> None:
        """`runs` is (points, SEEDS). Without a `kernel`, the likeliest is found."""
        self.features, half, inputs = features, (SEEDS - 1) / 2, features.shape[1]
        # The logarithm of a sample's variance has a known bias and a known noise.
        logs = np.log(runs.var(axis=1, ddof=1) + 1e-8) - digamma(half) + np.log(half)
        smooth = Matern(1.0, np.full(inputs, 1 / _SCATTER_LENGTH))
        self._log_variance = Process(smooth, Observations(features, logs, polygamma(1, half)))
        seen = Observations(features, runs.mean(axis=1), self._scatter(features) ** 2 / SEEDS)
        priors = [_VARIANCE, *[_LENGTH] * inputs]
        self.kernel = kernel or Matern.of(likeliest(Matern.of, priors, seen, tolerance=1e-9))
        self._peak = Process(self.kernel, seen)

    def _scatter(self, features: Floats) -> Floats:
        return np.exp(self._log_variance.mean(features) / 2)

    def forecast(self, pool: Candidates) -> Forecast:
        mean, doubt = self._peak.mean(pool.features), self._peak.deviation(pool.features)
        return Forecast(mean, self._scatter(pool.features), doubt, pool.per_year)

    def next_batch(self, pool: Candidates) -> Ints:
        forecast = self.forecast(pool)
        worth = forecast.worth(forecast.ladder())
        best = np.argsort(-worth, kind="stable")[:_SHORTLIST]
        seen, rates = self._peak.seen, self.kernel.rates
        # The doubt of a plane is added, which sends runs to the edges, where the rare peaks are.
        planar = interpolant(seen.points * rates, seen.values, seen.noise / self.kernel.variance)
        return best[planar.most_telling(pool.features[best] * rates, worth[best] ** 0.5, _BATCH)]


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


SETS = 10
#: Candidates for each run, and the share of the runs that go where events are common.
_CHOICE, _UNSTEERED = 4, 0.1
#: A level leaves about one run in so many above it. Each of those then takes as many steps.
_STEPS, _ACCEPTANCE, _MOST_LEVELS = 10, 0.25, 12
#: Levels rise until the last is passed less often than this in a year.
_RAREST = 0.01
_RESAMPLES = 100


@dataclass(frozen=True, eq=False)
class Peaks:
    """Runs in independent sets."""

    #: The standard normals that each was made from.
    normals: Floats
    #: Bending stress in MPa, (runs, welds).
    bending_mpa: Floats
    #: How many events of a year each stands for.
    per_year: Floats
    set_of: Ints

    def part(self, rows: Mask) -> "Peaks":
        """Without the phases, which are most of its size."""
        normals = self.normals[rows, :VARIABLES]
        return Peaks(normals, self.bending_mpa[rows], self.per_year[rows], self.set_of[rows])

    @classmethod
    def of_all(cls, parts: Sequence["Peaks"]) -> "Peaks":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def estimate(self, peak: Floats, figures: Callable[[Floats, Floats], Floats]) -> Floats:
        """Positive figures as rows of value, low and high (95 %), by a bootstrap over the sets.

        `figures` takes the peaks, highest first, and how often a year each is reached.
        """
        order = np.argsort(-peak)
        peak, per_year, set_of = peak[order], self.per_year[order], self.set_of[order]
        shares = np.random.default_rng(0).dirichlet(np.ones(SETS), _RESAMPLES)
        again = [figures(peak, np.cumsum(per_year * SETS * share[set_of])) for share in shares]
        error = np.log(again).std(axis=0) * math.sqrt((SETS + 1) / (SETS - 1))
        value, reach = figures(peak, np.cumsum(per_year)), np.exp(stdtrit(SETS - 1, 0.975) * error)
        return np.column_stack([value, value / reach, value * reach])


def passed_once_in(years: Sequence[float], peaks: Floats, rates: Floats) -> Floats:
    """Next to nothing, if the events themselves come less often."""
    return np.interp(1 / np.array(years), rates, peaks, right=1e-9)


@dataclass(frozen=True, eq=False)
class Sampled:
    peaks: Peaks
    #: The process's own view, of the logarithm of the worst weld's share of its capacity.
    forecast: Forecast
    learning_runs: int
    #: Steps of a chain that stay where they are count too.
    sampling_runs: int


@dataclass(frozen=True, eq=False)
class Sampler:
    transient: Transient
    law: EventLaw
    rng: np.random.Generator

    def bending_mpa(self, normals: Floats) -> Floats:
        events, phases = self.law.events(normals[:, :VARIABLES]), normals[:, VARIABLES:]
        per_nm = [weld.mpa_per_nm for weld in self.transient.turbine.welds]
        return self.transient.peak_moments(events, phases) * per_nm

    def with_phases(self, normals: Floats) -> Floats:
        return np.hstack([normals, self.rng.standard_normal((len(normals), PHASES))])

    def sample(self, capacity_mpa: Floats, runs: int) -> Sampled:
        """With so many `runs` at each level."""

        def simulator(normals: Floats) -> Floats:
            return np.log((self.bending_mpa(self.with_phases(normals)) / capacity_mpa).max(axis=1))

        process = learn(simulator, pool := self.law.candidates(4096, self.rng))
        forecast = process.forecast(pool)
        levels = self._descend(self._steered(process, forecast.ladder(), runs // SETS))
        learning = SEEDS * len(process.features)
        return Sampled(Peaks.of_all(levels), forecast, learning, runs * len(levels))

    def _steered(self, process: PeakProcess, ladder: Floats, each: int) -> Peaks:
        chosen, per_year = [], []
        for _ in range(SETS):
            pool = self.law.candidates(_CHOICE * each, self.rng)
            common = pool.per_year / pool.per_year.sum()
            chance = (1 - _UNSTEERED) * process.forecast(pool).worth(ladder) + _UNSTEERED * common
            chosen.append(pool.normals[rows := self._in_proportion(chance, each)])
            per_year.append(pool.per_year[rows] / chance[rows] / (each * SETS))
        normals, set_of = self.with_phases(np.vstack(chosen)), np.repeat(np.arange(SETS), each)
        return Peaks(normals, self.bending_mpa(normals), np.concatenate(per_year), set_of)

    def _in_proportion(self, weights: Floats, count: int) -> Ints:
        marks = (np.arange(count) + self.rng.random()) / count * weights.sum()
        return np.searchsorted(np.cumsum(weights)[:-1], marks, side="right")

    def _descend(self, peaks: Peaks) -> list[Peaks]:
        """The runs between each level and the next."""
        # Each weld counts against its own high stress, so that the tails of all are reached.
        usual = np.quantile(peaks.bending_mpa, 0.9, axis=0) + 1e-9
        strata: list[Peaks] = []
        chains, stride = len(peaks.per_year) // SETS // _STEPS, 0.5
        while peaks.per_year.sum() > _RAREST and len(strata) < _MOST_LEVELS:
            score = (peaks.bending_mpa / usual).max(axis=1)
            if not (above := score > (level := _next_level(score, peaks.per_year))).any():
                break
            strata.append(peaks.part(~above))
            peaks, stride = self._wander(self._seeds(peaks, above, chains), usual * level, stride)
        return [*strata, peaks.part(peaks.per_year > 0)]

    def _seeds(self, peaks: Peaks, above: Mask, chains: int) -> Peaks:
        """Each set goes on from its own runs, with its own weight."""
        weights = [
            peaks.per_year * above * (peaks.set_of == k) for k in np.unique(peaks.set_of[above])
        ]
        rows = np.concatenate([self._in_proportion(own, chains) for own in weights])
        per_year = np.repeat([own.sum() / chains for own in weights], chains)
        return Peaks(peaks.normals[rows], peaks.bending_mpa[rows], per_year, peaks.set_of[rows])

    def _wander(self, seeds: Peaks, floor_mpa: Floats, stride: float) -> tuple[Peaks, float]:
        """Metropolis steps about the seeds' own centre. Steps about the origin would be tiny."""
        at, bending, visited = seeds.normals.copy(), seeds.bending_mpa.copy(), []
        centre, width = _bell(seeds)

        def log_ratio(normals: Floats) -> Floats:
            return (((normals - centre) / width) ** 2 - normals**2).sum(axis=1) / 2

        for _ in range(_STEPS):
            noise = stride * width * self.rng.standard_normal(at.shape)
            trial = centre + math.sqrt(1 - stride**2) * (at - centre) + noise
            gain = log_ratio(trial) - log_ratio(at) + self.rng.exponential(size=len(at))
            if len(rows := np.flatnonzero(gain > 0)):
                inside = ((there := self.bending_mpa(trial[rows])) > floor_mpa).any(axis=1)
                rows = rows[inside]
                at[rows], bending[rows] = trial[rows], there[inside]
            visited.append(Peaks(at.copy(), bending.copy(), seeds.per_year / _STEPS, seeds.set_of))
            stride = min(1.0, stride * math.exp(len(rows) / len(at) - _ACCEPTANCE))
        return Peaks.of_all(visited), stride


def _bell(seeds: Peaks) -> tuple[Floats, Floats]:
    """Their centre, as far as the sets agree on it, and a width that leaves room round them."""
    sets = np.unique(seeds.set_of)
    means = np.array([seeds.normals[seeds.set_of == k].mean(axis=0) for k in sets])
    mean, noise = means.mean(axis=0), means.var(axis=0) / max(len(sets) - 1, 1)
    centre = mean * np.maximum(1 - 3 * noise / (mean**2 + 1e-12), 0)
    return centre, np.clip(1.4 * np.sqrt(((seeds.normals - centre) ** 2).mean(axis=0)), 0.3, 1)


def _next_level(score: Floats, per_year: Floats) -> float:
    """The highest with a tenth as many effective runs above it, or a tenth of the events."""
    order = np.argsort(-score)
    rates = np.cumsum(per_year[order])
    enough = rates**2 >= len(score) / _STEPS * np.cumsum(per_year[order] ** 2)
    return float(score[order[(enough | (rates > rates[-1] / _STEPS)).argmax()]])
