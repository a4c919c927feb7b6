"""A step of the ensemble Kalman filter, and an analog forecast, each of 500 members."""

import numpy as np
from scipy.spatial import KDTree

from benchmarks.comparison import Row, in_turn
from windtwin.assimilation import enkf_update
from windtwin.assimilation._analog import AnalogIndex, analog_forecast
from windtwin.assimilation._catalogue import _synthetic
from windtwin.assimilation._enkf import unit_noise

MEMBERS, STATES, OBSERVATIONS, STEPS, ANALOGS = 500, 6, 12, 20, 50
_RNG = np.random.default_rng(0)
F = 0.9 * np.linalg.qr(_RNG.normal(size=(STATES, STATES)))[0]
H = _RNG.normal(size=(OBSERVATIONS, STATES))
Q, R = np.full(STATES, 0.1), np.linspace(0.5, 2, OBSERVATIONS)
OBSERVED = _RNG.normal(size=(STEPS, OBSERVATIONS))


def our_filter():
    rng, root = np.random.default_rng(1), np.diag(np.sqrt(Q))
    ensemble = unit_noise(rng, STATES, np.empty((MEMBERS, 0)))
    for observed in OBSERVED:
        ensemble = ensemble.dot(F.T) + unit_noise(rng, STATES, ensemble).dot(root)
        ensemble = enkf_update(ensemble, ensemble.dot(H.T), observed, R, rng)
    return ensemble.mean(axis=0), np.cov(ensemble.T)


def _finished(peer):
    peer.Q, peer.R = np.diag(Q), np.diag(R)
    for observed in OBSERVED:
        peer.predict()
        peer.update(observed)
    return peer.x.ravel(), peer.P


def enkf():
    """A step is a forecast and an analysis. The model is linear, so the answer is known."""
    from filterpy.kalman import EnsembleKalmanFilter, KalmanFilter

    def theirs():
        np.random.seed(1)  # noqa: NPY002 (filterpy draws from the global generator)
        start = np.zeros(STATES), np.eye(STATES), OBSERVATIONS, 1, MEMBERS
        return _finished(EnsembleKalmanFilter(*start, H.dot, lambda x, dt: F.dot(x)))

    exact = KalmanFilter(STATES, OBSERVATIONS)
    exact.F, exact.H = F, H
    mean, covariance = _finished(exact)
    seconds, found = in_turn({"ours": our_filter, "filterpy": theirs}, rounds=40)
    deviation = np.sqrt(np.diag(covariance))
    ours, peer = (
        max(
            np.abs((x - mean) / deviation).max(),
            np.abs((p - covariance) / np.outer(deviation, deviation)).max(),
        )
        for x, p in found.values()
    )
    note = f"off the exact Kalman filter by {ours:.0e} of its spread, filterpy by {peer:.2f}"
    times = seconds["ours"] / STEPS, seconds["filterpy"] / STEPS
    agree = ours < 1e-9 and peer < 6 / MEMBERS**0.5
    yield Row("EnKF step, 500 members", "filterpy", *times, 20, agree, note)


def plain_forecast(states, analogs, successors, noise, tree, count=ANALOGS):
    """The same method, a member at a time. All is in units of the catalogue's deviations."""
    forecast, unit = np.empty_like(states), np.eye(states.shape[1])
    for member, state in enumerate(states):
        distance, rows = tree.query(state, count)
        weight = np.exp(-((distance / distance[count // 2]) ** 2))
        weight /= weight.sum()
        near = analogs[rows]
        change = successors[rows] - near
        centre, mean = weight @ near, weight @ change
        offsets, scatter, own = near - centre, change - mean, state - centre
        weighted = offsets.T * weight
        spread = weighted @ offsets
        precision = np.linalg.inv(spread + (1e-4 * spread.trace() + 1e-12) * unit)
        solver = precision @ weighted
        slope = solver @ scatter
        scatter -= offsets @ slope
        free = max(1 - weight @ weight - np.vdot(solver, weighted), 0.1)
        covariance = (scatter.T * weight) @ scatter / free
        root = np.linalg.cholesky(covariance + 1e-12 * (covariance.trace() + 1) * unit)
        trust = 4 / max(own @ precision @ own, 16) ** 0.5
        forecast[member] = state + mean + trust * (own @ slope) + root @ noise[member]
    return forecast


def analog():
    """On the twin's own stand-in catalogue, with a search and a fit for every member. Both sides
    have built their tree beforehand."""
    catalogue, rng = _synthetic(), np.random.default_rng(1)
    analogs, successors = catalogue._analogs, catalogue._successors
    scale, noise = analogs.std(axis=0), rng.normal(size=(MEMBERS, 3))
    states = np.median(analogs, axis=0) + 0.5 * scale * rng.normal(size=(MEMBERS, 3))
    scaled = [part / scale for part in (states, analogs, successors)]
    index, tree = AnalogIndex(analogs), KDTree(scaled[1])
    sides = {
        "ours": lambda: analog_forecast(states, analogs, successors, noise, ANALOGS, index=index),
        "loop": lambda: plain_forecast(*scaled, noise, tree) * scale,
    }
    seconds, found = in_turn(sides, rounds=30)
    off = np.abs((found["ours"] - found["loop"]) / scale).max()
    note = f"members differ by {off:.0e} of a deviation; catalogue of {len(analogs):,}"
    case = "Analog forecast, 500 members, 50 analogs"
    yield Row(case, "plain loop, k-d tree", *seconds.values(), 10, off < 1e-9, note)
