"""Analog forecasting: what came next when things last looked like this.

The three operators are those of Lguensat et al. (2017), as in Hirvoas's algorithm 6.
"""

import math

import numpy as np

from windtwin.assimilation._neighbours import Neighbours
from windtwin.core._compiling import compiled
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

_kernel = compiled(fastmath={"reassoc", "contract"}, error_model="numpy")


@_kernel
def fit_each(
    states: Floats,
    analogs: Floats,
    successors: Floats,
    scale: Floats,
    rows: Ints,
    weight: Floats,
    persists: bool,
    linear: bool,
    fits: Floats,
    roots: Floats,
) -> None:
    """For each scaled state, `fit` to its `rows` of the catalogue, and a root of the covariance."""
    size, count = len(scale), rows.shape[1]
    near, later = np.empty((size, count)), np.empty((size, count))
    for member in range(len(states)):
        for axis in range(size):
            factor = 1 / scale[axis]
            for index in range(count):
                row = np.uint64(rows[member, index])
                near[axis, index] = analogs[row, axis] * factor
                later[axis, index] = successors[row, axis] * factor
        fit(states[member], near, later, weight[member], persists, linear, fits[member])
        _root(later, weight[member], NEGLIGIBLE**2, roots[member])


@_kernel
def fit(
    state: Floats,
    near: Floats,
    later: Floats,
    weight: Floats,
    persists: bool,
    linear: bool,
    found: Floats,
) -> None:
    """What would have followed each analog in `near`, had it been the state.

    `later` may hold a number of steps, one below the other, and becomes each analog's departure
    from the mean. A row of `found` gets that mean's change with the state, and then the mean.
    `near` is used up.
    """
    size, count = near.shape
    for row in range(len(later)):
        kept = row % size
        for index in range(count):
            later[row, index] -= persists * near[kept, index]
        found[row, size] = _centre(later, row, weight) + persists * state[kept]
        for axis in range(size):
            found[row, axis] = persists and axis == kept
    absorbed = _regress(state, near, later, weight, found) if linear else 0.0
    for index in range(count):
        absorbed += weight[index] ** 2
    # The fit absorbs part of the scatter. Without this the ensemble would shrink at every step.
    restored = 1 / math.sqrt(max(1 - absorbed, 0.1))
    for row in range(len(later)):
        for index in range(count):
            later[row, index] *= restored


@_kernel
def _regress(state: Floats, near: Floats, later: Floats, weight: Floats, found: Floats) -> float:
    """Takes the slopes out of `later` and adds them to `found`. Returns the share they absorb."""
    size, count = near.shape
    root = np.empty((size + 2, size))
    own, slope = size, size + 1
    for axis in range(size):
        root[own, axis] = state[axis] - _centre(near, axis, weight)
    _root(near, weight, _RIDGE, root)
    # From here on the analogs are uncorrelated and of unit variance.
    absorbed = distance = 0.0
    for axis in range(size):
        for other in range(axis):
            share = root[axis, other]
            root[own, axis] -= share * root[own, other]
            for index in range(count):
                near[axis, index] -= share * near[other, index]
        factor = 1 / root[axis, axis]
        root[own, axis] *= factor
        distance += root[own, axis] ** 2
        for index in range(count):
            near[axis, index] *= factor
            absorbed += (weight[index] * near[axis, index]) ** 2
    trust = _REACH / math.sqrt(max(distance, _REACH**2))
    for row in range(len(later)):
        for axis in range(size):
            total = 0.0
            for index in range(count):
                total += weight[index] * near[axis, index] * later[row, index]
            root[slope, axis] = total
        for axis in range(size - 1, -1, -1):
            total = root[slope, axis]
            for index in range(count):
                later[row, index] -= total * near[axis, index]
            found[row, size] += trust * total * root[own, axis]
            for other in range(axis + 1, size):
                total -= root[other, axis] * root[slope, other]
            root[slope, axis] = total / root[axis, axis]
            found[row, axis] += trust * root[slope, axis]
    return absorbed


@_kernel
def _centre(rows: Floats, row: int, weight: Floats) -> float:
    """Takes the weighted mean from a row, and returns it."""
    mean = 0.0
    for index in range(len(weight)):
        mean += weight[index] * rows[row, index]
    for index in range(len(weight)):
        rows[row, index] -= mean
    return mean


@_kernel
def _root(rows: Floats, weight: Floats, share: float, root: Floats) -> None:
    """Cholesky's factor of the covariance of centred rows. A `share` of its trace makes that
    positive definite, even where the analogs lie on a line or on one point."""
    ridge = NEGLIGIBLE**2
    for row in range(len(rows)):
        for other in range(row + 1):
            total = 0.0
            for index in range(len(weight)):
                total += weight[index] * rows[row, index] * rows[other, index]
            root[other, row], root[row, other] = 0.0, total
        ridge += share * root[row, row]
    for row in range(len(rows)):
        for other in range(row + 1):
            total = root[row, other]
            for earlier in range(other):
                total -= root[row, earlier] * root[other, earlier]
            root[row, other] = (
                total / root[other, other] if other < row else math.sqrt(total + ridge)
            )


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
