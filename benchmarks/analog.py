"""An analog forecast of 500 members."""

import numpy as np
from scipy.spatial import KDTree

from benchmarks.comparison import Row, in_turn
from windtwin.assimilation._analog import AnalogIndex, analog_forecast
from windtwin.assimilation._catalogue import _synthetic

MEMBERS, ANALOGS = 500, 50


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
