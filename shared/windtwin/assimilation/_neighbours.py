"""Exact nearest neighbours. scipy's k-d tree sorts the points, but its search spends most of its
time on a heap of the best so far. This one gathers candidates and thins them now and then."""

import numpy as np
from scipy.spatial import KDTree

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints

_LEAF = 48


class Neighbours:
    """Node 1 holds all points, and node i is halved into 2i and 2i + 1."""

    def __init__(self, points: Floats) -> None:
        self._rows: Ints = KDTree(points, leafsize=_LEAF // 2, compact_nodes=False).indices
        ordered = points.take(self._rows, axis=0)
        self._columns = np.ascontiguousarray(ordered.T)
        edges = np.array([0, len(points)])
        while np.diff(edges).max() > _LEAF:
            edges = np.sort(np.concatenate([edges, (edges[:-1] + edges[1:]) // 2]))
        self._edges = edges
        # Each node's box comes from its points, so the search is exact however they were sorted.
        self._low, self._high = (_corners(ordered, edges, end) for end in (np.minimum, np.maximum))

    def nearest(self, queries: Floats, count: int) -> tuple[Floats, Ints]:
        """Squared distances and rows, each (queries, count) or all there are, nearest first."""
        if count < 1 or queries.shape[1:] != self._low.shape[1:] or not np.isfinite(queries).all():
            raise ValueError("Ask for one neighbour or more, of finite queries shaped like points.")
        shape = len(queries), min(count, len(self._rows))
        squares, places = np.empty(shape), np.full(shape, -1)
        tree = self._columns, self._edges, self._low, self._high
        _search(*tree, np.ascontiguousarray(queries), squares, places)
        return squares, self._rows.take(places)


def _corners(ordered: Floats, edges: Ints, end: np.ufunc) -> Floats:
    levels = [end.reduceat(ordered, edges[:-1])]
    while len(levels[0]) > 1:
        levels.insert(0, end(levels[0][::2], levels[0][1::2]))
    return np.concatenate([levels[0], *levels])


@compiled()
def _search(
    columns: Floats,
    edges: Ints,
    low: Floats,
    high: Floats,
    queries: Floats,
    squares: Floats,
    places: Ints,
) -> None:
    count, leaves = squares.shape[1], len(edges) - 1
    held, where = np.empty(2 * count + _LEAF), np.empty(2 * count + _LEAF, np.int64)
    # Floats that are not negative are in the same order as their bits.
    bits, leaf = held.view(np.int64), np.empty(_LEAF)
    nodes, gaps = np.empty(64, np.int64), np.empty(64)
    for member in range(len(queries)):
        nodes[0], gaps[0], waiting = 1, 0.0, 1
        found, reach, full = np.int64(0), np.inf, count
        while waiting:
            waiting -= 1
            node = nodes[waiting]
            if gaps[waiting] > reach:
                continue
            if node < leaves:
                left = _gap(low, high, 2 * node, queries, member)
                right = _gap(low, high, 2 * node + 1, queries, member)
                nodes[waiting], gaps[waiting] = 2 * node + (left <= right), max(left, right)
                nodes[waiting + 1], gaps[waiting + 1] = 2 * node + (left > right), min(left, right)
                waiting += 2
                continue
            first = np.uint64(edges[node - leaves])
            size = np.uint64(edges[node - leaves + 1]) - first
            for index in range(size):
                leaf[index] = 0.0
            for axis in range(len(columns)):
                centre = queries[member, axis]
                for index in range(size):
                    leaf[index] += (columns[axis, first + index] - centre) ** 2
            for index in range(size):
                held[np.uint64(found)], where[np.uint64(found)] = leaf[index], first + index
                found += leaf[index] <= reach
            if found >= full:
                reach = _thin(held, bits, where, found, count)
                found, full = np.int64(count), 2 * count
        _thin(held, bits, where, found, count)
        for index in range(count):
            rank = _below(bits, count, bits[index])
            while places[member, rank] >= 0:  # Taken by one as near.
                rank += 1
            squares[member, rank], places[member, rank] = held[index], where[index]


@compiled(inline="always")
def _gap(low: Floats, high: Floats, node: int, queries: Floats, member: int) -> float:
    """The squared distance to a node's box."""
    total = 0.0
    for axis in range(low.shape[1]):
        centre = queries[member, axis]
        total += (min(max(centre, low[node, axis]), high[node, axis]) - centre) ** 2
    return total


@compiled()
def _below(bits: Ints, size: int | np.int64, limit: int) -> int:
    total = 0
    for index in range(size):
        total += bits[index] < limit
    return total


@compiled()
def _thin(held: Floats, bits: Ints, where: Ints, found: np.int64, count: int) -> float:
    """Moves the `count` nearest to the front, and returns the furthest of them."""
    low = high = bits[0]
    for index in range(found):
        low, high = min(low, bits[index]), max(high, bits[index])
    # At most `count` are below `low`. Any room that they leave goes to those equal to it.
    high, room = high + 1, count
    while room and high - low > 1:
        middle = low + (high - low) // 2
        below = _below(bits, found, middle)
        low, high, room = (middle, high, count - below) if below <= count else (low, middle, room)
    kept, reach = np.uint64(0), 0.0
    for index in range(found):
        key = bits[index]
        tied = (key == low) & (room > 0)
        bits[kept], where[kept] = key, where[index]
        kept += np.uint64((key < low) | tied)
        room -= tied
    for index in range(count):
        reach = max(reach, held[index])
    return reach
