"""FORM: the point of the failure surface that lies nearest the origin of standard normal space.

The search is sequential quadratic programming. Its first step is that of Hasofer, Lind, Rackwitz
and Fiessler; later ones learn the curvature, on which that step alone would swing for ever. Many
starts move together, mostly at one call of the limit state a step.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from windtwin._arrays import Floats, Mask
from windtwin._errors import InputError
from windtwin.reliability._space import Inputs, LimitState, Space

_MOST_STEPS, _LONGEST_STEP, _PROBE = 60, 8.0, 1e-4
_SHARES = np.array([0.5, 0.25, 0.1, 0.03, 1e-2, 1e-3])
#: Distances from the surface, and from its normal through the origin.
_OFF_SURFACE, _OFF_NORMAL = 1e-5, 3e-4
#: A search that can get no further, as on an interpolated table, is allowed this many times more.
_SLACK = 100.0
_dot = np.vecdot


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
    rows, inverse = np.arange(len(starts)), np.tile(np.eye(space.dimensions), (len(starts), 1, 1))
    with np.errstate(all="ignore"):
        here = _linearised(space, starts)
        stuck = np.zeros(len(starts), np.bool_)
        for steps_left in range(_MOST_STEPS, -1, -1):
            normal, misfit = _misfit(here)
            if not (going := (misfit >= 1) & ~stuck & (steps_left > 0)).all():
                for i in np.flatnonzero(~going):
                    facing = normal[i] if misfit[i] < np.inf else np.zeros(space.dimensions)
                    ends[rows[i]] = here.points[i], facing, bool(misfit[i] < _SLACK)
                if not going.any():
                    break
                rows, inverse, here = rows[going], inverse[going], _At(*(x[going] for x in here))
            step, multiplier = _step(here, inverse)
            there, stuck = _advanced(space, here, step, 2 * np.abs(multiplier))
            step = there.points - here.points
            turn = step + multiplier[:, None] * (there.slope - here.slope)
            here, inverse = there, _learned(inverse, step, turn)
    return [Form(*ends[row], space.evaluations) for row in range(len(starts))]


def _linearised(space: Space, points: Floats) -> _At:
    size = space.dimensions
    values = space(points[:, None] + _probes(size))
    slope = (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * _PROBE)
    return _At(points.copy(), values[:, 0].copy(), slope)


@lru_cache(maxsize=4)
def _probes(size: int) -> Floats:
    return _PROBE * (np.eye(2 * size + 1, size, -1) - np.eye(2 * size + 1, size, -size - 1))


def _misfit(at: _At) -> tuple[Floats, Floats]:
    """The normals, and how many tolerances each point is from a design point: NaN where flat."""
    steepness = np.sqrt(_dot(at.slope, at.slope))
    normal = at.slope / -steepness[:, None]
    aside = at.points - _dot(at.points, normal)[:, None] * normal
    off_surface = np.abs(at.value) / (steepness * _OFF_SURFACE)
    return normal, np.maximum(off_surface, np.sqrt(_dot(aside, aside)) / _OFF_NORMAL)


def _step(at: _At, inverse: Floats) -> tuple[Floats, Floats]:
    """To the linearised surface, and along it. Also Lagrange's multiplier."""
    inward, across = _dot(inverse, at.points[:, None]), _dot(inverse, at.slope[:, None])
    multiplier = (at.value - _dot(at.slope, inward)) / _dot(at.slope, across)
    back = inward + multiplier[:, None] * across
    share = np.maximum(-1, -_LONGEST_STEP / np.sqrt(_dot(back, back)))
    return np.where(np.isfinite(back), back * share[:, None], 0.0), multiplier


def _advanced(space: Space, at: _At, step: Floats, penalty: Floats) -> tuple[_At, Mask]:
    """By the longest share of each step that lowers the merit, and where none does."""
    merit = _dot(at.points, at.points) / 2 + penalty * np.abs(at.value)
    there = _linearised(space, at.points + step)
    stuck = ~(_dot(there.points, there.points) / 2 + penalty * np.abs(there.value) < merit)
    if stuck.any():
        rows = np.flatnonzero(stuck)
        trials = at.points[rows, None] + _SHARES[:, None] * step[rows, None]
        merits = _dot(trials, trials) / 2 + penalty[rows, None] * np.abs(space(trials))
        lower = merits < merit[rows, None]
        stuck[rows] = ~lower.any(axis=1)
        shares = _SHARES[lower.argmax(axis=1)] * ~stuck[rows]
        shorter = _linearised(space, at.points[rows] + shares[:, None] * step[rows])
        for whole, part in zip(there, shorter, strict=True):
            whole[rows] = part
    return there, stuck


def _learned(inverse: Floats, step: Floats, turn: Floats) -> Floats:
    """The BFGS update. It starts afresh where the curvature is not clearly positive."""
    curvature, mapped = _dot(step, turn), _dot(inverse, turn[:, None])
    scaled = step / curvature[:, None]
    half = (curvature + _dot(turn, mapped))[:, None] / 2 * scaled - mapped
    change = scaled[:, :, None] * half[:, None]
    sound = (curvature > 0.01 * _dot(step, step)) & (curvature > 1e-3 * _dot(turn, turn))
    updated = inverse + change + change.transpose(0, 2, 1)
    return (
        updated if sound.all() else np.where(sound[:, None, None], updated, np.eye(step.shape[1]))
    )
