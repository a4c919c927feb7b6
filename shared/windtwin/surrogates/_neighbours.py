"""Nearest neighbour and importance weighting (Dimitrov 2018, 4.1 and 4.2)."""

from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.spatial import KDTree

from windtwin.core.arrays import Floats
from windtwin.surrogates._polynomials import blocks
from windtwin.surrogates._stored import Matrix, Stored, Vector, require

#: Only the rows of the highest weights count, as in the paper.
_HEAVIEST = 32
_CHUNK = 8192


class Neighbours(Stored):
    """Distances are between the inputs' cumulative probabilities, each times its importance."""

    kind: Literal["neighbours"] = "neighbours"
    points: Matrix
    values: Vector
    importances: Vector
    #: Of the narrow normal density that stands for the point asked for. At zero the nearest row
    #: has all the weight.
    width: float

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.points.shape == (len(self.values), self.inputs) and len(self.values) > 2)
        require(bool((np.abs(self.importances) <= 1).all()), "an importance is wild")
        require(self.width == 0 or 1e-9 <= self.width <= 100, "the width is wild")
        return self

    @property
    def inputs(self) -> int:
        return len(self.importances)

    def predict(self, points: Floats) -> Floats:
        count = min(_HEAVIEST, len(self.values)) if self.width else 1
        found = np.zeros(len(points))
        for part in blocks(len(points), _CHUNK):
            apart, rows = self._tree.query(self._ranked(points[part]), range(1, count + 1))
            found[part] = self.values[rows[:, 0]]
            if self.width:
                found[part] = _weighted(apart, self.values[rows], self._density[rows], self.width)
        return found

    def widened(self) -> "Neighbours":
        """With the width that best predicts each row from the others."""
        apart, rows = self._among_themselves
        typical = max(float(np.median(apart[:, -1])), 1e-6)

        def error(width: float) -> float:
            density = _bells(apart**2, width).sum(axis=1)
            found = _weighted(apart[:, 1:], self.values[rows[:, 1:]], density[rows[:, 1:]], width)
            return float(np.mean((found - self.values) ** 2))

        width = min((typical * np.geomspace(0.02, 1, 12)).tolist(), key=error)
        return Neighbours(
            points=self.points, values=self.values, importances=self.importances, width=width
        )

    def _ranked(self, points: Floats) -> Floats:
        ranks = [np.interp(x, *ladder) for x, ladder in zip(points.T, self._ladders, strict=True)]
        return np.column_stack(ranks) * self.importances

    @cached_property
    def _ladders(self) -> list[tuple[Floats, Floats]]:
        found = (np.unique(column, return_counts=True) for column in self.points.T)
        return [(x, (counts.cumsum() - counts / 2) / counts.sum()) for x, counts in found]

    @cached_property
    def _tree(self) -> Any:
        return KDTree(self._ranked(self.points))

    @property
    def _among_themselves(self) -> Any:
        return self._tree.query(self._tree.data, min(_HEAVIEST, len(self.values)))

    @cached_property
    def _density(self) -> Floats:
        """Of the table's own design, at each row."""
        return _bells(self._among_themselves[0] ** 2, self.width).sum(axis=1)


def _bells(squares: Floats, width: float) -> Floats:
    return np.exp(squares / (-2 * width**2))


def _weighted(apart: Floats, values: Floats, density: Floats, width: float) -> Floats:
    """Equation 8, with the weights scaled to a sum of one."""
    weights = _bells(apart**2 - apart[:, :1] ** 2, width) / density
    return (weights * values).sum(axis=1) / weights.sum(axis=1)
