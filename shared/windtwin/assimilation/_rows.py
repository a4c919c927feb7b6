"""Linear algebra on a few long rows, for which numpy's calls cost more than the sums.

Rows are taken four at a time, since loading the numbers is what takes the time.
"""

import math

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats

#: Shares of a row's sum of squares. With less than the first left, its rounding errors matter and
#: are taken out again. With less than the second, nothing else is left.
_CANCELLED, _ROUNDING = 0.1, 1e-26


@compiled(fastmath={"reassoc", "contract"})
def products(row: Floats, rows: Floats, found: Floats) -> None:
    """Fills `found` with the product of `row` and each of `rows`."""
    fours = len(rows) - len(rows) % 4
    for first in range(0, fours, 4):
        a = b = c = d = 0.0
        for at in range(len(row)):
            a += row[at] * rows[first, at]
            b += row[at] * rows[first + 1, at]
            c += row[at] * rows[first + 2, at]
            d += row[at] * rows[first + 3, at]
        found[first], found[first + 1], found[first + 2], found[first + 3] = a, b, c, d
    for other in range(fours, len(rows)):
        a = 0.0
        for at in range(len(row)):
            a += row[at] * rows[other, at]
        found[other] = a


@compiled(fastmath={"reassoc", "contract"})
def subtract(row: Floats, rows: Floats, factors: Floats) -> None:
    """Takes each of `rows`, times its factor, from `row`."""
    fours = len(rows) - len(rows) % 4
    for first in range(0, fours, 4):
        a, b, c, d = factors[first], factors[first + 1], factors[first + 2], factors[first + 3]
        for at in range(len(row)):
            pair = a * rows[first, at] + b * rows[first + 1, at]
            row[at] -= pair + c * rows[first + 2, at] + d * rows[first + 3, at]
    for other in range(fours, len(rows)):
        a = factors[other]
        for at in range(len(row)):
            row[at] -= a * rows[other, at]


@compiled(error_model="numpy")
def orthonormalise(rows: Floats) -> int:
    """Gram-Schmidt, in place. Rows that the earlier ones span are dropped; returns how many stay.

    Predictions are often nearly linear in the states, which Cholesky's method could not resolve.
    """
    rank, shares = np.int64(0), np.empty(len(rows))
    for index in range(len(rows)):
        row = rows[rank]
        for at in range(len(row) if rank < index else 0):
            row[at] = rows[index, at]
        products(row, rows[: rank + 1], shares)
        whole = shares[rank]
        subtract(row, rows[:rank], shares)
        products(row, rows[rank : rank + 1], shares)
        if shares[0] < _CANCELLED * whole:
            products(row, rows[:rank], shares)
            subtract(row, rows[:rank], shares)
            products(row, rows[rank : rank + 1], shares)
        if shares[0] <= _ROUNDING * whole:
            continue
        factor = 1 / math.sqrt(shares[0])
        for at in range(len(row)):
            row[at] *= factor
        rank += 1
    return int(rank)


@compiled(error_model="numpy")
def eliminate(system: Floats) -> bool:
    """Gauss-Jordan, in place, on rows that end in a positive definite matrix. False if singular."""
    size, first = len(system), system.shape[1] - len(system)
    for index in range(size):
        pivot = system[index, first + index]
        if pivot == 0:
            return False
        for column in range(first + size):
            system[index, column] /= pivot
        for other in range(size):
            factor = system[other, first + index]
            for column in range(first + size if other != index else 0):
                system[other, column] -= factor * system[index, column]
    return True
