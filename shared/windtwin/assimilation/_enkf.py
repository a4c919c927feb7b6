"""The analysis step of the ensemble Kalman filter with perturbed observations."""

import math

import numpy as np
from numpy.typing import ArrayLike

from windtwin._arrays import Floats
from windtwin._compiling import compiled
from windtwin._errors import InputError

#: Shares of a row's sum of squares. With less than the first left, its rounding errors matter and
#: are taken out again. With less than the second, nothing else is left.
_CANCELLED, _ROUNDING = 1e-6, 1e-26


def enkf_update(
    ensemble: Floats,
    predicted: Floats,
    observed: ArrayLike,
    variance: ArrayLike,
    rng: np.random.Generator,
) -> Floats:
    """The analysis ensemble (Evensen 2003), for observations with independent errors.

    `ensemble` is (members, states) and `predicted` is (members, observations). An observation that
    is NaN is left out.
    """
    y = np.array(observed, dtype=np.float64, ndmin=1)
    if predicted.shape != (len(ensemble), y.size):
        raise InputError(f"Expected predictions {(len(ensemble), y.size)}, not {predicted.shape}.")
    r = np.full(y.shape, variance, dtype=np.float64)
    if np.count_nonzero(seen := np.isfinite(y)) < y.size:
        y, r, predicted = y[seen], r[seen], predicted[:, seen]
    if not y.size:
        return ensemble.copy()
    members, states = ensemble.shape
    # A row for each quantity, since the kernels are quicker with the long axis last.
    rows = np.empty((states + y.size, members))
    rows[:states], rows[states:] = ensemble.T, predicted.T
    means, covariance = _moments(rows, r)
    gain = np.linalg.solve(covariance[:, states:], covariance[:, :states])
    analysis = rows[:states] - gain.T.dot(rows[states:])
    spread = np.sqrt(r) * gain.T
    if y.size > states:
        # The errors reach the states along so many directions at most, and so need fewer draws.
        directions = spread.copy()
        spread, rows = spread.dot(directions[: _orthonormalise(directions)].T), analysis
    analysis += spread.dot(unit_noise(rng, spread.shape[1], rows.T).T)
    analysis += (means[:states] + (y - means[states:]).dot(gain))[:, None]
    return np.ascontiguousarray(analysis.T)


def unit_noise(rng: np.random.Generator, columns: int, unrelated_to: Floats) -> Floats:
    """Normal draws whose sample has exactly zero mean, unit covariance and no correlation with
    the columns of `unrelated_to`.

    Plain draws correlate with the ensemble by chance. Each step then takes a little variance from
    states that nothing observed, and over years of windows the filter grows falsely sure of them.
    """
    members, others = unrelated_to.shape
    draws = rng.standard_normal((members, columns))
    if members <= 2 * (1 + others + columns):  # Too few members to leave the draws any freedom.
        return draws - draws.mean(axis=0)
    rows = np.empty((1 + others + columns, members))
    rows[0], rows[1 : 1 + others], rows[1 + others :] = 1.0, unrelated_to.T, draws.T
    rank = _orthonormalise(rows)
    return rows[rank - columns : rank].T * math.sqrt(members - 1)


@compiled(fastmath={"reassoc"}, error_model="numpy")
def _moments(rows: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Takes each row's mean from it. Returns the means, and the covariance with every row of the
    observations, which are the last rows with errors of `variance` added."""
    (size, members), first = rows.shape, len(rows) - len(variance)
    means, covariance = np.empty(size), np.empty((len(variance), size))
    for row in range(size):
        total = 0.0
        for member in range(members):
            total += rows[row, member]
        means[row] = mean = total / members
        for member in range(members):
            rows[row, member] -= mean
    for row in range(first, size):
        for other in range(row + 1):
            covariance[row - first, other] = _dot(rows, row, other) / (members - 1)
            if other >= first:
                covariance[other - first, row] = covariance[row - first, other]
        covariance[row - first, row] += variance[row - first]
    return means, covariance


@compiled(fastmath={"reassoc", "contract"})
def _orthonormalise(rows: Floats) -> int:
    """Gram-Schmidt, in place. Rows that the earlier ones span are dropped; returns how many stay.

    Predictions are often nearly linear in the states, which Cholesky's method could not resolve.
    """
    rank, members = np.int64(0), rows.shape[1]
    for row in range(len(rows)):
        whole = left = _dot(rows, row, row)
        for _ in range(2):
            for earlier in range(rank):
                share = _dot(rows, row, earlier)
                for member in range(members):
                    rows[row, member] -= share * rows[earlier, member]
            left = _dot(rows, row, row)
            if not _ROUNDING * whole < left < _CANCELLED * whole:
                break
        if left <= _ROUNDING * whole:
            continue
        factor = 1 / math.sqrt(left)
        for member in range(members):
            rows[row, member] *= factor
        for member in range(members if rank < row else 0):
            rows[rank, member] = rows[row, member]
        rank += 1
    return int(rank)


@compiled(fastmath={"reassoc", "contract"})
def _dot(rows: Floats, one: int, other: int) -> float:
    total = 0.0
    for member in range(rows.shape[1]):
        total += rows[one, member] * rows[other, member]
    return total
