"""Importance sampling on randomised Sobol' points: about design points, or from a learned law."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.reliability._mixture import Bell, fitted, log_ratio, refitted, scaled
from windtwin.reliability._sample import Sample, refuse_undefined
from windtwin.reliability._space import Space, even_normals

SETS = 16
#: Points in a set: the fewest, and while a mixture is learned.
FEWEST, LEARNING = 128, 1024
_MOST_POINTS, _MOST_NUMBERS, _NUMBERS_AT_ONCE = 1 << 21, 1 << 25, 1 << 21
_LESSONS, _CLUSTERS = 4, 8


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
    for _ in range(_LESSONS):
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
