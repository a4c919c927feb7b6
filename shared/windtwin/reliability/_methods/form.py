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
from windtwin.reliability._methods.quadratic import differences, learn, misfits, no_better, steps
from windtwin.reliability._methods.space import Inputs, LimitState, Space

_MOST_STEPS, _PROBE = 60, 1e-4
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
            states = list(zip(misfits(*here).tolist(), stuck.tolist(), strict=True))
            going = [misfit >= 1 and not is_stuck and steps_left > 0 for misfit, is_stuck in states]
            if not all(going):
                for i, (misfit, _) in enumerate(states):
                    if not going[i]:
                        ends[rows[i]] = _end(here.points[i], here.slope[i], misfit)
                if not any(going):
                    break
                rows, inverse, here = rows[going], inverse[going], _At(*(x[going] for x in here))
            step, multiplier = steps(*here, inverse)
            there, stuck = _advanced(space, here, step, multiplier)
            learn(inverse, there.points - here.points, there.slope - here.slope, multiplier)
            here = there
    return [Form(*ends[row], space.evaluations) for row in range(len(starts))]


def _end(point: Floats, slope: Floats, misfit: float) -> tuple[Floats, Floats, bool]:
    facing = slope / -math.sqrt(slope @ slope) if misfit < math.inf else np.zeros(len(point))
    return point, facing, misfit < _SLACK


def _linearised(space: Space, points: Floats) -> _At:
    values = space(points[:, None] + _probes(space.dimensions))
    return _At(points, *differences(np.ascontiguousarray(values), _PROBE))


@lru_cache(maxsize=4)
def _probes(size: int) -> Floats:
    return _PROBE * (np.eye(2 * size + 1, size, -1) - np.eye(2 * size + 1, size, -size - 1))


def _advanced(space: Space, at: _At, step: Floats, multiplier: Floats) -> tuple[_At, Mask]:
    """By the longest share of each step that lowers the merit, and where none does."""
    there = _linearised(space, at.points + step)
    stuck = no_better(at.points, at.value, multiplier, there.points, there.value)
    if len(rows := stuck.nonzero()[0]):
        each = rows.repeat(len(_SHARES))
        trials = (at.points[rows, None] + _SHARES[:, None] * step[rows, None]).reshape(
            len(each), -1
        )
        worse = no_better(at.points[each], at.value[each], multiplier[each], trials, space(trials))
        worse = worse.reshape(len(rows), -1)
        stuck[rows] = worse.all(axis=1)
        shares = _SHARES[worse.argmin(axis=1)] * ~stuck[rows]
        shorter = _linearised(space, at.points[rows] + shares[:, None] * step[rows])
        for whole, part in zip(there, shorter, strict=True):
            whole[rows] = part
    return there, stuck
