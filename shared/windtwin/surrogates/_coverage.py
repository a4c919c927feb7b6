"""Where a table has rows. Dependent inputs leave most of their box empty."""

from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.spatial import KDTree

from windtwin.core.arrays import Floats, Mask
from windtwin.surrogates._stored import LARGEST, Matrix, Stored, require


class Coverage(Stored):
    points: Matrix
    #: To coordinates in which the points are uncorrelated, with unit deviations.
    whitening: Matrix
    #: The distance in those coordinates past which a point is far from the rows.
    radius: float

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.whitening.shape == (self.points.shape[1],) * 2)
        require(np.abs(self.points).max() <= LARGEST, "a point is wild")
        require(np.abs(self.whitening).max() <= 1e4 * LARGEST, "the whitening is wild")
        return self

    @classmethod
    def of(cls, points: Floats) -> "Coverage":
        """From distinct points."""
        spread = np.where(np.ptp(points, axis=0) > 1 / LARGEST, points.std(axis=0), np.inf)
        standard = (points - points.mean(axis=0)) / spread
        variances, axes = np.linalg.eigh(standard.T @ standard / len(points))
        whitening = axes / np.sqrt(np.maximum(variances, 1e-4)) / spread[:, None]
        white = points @ whitening
        gaps = KDTree(white).query(white, 2)[0][:, 1]
        # On a grid the nearest row lies along the finest axis, yet the middle of a cell is covered.
        half_cell = np.linalg.norm([_step(column) / 2 for column in points.T] / spread)
        radius = max(1.5 * np.quantile(gaps, 0.99), 1.05 * half_cell)
        return cls(points=points, whitening=whitening, radius=radius)

    def far(self, points: Floats) -> Mask:
        """Of points inside the training range."""
        tree = KDTree(self.points @ self.whitening)
        return np.isinf(tree.query(points @ self.whitening, distance_upper_bound=self.radius)[0])


def _step(column: Floats) -> float:
    steps = np.diff(np.unique(column))
    return float(np.median(steps)) if len(steps) else 0.0
