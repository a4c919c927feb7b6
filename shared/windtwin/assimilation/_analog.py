"""Analog forecasting: what came next when things last looked like this."""

from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from windtwin._arrays import Floats

Operator = Literal["constant", "incremental", "linear"]

#: Keeps the local regression solvable where the analogs lie on a line.
_RIDGE = 1e-6


def analog_forecast(
    states: Floats, analogs: Floats, successors: Floats, noise: Floats, neighbours: int = 50
) -> Floats:
    """The locally linear operator (Lguensat et al. 2017; Hirvoas, algorithm 6), for all members.

    `analogs` and `successors` are the catalogue, a pair to a row. `noise` is unit normal, shaped
    like `states`.
    """
    scale = analogs.std(axis=0)
    distance, nearest = KDTree(analogs / scale).query(states / scale, k=neighbours)
    weight = np.exp(-((distance / np.maximum(np.median(distance, axis=1)[:, None], 1e-12)) ** 2))
    weight = (weight / weight.sum(axis=1, keepdims=True))[..., None]

    # Regress on the offset from each member, so that the intercept is its forecast.
    offsets = (analogs[nearest] - states[:, None]) / scale
    design = np.concatenate([np.ones_like(weight), offsets], axis=2)
    weighted = (design * weight).transpose(0, 2, 1)
    ridge = _RIDGE * np.diag(np.arange(design.shape[2]) > 0)
    smoother = np.linalg.inv(weighted @ design + ridge) @ weighted
    coefficients = smoother @ successors[nearest]

    residuals = successors[nearest] - design @ coefficients
    leverage = (design * smoother.transpose(0, 2, 1)).sum(axis=2, keepdims=True)
    # The fit absorbs part of the scatter. Without this the ensemble would shrink at every step.
    freedom = np.maximum(1 - (weight * leverage).sum(axis=1, keepdims=True), 0.1)
    covariance = (residuals * weight).transpose(0, 2, 1) @ residuals / freedom
    root = np.linalg.cholesky(covariance + np.diag((1e-6 * scale) ** 2))
    return coefficients[:, 0] + (root @ noise[..., None])[..., 0]
