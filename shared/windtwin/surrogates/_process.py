"""A Gaussian process's kernel, and the predictor that a fit leaves."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.spatial.distance import cdist

from windtwin.core.arrays import Floats
from windtwin.surrogates._polynomials import Polynomial, blocks, row_sums
from windtwin.surrogates._stored import Matrix, Stored, Vector, require

#: Pairs of points worked on at a time, which then stay in the cache.
_PAIRS = 12_000


def stretched(points: Floats, rates: Floats) -> Floats:
    return np.compress(rates > 0, points * (np.sqrt(5) * rates), axis=1)


def matern(distance: Floats) -> Floats:
    """Of smoothness 5/2."""
    found = distance * (1 / 3)
    found += 1
    found *= distance
    found += 1
    found *= np.exp(-distance)
    return found


class Kernel(Stored):
    """A sum of Matern kernels."""

    variances: Vector
    #: (parts, inputs): one over the correlation length, or zero for an input that a part ignores.
    rates: Matrix

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(len(self.variances) == len(self.rates) <= self.rates.shape[1] + 1)
        require(bool((self.rates > 0).any(axis=1).all()), "a kernel has no input")
        return self

    def between(self, first: Floats, second: Floats) -> Floats:
        found = np.zeros((len(first), len(second)))
        for variance, rates in zip(self.variances, self.rates, strict=True):
            here, there = stretched(first, rates), stretched(second, rates)
            for rows in blocks(len(first), max(4, _PAIRS // len(second))):
                found[rows] += variance * matern(cdist(here[rows], there))
        return found


class Process(Stored):
    """The mean of universal Kriging (Dimitrov 2018, equation 13)."""

    kind: Literal["process"] = "process"
    trend: Polynomial
    kernel: Kernel
    points: Matrix
    weights: Vector

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.points.shape == (len(self.weights), self.inputs))
        require(self.kernel.rates.shape[1] == self.inputs)
        return self

    @property
    def inputs(self) -> int:
        return self.trend.inputs

    def predict(self, points: Floats) -> Floats:
        points = np.clip(points, self.trend.basis.low, self.trend.basis.high)
        found = self.trend.predict(points)
        for rows in blocks(len(points), 16 * _PAIRS // len(self.points) + 1):
            found[rows] += row_sums(self.kernel.between(points[rows], self.points), self.weights)
        return found
