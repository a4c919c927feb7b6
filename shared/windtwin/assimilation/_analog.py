"""Analog forecasting: what came next when things last looked like this.

The three operators are those of Lguensat et al. (2017), as in Hirvoas's algorithm 6.
"""

from typing import Literal

import numpy as np

from windtwin._arrays import Floats, Ints
from windtwin.assimilation._neighbours import Neighbours

Operator = Literal["constant", "incremental", "linear"]

#: As a share of the analogs' own variance. Along a direction in which they do not vary, the
#: regression then finds no slope, and the state persists.
_RIDGE = 1e-4
#: The regression is followed this many of the analogs' deviations from their centre. What lies
#: beyond persists, since a slope fitted to a few noisy neighbours says nothing far from them.
_REACH = 4.0
#: Against the scale of a state, a spread that is as good as none.
_NEGLIGIBLE = 1e-6
#: Analogs fitted at a time. Larger arrays cost as much in page faults as in arithmetic.
_BATCH = 5000


class AnalogIndex:
    """A catalogue's analogs, a row each, ready to be searched many times."""

    def __init__(self, analogs: Floats) -> None:
        spread = analogs.std(axis=0)
        # The deviation of a stuck value is rounding error, and must not set the distances.
        self.scale: Floats = np.where(spread > 1e-9 * np.abs(analogs).max(axis=0), spread, 1.0)
        self._tree = Neighbours(analogs / self.scale)

    def nearest(self, states: Floats, neighbours: int) -> tuple[Ints, Floats]:
        """Rows of the catalogue and their Gaussian kernel weights, each (members, neighbours)."""
        squares, rows = self._tree.nearest(states / self.scale, neighbours)
        median = np.maximum(squares[:, [squares.shape[1] // 2]], _NEGLIGIBLE**2)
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
    scaled = states / index.scale
    centres, own = _pooled(scaled, cell) if cell else (scaled, np.arange(len(states)))
    rows, weight = index.nearest(centres * index.scale, neighbours)

    def fitted(some: slice) -> tuple[Floats, Floats, Floats]:
        before, after = (
            np.divide(part.take(rows[some], axis=0).mT, index.scale[:, None], order="C")
            for part in (analogs, successors)
        )
        mean, gain, scatter = outcomes(centres[some], before, after, weight[some], operator)
        return mean, gain, (scatter * weight[some, None]) @ scatter.mT

    step = max(_BATCH // rows.shape[1], 1)
    fits = [fitted(slice(first, first + step)) for first in range(0, len(rows), step)]
    mean, gain, covariance = map(np.concatenate, zip(*fits, strict=True))
    root = np.linalg.cholesky(_ridged(covariance, _NEGLIGIBLE**2))
    departure = gain[own] @ (scaled - centres[own])[..., None] + root[own] @ noise[..., None]
    return (mean[own] + departure[..., 0]) * index.scale


def _pooled(states: Floats, cell: float) -> tuple[Floats, Ints]:
    """The mean of the members in each cell that has any, and each member's cell."""
    cells = np.floor(states / cell)
    # np.unique on rows would take longer than the forecast.
    order, own = np.lexsort(cells.T), np.zeros(len(states), np.int64)
    own[order[1:]] = np.diff(cells[order], axis=0).any(axis=1).cumsum()
    sums = np.column_stack([np.bincount(own, column) for column in states.T])
    return sums / np.bincount(own)[:, None], own


def outcomes(
    states: Floats, analogs: Floats, successors: Floats, weight: Floats, operator: Operator
) -> tuple[Floats, Floats, Floats]:
    """What would have followed each analog, had it been the state: the mean, its change with the
    state, and each analog's departure from it.

    `analogs` is (members, states, neighbours), in like units; numpy is several times quicker with
    the long axis last. `successors` may hold a number of later steps, one below the other.
    """
    repeated = np.arange(successors.shape[1]) % states.shape[1]
    persists = operator != "constant"
    change = successors - analogs[:, repeated] if persists else successors
    gain = np.tile(persists * np.eye(states.shape[1])[repeated], (len(states), 1, 1))
    mean = change @ weight[..., None]
    scatter, absorbed = change - mean, (weight**2).sum(axis=1)
    if operator == "linear":
        centre = analogs @ weight[..., None]
        offsets, own = analogs - centre, states[..., None] - centre
        weighted = offsets * weight[:, None]
        precision = np.linalg.inv(_ridged(weighted @ offsets.mT, _RIDGE))
        slope = scatter @ weighted.mT @ precision
        distance = np.sqrt(np.maximum(own.mT @ precision @ own, _REACH**2))
        trusted = _REACH / distance * slope
        mean += trusted @ own
        gain += trusted
        scatter -= slope @ offsets
        absorbed += (precision * (weighted @ weighted.mT)).sum(axis=(1, 2))
    # The fit absorbs part of the scatter. Without this the ensemble would shrink at every step.
    scatter /= np.sqrt(np.maximum(1 - absorbed, 0.1))[:, None, None]
    return mean[..., 0] + persists * states[:, repeated], gain, scatter


def _ridged(covariance: Floats, share: float) -> Floats:
    """Positive definite, even where the analogs lie on a line or on one point."""
    ridge = share * np.trace(covariance, axis1=1, axis2=2) + _NEGLIGIBLE**2
    return covariance + ridge[:, None, None] * np.eye(covariance.shape[1])
