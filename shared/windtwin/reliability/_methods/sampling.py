"""Weighted samples of the failure domain, by importance sampling and by subset simulation.

Importance sampling draws randomised Sobol' points, about design points or from a learned law.
Subset simulation (Au and Beck) finds a small probability as a product of tenths.

Chains move by Papaioannou's adaptive conditional sampling, which works in any dimension. The usual
formula for the error leaves out the correlation between levels, so whole runs are repeated instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from windtwin.core.arrays import Floats, Ints
from windtwin.core.errors import InputError
from windtwin.reliability._methods.mixture import Bell, fitted, log_ratio, refitted, scaled
from windtwin.reliability._methods.space import Space, even_normals


@dataclass(frozen=True, eq=False)
class Sample:
    """It comes in independent sets, whose scatter gives the error whatever went on inside them."""

    #: Those that failed, in standard normal space.
    points: Floats
    #: They add up to the probability.
    weights: Floats
    set_of: Ints
    sets: int
    #: How many points were drawn, failed or not.
    drawn: int

    @cached_property
    def probability(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def shares(self) -> Floats:
        return self.weights / self.probability

    @cached_property
    def cov(self) -> float:
        return self.error_of(self.shares) if self.probability else math.inf

    @property
    def effective_size(self) -> float:
        """How many points of equal weight it is worth."""
        return float(1 / (self.shares @ self.shares)) if self.probability else 0.0

    @property
    def waste(self) -> float:
        """Points drawn for each effective one."""
        return self.drawn / self.effective_size if self.probability else math.inf

    @property
    def student(self) -> float:
        """Standard errors to either end of a 95 % interval."""
        return float(stdtrit(self.sets - 1, 0.975))

    def error_of(self, terms: Floats) -> float:
        """The standard error of a sum with one term a point.

        Even sets can agree by chance, so it is never less than what one point more would change.
        """
        totals = np.bincount(self.set_of, terms, self.sets)
        scatter = math.dist(totals.tolist(), [totals.sum() / self.sets] * self.sets)
        return math.hypot(scatter * math.sqrt(self.sets / (self.sets - 1)), np.abs(terms).max() / 2)


def refuse_undefined(undefined: float, probability: float, example: Floats) -> None:
    """A limit state may be NaN only where that cannot matter."""
    if undefined > 1e-3 * probability:
        raise InputError(
            f"The limit state is NaN with a probability of about {undefined:.1g}, for example at "
            f"{example[:8].tolist()}. Return a number there, negative if it fails."
        )


SETS = 16
#: Points in a set: the fewest, and while a mixture is learned.
FEWEST, LEARNING = 128, 1024
_MOST_POINTS, _MOST_NUMBERS, _NUMBERS_AT_ONCE = 1 << 21, 1 << 25, 1 << 21
_ROUNDS, _CLUSTERS = 4, 8


def about(landmarks: Floats) -> list[Bell]:
    """A unit bell on each, and wide ones on the origin for whatever the search has missed."""
    squares, dimensions = np.vecdot(landmarks, landmarks).tolist(), landmarks.shape[1]
    ranked = sorted(squares)
    shares = [math.exp((ranked[0] - square) / 2) + 0.02 / len(squares) for square in squares]
    near, reaches = 7 / 8 / sum(shares), sorted({ranked[0], ranked[len(ranked) // 2], ranked[-1]})
    widths = [math.sqrt(1 + reach / dimensions) for reach in reaches]
    return [Bell(share * near, point) for share, point in zip(shares, landmarks, strict=True)] + [
        Bell(1 / 8 / len(widths), np.zeros(dimensions), width) for width in widths
    ]


def draw(space: Space, bells: Sequence[Bell], count: int, rng: np.random.Generator) -> Sample:
    """About `count` points in each set. Every bell gets its share of them, and at least one."""
    counts = [max(1, round(bell.share * count)) for bell in bells]
    bells = [replace(bell, share=n / sum(counts)) for bell, n in zip(bells, counts, strict=True)]
    drawn = SETS * sum(counts)
    together = SETS if drawn * space.dimensions <= _NUMBERS_AT_ONCE else 1
    parts = []
    for first in range(0, SETS, together):
        # Any stretch of a Sobol' sequence is even in itself.
        points, start = even_normals(rng, together, sum(counts), space.dimensions), 0
        for bell, own in zip(bells, counts, strict=True):
            points[:, start : start + own] = bell.place(points[:, start : start + own])
            start += own
        values = space(points).ravel()
        rows = (~(values >= 0)).nonzero()[0]
        parts.append(
            (
                points.reshape(len(values), -1).take(rows, axis=0),
                values[rows] < 0,
                first + rows // sum(counts),
            )
        )
    points, failed, set_of = (
        map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
    )
    weights = np.exp(log_ratio(bells, points)) / drawn
    if not failed.all():
        example = space.physical(points[~failed])[weights[~failed].argmax()]
        refuse_undefined(weights[~failed].sum(), weights[failed].sum(), example)
        points, weights, set_of = points[failed], weights[failed], set_of[failed]
    return Sample(points, weights, set_of, SETS, drawn)


def draw_enough(
    space: Space, bells: Sequence[Bell], pilot: Sample, cov: float, rng: np.random.Generator
) -> Sample:
    """A sample that falls short only sets the next one's size, so its luck is not carried on."""
    most = min(_MOST_POINTS, _MOST_NUMBERS // space.dimensions) // SETS
    sample = pilot
    while sample.cov > cov:
        wanted = sample.drawn / SETS * np.clip(1.3 * (sample.cov / cov) ** 2, 1, 64)
        count = min(1 << math.ceil(math.log2(wanted) - 0.1), most)
        sample = draw(space, bells, count, rng)
        if count == most:
            break
    return sample


def learn(
    space: Space, guards: list[Bell], failing: Floats, rng: np.random.Generator
) -> list[Bell]:
    """Fits a mixture to the failure domain, by the cross-entropy method.

    It starts from `guards` and from a sample of the domain. The guards keep a share to the end.
    """
    bells = scaled(guards, 0.5) + scaled(_clusters(failing, rng), 0.5)
    for _ in range(_ROUNDS):
        sample = draw(space, _guarded(bells, guards), LEARNING, rng)
        if sample.probability:
            bells = refitted(bells, sample.points, sample.shares)
    return _guarded(bells, guards)


def _guarded(bells: list[Bell], guards: list[Bell]) -> list[Bell]:
    # The root gives a rare mode enough points to be fitted, and its weight to be trusted.
    bells = [replace(bell, share=math.sqrt(bell.share)) for bell in bells]
    wider = [bell.widened() for bell in bells]
    return scaled(scaled(bells, 0.45) + scaled(wider, 0.35) + scaled(guards, 0.2), 1.0)


def _clusters(points: Floats, rng: np.random.Generator) -> list[Bell]:
    """A bell for them all, and one for the neighbours of each of a few that lie far apart."""
    if not len(points):
        return []
    distances = [((points - rng.choice(points)) ** 2).sum(axis=1)]
    for _ in range(_CLUSTERS - 1):
        furthest = points[np.min(distances, axis=0).argmax()]
        distances.append(((points - furthest) ** 2).sum(axis=1))
    nearest = np.argmin(distances, axis=0)
    groups = [points] + [points[nearest == k] for k in np.unique(nearest)]
    bells = (fitted(group, np.ones(len(group))) for group in groups)
    return [bell for bell in bells if bell]


_CHAINS, _STEPS = 1000, 10
_MOST_LEVELS, _ACCEPTANCE = 30, 0.44
_FEWEST_RUNS, _MOST_CHAIN_POINTS, _MOST_CHAIN_NUMBERS = 10, 4_000_000, 200_000_000


@dataclass(frozen=True, eq=False)
class Descent:
    """One run."""

    failing: Floats
    #: The probability that each point of the last level stands for.
    weight: float

    @property
    def probability(self) -> float:
        return self.weight * len(self.failing)


def descend(space: Space, rng: np.random.Generator, chains: int = _CHAINS) -> Descent:
    points = rng.standard_normal((chains * _STEPS, space.dimensions))
    values, weight, stride = space(points), 1 / len(points), 0.6
    if (undefined := np.isnan(values)).any():
        refuse_undefined(
            undefined.mean(), (values < 0).mean(), space.physical(points[undefined])[0]
        )
    for _ in range(_MOST_LEVELS):
        level = np.partition(values, chains)[chains]
        inside = np.flatnonzero(values < level)
        if level < 0 or not len(inside):
            break
        # Ties leave fewer than a tenth below the level.
        weight *= len(inside) / len(values)
        seeds = np.resize(rng.permutation(inside), chains)
        points, values, stride = _wander(space, points[seeds], values[seeds], level, stride, rng)
        if level == 0:
            break
    return Descent(points[values < 0], weight)


def _wander(
    space: Space, at: Floats, value: Floats, level: float, stride: float, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    points, values = [], []
    for step in range(1, _STEPS + 1):
        trial = math.sqrt(1 - stride**2) * at + stride * rng.standard_normal(at.shape)
        moved = (there := space(trial)) < level
        points.append(at := np.where(moved[:, None], trial, at))
        values.append(value := np.where(moved, there, value))
        stride = min(1.0, stride * math.exp((moved.mean() - _ACCEPTANCE) / math.sqrt(step)))
    return np.concatenate(points), np.concatenate(values), stride


def subset_simulation(space: Space, cov: float, rng: np.random.Generator) -> Sample:
    before = space.evaluations
    runs = [descend(space, rng) for _ in range(_FEWEST_RUNS)]
    first, cost = _pooled(runs, 0), (space.evaluations - before) / len(runs)
    affordable = min(_MOST_CHAIN_POINTS, _MOST_CHAIN_NUMBERS / space.dimensions) / cost
    if first.probability:
        wanted = min(1.3 * len(runs) * (first.cov / cov) ** 2, affordable)
        runs += [descend(space, rng) for _ in range(len(runs), math.ceil(wanted))]
    return _pooled(runs, space.evaluations - before)


def _pooled(runs: list[Descent], drawn: int) -> Sample:
    set_of = np.repeat(np.arange(len(runs)), [len(run.failing) for run in runs])
    weights = np.array([run.weight for run in runs])[set_of] / len(runs)
    return Sample(np.concatenate([run.failing for run in runs]), weights, set_of, len(runs), drawn)
