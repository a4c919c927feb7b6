"""A few windows that span many, and a cubic polyharmonic spline back from them."""

import math

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints

#: Nodes are chosen among so many windows, and so many are interpolated at once, to stay in cache.
_CANDIDATES, _WINDOWS_AT_ONCE = 3000, 512
#: On the square roots of wind, gustiness and wave height, so that like steps bend damage alike.
_LENGTHS = np.array([[1.0], [1.0], [2.0]])
#: A window this near to a node needs none of its own.
_NEAR = 1e-3


class Spline:
    """`weather` and `nodes` are (wind, gustiness and wave height; windows)."""

    def __init__(self, weather: Floats, count: int) -> None:
        points = np.sqrt(weather, order="C") * _LENGTHS
        points -= points.mean(axis=1, keepdims=True)
        stride = math.ceil(points.shape[1] / _CANDIDATES)
        chosen, nearest = _far_apart(np.ascontiguousarray(points[:, ::stride]), count)
        self.nodes = weather[:, stride * chosen]
        self._points, self._centres = points, points.take(stride * chosen, axis=1)
        #: Of the windows, those that lie nearest to each node.
        self.shares = np.bincount(nearest, minlength=len(chosen)) / len(nearest)

    def between(self, damage: Floats) -> Floats:
        """From nodes, on the first axis, to windows on the last. The fifth root is smooth, like a
        stress."""
        count, at_nodes = len(damage), self._basis(self._centres)
        system = np.vstack([at_nodes.T, np.hstack([at_nodes[count:], np.zeros((4, 4))])])
        # On land the sea does not vary, which leaves the system singular.
        inverse = np.linalg.pinv(system, 1e-12, hermitian=True)[:, :count]
        coefficients = (inverse @ damage.reshape(count, -1) ** 0.2).T
        found = np.empty((len(coefficients), self._points.shape[1]))
        for first in range(0, found.shape[1], _WINDOWS_AT_ONCE):
            some = slice(first, first + _WINDOWS_AT_ONCE)
            root = np.maximum(coefficients @ self._basis(self._points[:, some]), 0.0)
            found[:, some] = np.square(root * root) * root
        return found.reshape(*damage.shape[1:], -1)

    def _basis(self, points: Floats) -> Floats:
        basis = np.empty((self._centres.shape[1] + 4, points.shape[1]))
        basis[-4], basis[-3:] = 1.0, points
        _cubed_distances(basis[-3:], self._centres, basis)
        return basis


def _far_apart(points: Floats, count: int) -> tuple[Ints, Ints]:
    """Points, each the furthest from all before it, so that none lies far outside them. And for
    every point, which of them is nearest."""
    chosen = [int((points**2).sum(axis=0).argmin())]
    gap, nearest = np.full(points.shape[1], np.inf), np.zeros(points.shape[1], np.int64)
    cubes = np.empty((1, len(gap)))
    while True:
        _cubed_distances(points, points.take(chosen[-1:], axis=1), cubes)
        nearest[cubes[0] < gap] = len(chosen) - 1
        furthest = int(np.minimum(gap, cubes[0], out=gap).argmax())
        if len(chosen) == count or not gap[furthest] > _NEAR**3:
            return np.array(chosen), nearest
        chosen.append(furthest)


@compiled()
def _cubed_distances(points: Floats, centres: Floats, cubes: Floats) -> None:
    for node in range(centres.shape[1]):
        x, y, z = centres[0, node], centres[1, node], centres[2, node]
        for at in range(points.shape[1]):
            square = (points[0, at] - x) ** 2 + (points[1, at] - y) ** 2 + (points[2, at] - z) ** 2
            cubes[node, at] = square * math.sqrt(square)
