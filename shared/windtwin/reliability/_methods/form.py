"""FORM: the point of the failure surface that lies nearest the origin of standard normal space.

The search is sequential quadratic programming. Its first step is that of Hasofer, Lind, Rackwitz
and Fiessler; later ones learn the curvature, on which that step alone would swing for ever. Many
starts move together, mostly at one call of the limit state a step.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from windtwin.core.arrays import Floats, Mask
from windtwin.core.errors import InputError
from windtwin.reliability._methods.space import Inputs, LimitState, Space

_MOST_STEPS, _LONGEST_STEP, _PROBE = 60, 8.0, 1e-4
#: Distances from the surface, and from its normal through the origin.
_OFF_SURFACE, _OFF_NORMAL = 1e-5, 3e-4
_SHARES = np.array([0.5, 0.25, 0.1, 0.03, 1e-2, 1e-3])
#: A search that can get no further, as on an interpolated table, is allowed this many times more.
_SLACK = 100.0


class _At(NamedTuple):
    """The limit state and its gradient, a row for each search."""

    points: Floats
    value: Floats
    slope: Floats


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
    ends: dict[int, tuple[Floats, Floats, bool]] = {}
    rows, inverse = np.arange(len(starts)), np.eye(space.dimensions)[None].repeat(len(starts), 0)
    with np.errstate(all="ignore"):
        here = _linearised(space, starts.copy())
        stuck = np.zeros(len(starts), np.bool_)
        for steps_left in range(_MOST_STEPS, -1, -1):
            states = list(zip(_misfits(here).tolist(), stuck.tolist(), strict=True))
            going = [misfit >= 1 and not is_stuck and steps_left > 0 for misfit, is_stuck in states]
            if not all(going):
                for i, (misfit, _) in enumerate(states):
                    if not going[i]:
                        ends[rows[i]] = _end(here.points[i], here.slope[i], misfit)
                if not any(going):
                    break
                rows, inverse, here = rows[going], inverse[going], _At(*(x[going] for x in here))
            step, multiplier = _steps(here, inverse)
            there, stuck = _advanced(space, here, step, multiplier)
            here, inverse = there, _learned(inverse, here, there, multiplier)
    return [Form(*ends[row], space.evaluations) for row in range(len(starts))]


def _end(point: Floats, slope: Floats, misfit: float) -> tuple[Floats, Floats, bool]:
    facing = slope / -math.sqrt(slope @ slope) if misfit < math.inf else np.zeros(len(point))
    return point, facing, misfit < _SLACK


def _linearised(space: Space, points: Floats) -> _At:
    values = space(points[:, None] + _probes(space.dimensions))
    up, down = values[:, 1 : 1 + space.dimensions], values[:, 1 + space.dimensions :]
    return _At(points, values[:, 0].copy(), (up - down) / (2 * _PROBE))


@lru_cache(maxsize=4)
def _probes(size: int) -> Floats:
    return _PROBE * (np.eye(2 * size + 1, size, -1) - np.eye(2 * size + 1, size, -size - 1))


def _misfits(at: _At) -> Floats:
    """How many tolerances each point is from a design point: NaN where the limit state is flat."""
    squares = np.vecdot(at.slope, at.slope)
    aside = at.points - (np.vecdot(at.points, at.slope) / squares)[:, None] * at.slope
    off_surface = np.abs(at.value) / (np.sqrt(squares) * _OFF_SURFACE)
    return np.maximum(off_surface, np.sqrt(np.vecdot(aside, aside)) / _OFF_NORMAL)


def _steps(at: _At, inverse: Floats) -> tuple[Floats, Floats]:
    """To the linearised surface, and along it. Also Lagrange's multipliers."""
    back, across = np.vecdot(inverse, at.points[:, None]), np.vecdot(inverse, at.slope[:, None])
    multiplier = (at.value - np.vecdot(at.slope, back)) / np.vecdot(at.slope, across)
    step = -(back + multiplier[:, None] * across)
    share = np.minimum(1.0, _LONGEST_STEP / np.sqrt(np.vecdot(step, step)))
    return np.where(np.isfinite(step), step * share[:, None], 0.0), multiplier


def _merit(points: Floats, value: Floats, multiplier: Floats) -> Floats:
    return np.vecdot(points, points) / 2 + 2 * np.abs(multiplier * value)


def _learned(inverse: Floats, here: _At, there: _At, multiplier: Floats) -> Floats:
    """The BFGS update. It starts afresh where the curvature is not clearly positive."""
    move = there.points - here.points
    turn = move + multiplier[:, None] * (there.slope - here.slope)
    bent, curvature = np.vecdot(inverse, turn[:, None]), np.vecdot(move, turn)
    sound = curvature > np.maximum(0.01 * np.vecdot(move, move), 1e-3 * np.vecdot(turn, turn))
    stretch = (1 + np.vecdot(turn, bent) / curvature) / 2
    half = move[:, :, None] * ((stretch[:, None] * move - bent) / curvature[:, None])[:, None]
    return np.where(sound[:, None, None], inverse + half + half.mT, np.eye(move.shape[1]))


def _advanced(space: Space, at: _At, step: Floats, multiplier: Floats) -> tuple[_At, Mask]:
    """By the longest share of each step that lowers the merit, and where none does."""
    there, merit = _linearised(space, at.points + step), _merit(at.points, at.value, multiplier)
    stuck = ~(_merit(there.points, there.value, multiplier) < merit)
    if len(rows := stuck.nonzero()[0]):
        trials = at.points[rows, None] + _SHARES[:, None] * step[rows, None]
        worse = ~(_merit(trials, space(trials), multiplier[rows, None]) < merit[rows, None])
        stuck[rows] = worse.all(axis=1)
        shares = _SHARES[worse.argmin(axis=1)] * ~stuck[rows]
        shorter = _linearised(space, at.points[rows] + shares[:, None] * step[rows])
        for whole, part in zip(there, shorter, strict=True):
            whole[rows] = part
    return there, stuck
