"""FORM: the point of the failure surface that lies nearest the origin of standard normal space.

The search is sequential quadratic programming. Its first step is that of Hasofer, Lind, Rackwitz
and Fiessler; later ones learn the curvature, on which that step alone would swing for ever. Many
starts move together, at two calls of the limit state a step.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from windtwin._arrays import Floats, Mask
from windtwin._errors import InputError
from windtwin.reliability._space import Inputs, LimitState, Space

_MOST_STEPS, _LONGEST_STEP, _PROBE = 60, 8.0, 1e-4
_SHARES = np.array([1.0, 0.5, 0.25, 0.1, 0.03, 1e-2, 1e-3])
#: Distances from the surface, and from its normal through the origin.
_OFF_SURFACE, _OFF_NORMAL = 1e-6, 3e-4
#: A search that can get no further, as on an interpolated table, is allowed this many times more.
_SLACK = 100.0


@dataclass(frozen=True, eq=False)
class Form:
    #: In standard normal space.
    point: Floats
    #: The surface's unit normal there, towards failure. Zero where the limit state is flat.
    direction: Floats
    converged: bool
    evaluations: int

    @property
    def beta(self) -> float:
        """The reliability index. It is negative where the origin fails."""
        return float(self.direction @ self.point)

    @property
    def probability(self) -> float:
        return float(ndtr(-self.beta))

    @property
    def importance(self) -> Floats:
        return self.direction**2


def form(limit_state: LimitState, dimensions: Inputs, start: Floats | None = None) -> Form:
    """One search, from `start` in standard normal space. Use it only if it `converged`."""
    space = Space(limit_state, dimensions)
    first = np.zeros(space.dimensions) if start is None else np.asarray(start, np.float64)
    if first.shape != (space.dimensions,) or not np.isfinite(first).all():
        raise InputError(f"The start must be {space.dimensions} finite numbers, not {start}.")
    return search(space, first[None])[0]


def search(space: Space, starts: Floats) -> list[Form]:
    """A search from each row."""
    points, directions = starts.copy(), np.zeros_like(starts)
    converged, rows = np.zeros(len(starts), np.bool_), np.arange(len(starts))
    inverse = np.tile(np.eye(space.dimensions), (len(starts), 1, 1))
    with np.errstate(all="ignore"):
        value, slope = _linearised(space, points)
        for _ in range(_MOST_STEPS):
            here = points[rows]
            directions[rows], misfit = _misfit(here, value, slope)
            converged[rows] = misfit < _SLACK
            if not (going := misfit >= 1).any():
                break
            step, multiplier = _step(here, value, slope, inverse)
            step, gained = _shortened(space, here, value, np.nan_to_num(step), multiplier)
            if not (going := going & gained).any():
                break
            rows, step, before = rows[going], step[going], slope[going]
            points[rows] += step
            converged[rows] = False
            value, slope = _linearised(space, points[rows])
            turn = step + multiplier[going, None] * (slope - before)
            inverse = _learned(inverse[going], step, turn)
    ends = zip(points, np.nan_to_num(directions), converged.tolist(), strict=True)
    return [Form(*end, space.evaluations) for end in ends]


def _dot(left: Floats, right: Floats) -> Floats:
    return (left * right).sum(axis=-1)


def _linearised(space: Space, points: Floats) -> tuple[Floats, Floats]:
    size = space.dimensions
    probes = _PROBE * (np.eye(2 * size + 1, size, -1) - np.eye(2 * size + 1, size, -size - 1))
    values = space(points[:, None] + probes)
    return values[:, 0], (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * _PROBE)


def _misfit(points: Floats, value: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """The normals, and how many tolerances each point is from a design point: NaN where flat."""
    steepness = np.sqrt(_dot(slope, slope))
    normal = -slope / steepness[:, None]
    aside = points - _dot(points, normal)[:, None] * normal
    off_surface, off_normal = np.abs(value) / steepness, np.sqrt(_dot(aside, aside))
    misfit = np.maximum(off_surface / _OFF_SURFACE, off_normal / _OFF_NORMAL)
    return normal, np.where(np.isfinite(steepness), misfit, np.nan)


def _step(points: Floats, value: Floats, slope: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """To the linearised surface, and along it. Also Lagrange's multiplier."""
    inward, across = _dot(inverse, points[:, None]), _dot(inverse, slope[:, None])
    multiplier = (value - _dot(slope, inward)) / _dot(slope, across)
    step = -inward - multiplier[:, None] * across
    return step * np.minimum(1, _LONGEST_STEP / np.sqrt(_dot(step, step)))[:, None], multiplier


def _shortened(
    space: Space, points: Floats, value: Floats, step: Floats, multiplier: Floats
) -> tuple[Floats, Mask]:
    """The longest share of each step that lowers the merit, and whether any does."""
    trials = points[:, None] + _SHARES[:, None] * step[:, None]
    penalty = 2 * np.abs(multiplier)
    merit = _dot(trials, trials) / 2 + penalty[:, None] * np.abs(space(trials))
    lower = merit < (_dot(points, points) / 2 + penalty * np.abs(value))[:, None]
    return _SHARES[lower.argmax(axis=1), None] * step, lower.any(axis=1)


def _learned(inverse: Floats, step: Floats, turn: Floats) -> Floats:
    """The BFGS update. It starts afresh where the curvature is not clearly positive."""
    curvature, mapped = _dot(step, turn), _dot(inverse, turn[:, None])
    scaled = step / curvature[:, None]
    half = (curvature + _dot(turn, mapped))[:, None] / 2 * scaled - mapped
    change = scaled[:, :, None] * half[:, None]
    sound = (curvature > 0.01 * _dot(step, step)) & (curvature > 1e-3 * _dot(turn, turn))
    updated = inverse + change + change.transpose(0, 2, 1)
    return np.where(sound[:, None, None], updated, np.eye(step.shape[1]))
