"""The analysis step of the ensemble Kalman filter with perturbed observations."""

import math

import numpy as np
from numpy.typing import ArrayLike

from windtwin.assimilation._normals import standard_normals
from windtwin.assimilation._rows import eliminate, orthonormalise, products, subtract
from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError


class _SingularError(InputError, np.linalg.LinAlgError):
    """Callers may expect either."""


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
    states = ensemble.shape[1]
    rows, means = _centred(_plain(ensemble), _plain(predicted))
    if not eliminate(system := _covariance(rows, r)):
        raise _SingularError("Some observations repeat others exactly. Give variances above zero.")
    analysis, spread, shift = _corrected(rows, means, system, y, r)
    if y.size > states:
        # The errors reach the states along so many directions at most, and so need fewer draws.
        directions = spread.copy()
        spread, rows = spread.dot(directions[: orthonormalise(directions)].T), analysis
    return _perturbed(analysis, shift, spread, _noise(rng, spread.shape[1], rows))


def unit_noise(rng: np.random.Generator, columns: int, unrelated_to: Floats) -> Floats:
    """Normal draws whose sample has exactly zero mean, unit covariance and no correlation with
    the columns of `unrelated_to`.

    Plain draws correlate with the ensemble by chance. Each step then takes a little variance from
    states that nothing observed, and over years of windows the filter grows falsely sure of them.
    """
    return _noise(rng, columns, _plain(unrelated_to.T)).T


def _plain(array: Floats) -> Floats:
    """One type and layout, so that the kernels are compiled once."""
    return np.ascontiguousarray(array, np.float64)


def _noise(rng: np.random.Generator, count: int, others: Floats) -> Floats:
    """Each quantity is a row, since the kernels are quicker with the long axis last."""
    draws = standard_normals(rng, others.shape[1] * count).reshape(others.shape[1], count)
    if len(draws) <= 2 * (1 + len(others) + count):  # Too few members to leave them any freedom.
        return _plain((draws - draws.mean(axis=0)).T)
    return _unrelated(draws, others)


@compiled()
def _unrelated(draws: Floats, others: Floats) -> Floats:
    (members, count), first = draws.shape, 1 + len(others)
    rows = np.empty((first + count, members))
    for member in range(members):
        rows[0, member] = 1.0
    for row in range(len(others)):
        for member in range(members):
            rows[1 + row, member] = others[row, member]
    for row in range(count):
        for member in range(members):
            rows[first + row, member] = draws[member, row]
    rank, size = orthonormalise(rows), math.sqrt(members - 1)
    noise = rows[rank - count : rank]
    for row in range(count):
        for member in range(members):
            noise[row, member] *= size
    return noise


@compiled(fastmath={"reassoc"}, error_model="numpy")
def _centred(ensemble: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """The states and then the predictions, as rows less their means, and the means."""
    members, states = ensemble.shape
    size = states + predicted.shape[1]
    rows, means = np.empty((size, members)), np.empty(size)
    for row in range(size):
        source, column = (ensemble, row) if row < states else (predicted, row - states)
        total = 0.0
        for member in range(members):
            rows[row, member] = source[member, column]
        for member in range(members):
            total += rows[row, member]
        means[row] = mean = total / members
        for member in range(members):
            rows[row, member] -= mean
    return rows, means


@compiled(error_model="numpy")
def _covariance(rows: Floats, variance: Floats) -> Floats:
    """Of the observations, which are the last rows with errors of `variance`, with every row."""
    (size, members), first = rows.shape, len(rows) - len(variance)
    covariance = np.empty((len(variance), size))
    for row in range(len(variance)):
        products(rows[first + row], rows[: first + row + 1], covariance[row])
        for other in range(first + row + 1):
            covariance[row, other] /= members - 1
        for other in range(row):
            covariance[other, first + row] = covariance[row, first + other]
        covariance[row, first + row] += variance[row]
    return covariance


@compiled()
def _corrected(
    rows: Floats, means: Floats, system: Floats, observed: Floats, variance: Floats
) -> tuple[Floats, Floats, Floats]:
    """The states about their new means, the gain times each error's deviation, and those means.

    The first columns of `system` hold the gain.
    """
    states, members = len(rows) - len(observed), rows.shape[1]
    analysis, shift = np.empty((states, members)), np.empty(states)
    spread, gain = np.empty((states, len(observed))), np.empty(len(observed))
    for state in range(states):
        shift[state] = means[state]
        for seen in range(len(observed)):
            gain[seen] = system[seen, state]
            spread[state, seen] = gain[seen] * math.sqrt(variance[seen])
            shift[state] += gain[seen] * (observed[seen] - means[states + seen])
        for member in range(members):
            analysis[state, member] = rows[state, member]
        subtract(analysis[state], rows[states:], gain)
    return analysis, spread, shift


@compiled()
def _perturbed(analysis: Floats, shift: Floats, spread: Floats, noise: Floats) -> Floats:
    (states, members), factors = analysis.shape, np.empty(len(noise))
    ensemble = np.empty((members, states))
    for state in range(states):
        for draw in range(len(noise)):
            factors[draw] = -spread[state, draw]
        subtract(analysis[state], noise, factors)
        for member in range(members):
            ensemble[member, state] = analysis[state, member] + shift[state]
    return ensemble
