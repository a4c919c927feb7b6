"""Analog forecasting: what came next when things last looked like this.

The three operators are those of Lguensat et al. (2017), as in Hirvoas's algorithm 6.
"""

from typing import NamedTuple

import numpy as np

from windtwin.assimilation._neighbours import Neighbours
from windtwin.core.arrays import Floats, Ints
from windtwin.farm.schema import Operator

#: As a share of the analogs' own variance. Along a direction in which they do not vary, the
#: regression then finds no slope, and the state persists.
_RIDGE = 1e-4
#: The regression is followed this many of the analogs' deviations from their centre. What lies
#: beyond persists, since a slope fitted to a few noisy neighbours says nothing far from them.
_REACH = 4.0
#: Against the scale of a state, a spread that is as good as none.
NEGLIGIBLE = 1e-6


class _Fit(NamedTuple):
    """What would have followed each analog, had it been the state. A row for each state."""

    #: (outcomes,), and its change with the state, (outcomes, states).
    mean: Floats
    slope: Floats
    #: Each analog's departure from that mean, (outcomes, analogs).
    scatter: Floats


def _fit(states: Floats, near: Floats, later: Floats, weight: Floats, operator: Operator) -> _Fit:
    """For each of `states`, from its analogs, (states, analogs), and what followed them.

    `later` may hold a number of steps, one below the other.
    """
    size, weight = states.shape[1], weight[:, None]
    persistence = np.tile(np.eye(size), (later.shape[1] // size, 1)) * (operator != "constant")
    change, scatter = _centred(later - persistence @ near, weight)
    mean = states @ persistence.T + change
    slope = np.tile(persistence, (len(states), 1, 1))
    absorbed = (weight @ weight.mT)[:, 0, 0]
    if operator == "linear":
        centre, offsets = _centred(near, weight)
        weighted, own = offsets * weight, states - centre
        precision = np.linalg.inv(_with_ridge(weighted @ offsets.mT, _RIDGE))
        regression = scatter @ weighted.mT @ precision
        distance = np.sqrt(np.einsum("ma,mab,mb->m", own, precision, own))
        trusted = regression * (_REACH / np.maximum(distance, _REACH))[:, None, None]
        mean += np.einsum("mos,ms->mo", trusted, own)
        slope += trusted
        scatter -= regression @ offsets
        absorbed += np.einsum("mab,mab->m", precision @ weighted, weighted)
    # The fit absorbs part of the scatter. Without this the ensemble would shrink at every step.
    scatter /= np.sqrt(np.maximum(1 - absorbed, 0.1))[:, None, None]
    return _Fit(mean, slope, scatter)


def _centred(rows: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The weighted means, and the rows less them."""
    mean = rows @ weight.mT
    return mean[..., 0], rows - mean


def _with_ridge(covariance: Floats, share: float) -> Floats:
    """A `share` of its trace makes it positive definite, even where the analogs lie on a line or
    on one point."""
    ridge = share * np.linalg.trace(covariance) + NEGLIGIBLE**2
    return covariance + ridge[:, None, None] * np.eye(covariance.shape[-1])


class AnalogIndex:
    """A catalogue's analogs, a row each, ready to be searched many times."""

    def __init__(self, analogs: Floats) -> None:
        spread = analogs.std(axis=0)
        # The deviation of a stuck value is rounding error, and must not set the distances.
        self.scale: Floats = np.where(spread > 1e-9 * np.abs(analogs).max(axis=0), spread, 1.0)
        self.shape = analogs.shape
        self._tree = Neighbours(analogs / self.scale)

    def nearest(self, states: Floats, neighbours: int) -> tuple[Ints, Floats]:
        """Rows of the catalogue and their Gaussian kernel weights, each (members, neighbours)."""
        squares, rows = self._tree.nearest(states / self.scale, neighbours)
        median = np.maximum(squares[:, [squares.shape[1] // 2]], NEGLIGIBLE**2)
        weight = np.exp(squares / -median)
        return rows, weight / weight.sum(axis=1, keepdims=True)


def analog_forecast(
    states: Floats,
    analogs: Floats,
    successors: Floats,
    noise: Floats,
    neighbours: int = 50,
    operator: Operator = "linear",
    index: AnalogIndex | None = None,
    cell: float = 0.0,
) -> Floats:
    """Each member one step on, drawn from the normal distribution that its analogs give.

    `analogs` and `successors` are the catalogue, a pair to a row. `noise` is unit normal, shaped
    like `states`. `index` must have been built from `analogs`. Members in one `cell`, a share of
    the catalogue's deviation wide, have nearly the same analogs and share one search and one fit.
    """
    index = index or AnalogIndex(analogs)
    if not analogs.shape == successors.shape == index.shape:
        raise ValueError("The analogs, their successors and their index differ in shape.")
    scaled = states / index.scale
    centres, own = _pooled(scaled, cell) if cell else (scaled, np.arange(len(states)))
    rows, weight = index.nearest(centres * index.scale, neighbours)
    near, later = (
        np.divide(part.take(rows, axis=0).mT, index.scale[:, None], order="C")
        for part in (analogs, successors)
    )
    mean, slope, scatter = _fit(centres, near, later, weight, operator)
    root = np.linalg.cholesky(_with_ridge(scatter * weight[:, None] @ scatter.mT, NEGLIGIBLE**2))
    expected = mean[own] + np.einsum("mos,ms->mo", slope[own], scaled - centres[own])
    return (expected + np.einsum("mos,ms->mo", root[own], noise)) * index.scale


def _pooled(states: Floats, cell: float) -> tuple[Floats, Ints]:
    """The mean of the members in each cell that has any, and each member's cell."""
    cells = np.floor(states / cell).T
    # np.unique on rows would take longer than the forecast.
    order, own = np.lexsort(cells), np.zeros(len(states), np.int64)
    ordered = cells.take(order, axis=1)
    own[order[1:]] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0).cumsum()
    sums = np.column_stack([np.bincount(own, column) for column in states.T])
    return sums / np.bincount(own)[:, None], own


def outcomes(state: Floats, paths: Floats, weight: Floats, operator: Operator) -> Floats:
    """What would have followed each analog, had it been the state.

    `paths` is (the analogs and then each later step, states, analogs), in like units.
    """
    later = paths[1:].reshape(1, -1, len(weight))
    mean, _, scatter = _fit(state[None], paths[:1], later, weight[None], operator)
    return (mean[..., None] + scatter).reshape(-1, *paths.shape[1:])
