"""The analysis step of the ensemble Kalman filter with perturbed observations."""

import numpy as np
from numpy.typing import ArrayLike

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError

#: A share of each variance. It keeps a covariance positive definite where a prediction is linear in
#: the states.
_RIDGE = 1e-12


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
    seen, r = np.isfinite(y), np.full(y.shape, variance, dtype=np.float64)
    if not seen.any():
        return ensemble.copy()
    ensemble, predicted = np.asarray(ensemble, float), np.asarray(predicted[:, seen], float)
    try:
        return _analysis(ensemble, predicted, y[seen], r[seen], rng)
    except np.linalg.LinAlgError:
        message = "Some observations repeat others exactly. Give variances above zero."
        raise _SingularError(message) from None


def _analysis(
    ensemble: Floats,
    predicted: Floats,
    observed: Floats,
    variance: Floats,
    rng: np.random.Generator,
) -> Floats:
    x, y = ensemble - ensemble.mean(axis=0), predicted - predicted.mean(axis=0)
    cross_covariance = x.T @ y / (len(ensemble) - 1)
    innovation_covariance = y.T @ y / (len(ensemble) - 1) + np.diag(variance)
    gain = np.linalg.solve(innovation_covariance, cross_covariance.T).T
    moved = ensemble + (observed - predicted) @ gain.T
    perturbations = np.sqrt(variance) * unit_noise(rng, len(observed), unrelated_to=moved)
    return moved + perturbations @ gain.T


def unit_noise(rng: np.random.Generator, columns: int, unrelated_to: Floats) -> Floats:
    """Normal draws whose sample has exactly zero mean, unit covariance and no correlation with
    the columns of `unrelated_to`.

    Plain draws correlate with the ensemble by chance. Each step then takes a little variance from
    states that nothing observed, and over years of windows the filter grows falsely sure of them.
    """
    members = len(unrelated_to)
    every = np.asfortranarray(np.hstack([unrelated_to, rng.standard_normal((members, columns))]))
    every -= every.mean(axis=0)
    if members <= 2 * (1 + every.shape[1]):  # Too few to leave them any freedom.
        return every[:, -columns:]
    covariance = every.T @ every / (members - 1)
    root = np.linalg.cholesky(covariance + np.diag(_RIDGE * covariance.diagonal() + 1e-300))
    return every @ np.linalg.inv(root)[-columns:].T
