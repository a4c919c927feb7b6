"""Subset simulation (Au and Beck): a small probability as a product of tenths.

Chains move by Papaioannou's adaptive conditional sampling, which works in any dimension. The usual
formula for the error leaves out the correlation between levels, so whole runs are repeated instead.
"""

import math
from dataclasses import dataclass

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.reliability._sample import Sample, refuse_undefined
from windtwin.reliability._space import Space

_CHAINS, _STEPS = 1000, 10
_MOST_LEVELS, _ACCEPTANCE = 30, 0.44
_FEWEST_RUNS, _MOST_POINTS, _MOST_NUMBERS = 10, 4_000_000, 200_000_000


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
    affordable = min(_MOST_POINTS, _MOST_NUMBERS / space.dimensions) / cost
    if first.probability:
        wanted = min(1.3 * len(runs) * (first.cov / cov) ** 2, affordable)
        runs += [descend(space, rng) for _ in range(len(runs), math.ceil(wanted))]
    return _pooled(runs, space.evaluations - before)


def _pooled(runs: list[Descent], drawn: int) -> Sample:
    set_of = np.repeat(np.arange(len(runs)), [len(run.failing) for run in runs])
    weights = np.array([run.weight for run in runs])[set_of] / len(runs)
    return Sample(np.concatenate([run.failing for run in runs]), weights, set_of, len(runs), drawn)
