"""Analog forecasting: what came next when things last looked like this.

The three operators are those of Lguensat et al. (2017), as in Hirvoas's algorithm 6.
"""

import numpy as np

from windtwin.assimilation._neighbours import Neighbours
from windtwin.assimilation._outcomes import NEGLIGIBLE, fit, fit_each
from windtwin.core.arrays import Floats, Ints
from windtwin.farm._schema import Operator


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
    scaled, size = states / index.scale, len(index.scale)
    centres, own = _pooled(scaled, cell) if cell else (scaled, np.arange(len(states)))
    rows, weight = index.nearest(centres * index.scale, neighbours)
    fits, roots = np.empty((len(rows), size, size + 1)), np.empty((len(rows), size, size))
    at, before, after = (np.ascontiguousarray(p, float) for p in (centres, analogs, successors))
    fit_each(at, before, after, index.scale, rows, weight, *_traits(operator), fits, roots)
    sources = np.column_stack([scaled - centres.take(own, axis=0), np.ones(len(own)), noise])
    effects = np.concatenate([fits, roots], axis=2).take(own, axis=0)
    return np.einsum("mso,mo->ms", effects, sources) * index.scale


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
    rows = np.array(paths, np.float64, order="C").reshape(-1, len(weight))
    near, later = rows[: len(state)], rows[len(state) :]
    found = np.empty((len(later), len(state) + 1))
    fit(state, near, later, weight, *_traits(operator), found)
    return (later + found[:, -1:]).reshape(-1, *paths.shape[1:])


def _traits(operator: Operator) -> tuple[bool, bool]:
    """Whether the state persists, and whether the change is regressed on it."""
    return operator != "constant", operator == "linear"
