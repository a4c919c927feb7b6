"""The algebra of a step of FORM's search. Each array has a row for each search.

It is compiled because its arrays are tiny, so numpy would spend the time on being called.
"""

import math

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Mask

_LONGEST_STEP = 8.0
#: Distances from the surface, and from its normal through the origin.
_OFF_SURFACE, _OFF_NORMAL = 1e-5, 3e-4


@compiled()
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for axis in range(len(one)):
        total += one[axis] * other[axis]
    return total


@compiled(error_model="numpy")
def differences(values: Floats, probe: float) -> tuple[Floats, Floats]:
    """The value and the slope, from those at a point, then up each axis, then down each."""
    size = values.shape[1] // 2
    value, slope = np.empty(len(values)), np.empty((len(values), size))
    for row in range(len(values)):
        value[row] = values[row, 0]
        for axis in range(size):
            slope[row, axis] = (values[row, 1 + axis] - values[row, 1 + size + axis]) / (2 * probe)
    return value, slope


@compiled(error_model="numpy")
def misfits(points: Floats, value: Floats, slope: Floats) -> Floats:
    """How many tolerances each point is from a design point: NaN where the limit state is flat."""
    misfit = np.empty(len(points))
    for row in range(len(points)):
        steepness, aside = math.sqrt(_dot(slope[row], slope[row])), 0.0
        along = _dot(points[row], slope[row]) / steepness
        for axis in range(points.shape[1]):
            aside += (points[row, axis] - along * (slope[row, axis] / steepness)) ** 2
        off_surface = abs(value[row]) / (steepness * _OFF_SURFACE)
        misfit[row] = np.maximum(off_surface, math.sqrt(aside) / _OFF_NORMAL)
    return misfit


@compiled(error_model="numpy")
def steps(points: Floats, value: Floats, slope: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """To the linearised surface, and along it. Also Lagrange's multipliers."""
    (rows, size), multiplier = points.shape, np.empty(len(points))
    step, across = np.empty((rows, size)), np.empty(size)
    for row in range(rows):
        back = step[row]
        for axis in range(size):
            back[axis] = _dot(inverse[row, axis], points[row])
            across[axis] = _dot(inverse[row, axis], slope[row])
        multiplier[row] = (value[row] - _dot(slope[row], back)) / _dot(slope[row], across)
        for axis in range(size):
            back[axis] += multiplier[row] * across[axis]
        share = np.maximum(-1.0, -_LONGEST_STEP / math.sqrt(_dot(back, back)))
        for axis in range(size):
            back[axis] = back[axis] * share if math.isfinite(back[axis]) else 0.0
    return step, multiplier


@compiled()
def no_better(
    points: Floats, value: Floats, multiplier: Floats, trials: Floats, tried: Floats
) -> Mask:
    """Which `trials`, where the limit state is `tried`, do not lower the merit."""
    found = np.empty(len(points), np.bool_)
    for row in range(len(points)):
        penalty = 2 * abs(multiplier[row])
        merit = _dot(points[row], points[row]) / 2 + penalty * abs(value[row])
        found[row] = not _dot(trials[row], trials[row]) / 2 + penalty * abs(tried[row]) < merit
    return found


@compiled(error_model="numpy")
def learn(inverse: Floats, moves: Floats, changes: Floats, multiplier: Floats) -> None:
    """The BFGS update, from the `changes` of slope over `moves`.

    It starts afresh where the curvature is not clearly positive.
    """
    size = moves.shape[1]
    turn, half = np.empty(size), np.empty(size)
    for row in range(len(moves)):
        move, matrix = moves[row], inverse[row]
        for axis in range(size):
            turn[axis] = move[axis] + multiplier[row] * changes[row, axis]
        for axis in range(size):
            half[axis] = _dot(matrix[axis], turn)
        curvature = _dot(move, turn)
        sound = curvature > 0.01 * _dot(move, move) and curvature > 1e-3 * _dot(turn, turn)
        stretch = (curvature + _dot(turn, half)) / 2 / curvature
        for axis in range(size):
            half[axis] = (stretch * move[axis] - half[axis]) / curvature
        for one in range(size):
            for other in range(size):
                change = move[one] * half[other] + move[other] * half[one]
                matrix[one, other] = matrix[one, other] + change if sound else 1.0 * (one == other)
