"""The lowest modes of a chain of beam elements. A dense solver takes ten times as long."""

import math

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats

#: An element joins four degrees of freedom, and shares two with the next.
_BAND = 4
#: A shape's squared change in one step. Under the first it is exact, and under the second it is as
#: exact as rounding allows once it has stopped falling.
_EXACT, _SETTLED = 1e-29, 1e-18
_MOST_STEPS = 10_000


def lowest_modes(stiffness: Floats, mass: Floats, count: int) -> tuple[Floats, Floats] | None:
    """Squared angular frequencies, and a row of unit modal mass for each, from the matrices of the
    elements. None if the stiffness is not positive definite."""
    size = 2 * len(mass) + 2
    factor, whole_mass = np.zeros((2, size, size))
    _assemble(stiffness, factor)
    _assemble(mass, whole_mass)
    if not _factorise(factor):
        return None
    squares, shapes, inertia = np.empty(count), np.zeros((count, size)), np.ones((count, size))
    _iterate(factor, whole_mass, squares, shapes, inertia)
    return squares, shapes


@compiled()
def _assemble(elements: Floats, whole: Floats) -> None:
    for element in range(len(elements)):
        for row in range(_BAND):
            for column in range(_BAND):
                whole[2 * element + row, 2 * element + column] += elements[element, row, column]


@compiled()
def _factorise(matrix: Floats) -> bool:
    """To Cholesky's factor, with the inverse of its diagonal."""
    for row in range(len(matrix)):
        first = max(row + 1 - _BAND, 0)
        for column in range(first, row + 1):
            total = matrix[row, column]
            for earlier in range(first, column):
                total -= matrix[row, earlier] * matrix[column, earlier]
            if column < row:
                matrix[row, column] = total * matrix[column, column]
            elif total > 0:
                matrix[row, row] = 1 / math.sqrt(total)
            else:
                return False
    return True


@compiled(error_model="numpy")
def _iterate(
    factor: Floats, mass: Floats, squares: Floats, shapes: Floats, inertia: Floats
) -> None:
    """Inverse iteration, from the loads in `inertia`: a mode is the deflection under its own
    inertia. The lowest come first, and so stay exact on a foundation that is given as rigid."""
    size = len(mass)
    shape = np.empty(size)
    for mode in range(len(squares)):
        before = math.inf
        for _ in range(_MOST_STEPS):
            for row in range(size):
                total = inertia[mode, row]
                for column in range(max(row + 1 - _BAND, 0), row):
                    total -= factor[row, column] * shape[column]
                shape[row] = total * factor[row, row]
            for row in range(size - 1, -1, -1):
                total = shape[row]
                for column in range(min(row + _BAND, size) - 1, row, -1):
                    total -= factor[column, row] * shape[column]
                shape[row] = total * factor[row, row]
            for lower in range(mode):
                share = 0.0
                for row in range(size):
                    share += shape[row] * inertia[lower, row]
                for row in range(size):
                    shape[row] -= share * shapes[lower, row]
            modal_mass = change = length = 0.0
            for row in range(size):
                total = 0.0
                for column in range(max(row + 1 - _BAND, 0), min(row + _BAND, size)):
                    total += mass[row, column] * shape[column]
                inertia[mode, row] = total
                modal_mass += total * shape[row]
            squares[mode] = scale = 1 / math.sqrt(modal_mass)
            for row in range(size):
                change += (scale * shape[row] - shapes[mode, row]) ** 2
                shapes[mode, row], inertia[mode, row] = (
                    scale * shape[row],
                    scale * inertia[mode, row],
                )
                length += shapes[mode, row] ** 2
            if change < _EXACT * length or before <= change < _SETTLED * length:
                break
            before = change
