"""How far single runs lie from a surrogate, and what that adds to their damage."""

from typing import Annotated

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from pydantic import Field

from windtwin.core.arrays import Floats
from windtwin.surrogates._polynomials import Polynomial, row_sums
from windtwin.surrogates._stored import LARGEST, Stored

_NODES, _WEIGHTS = hermegauss(32)


class Scatter(Stored):
    log_variance: Polynomial
    #: The bounds of that over the training rows.
    least: Annotated[float, Field(le=600)]
    most: Annotated[float, Field(le=600)]

    def variance(self, points: Floats) -> Floats:
        return np.exp(np.clip(self.log_variance.predict(points), self.least, self.most))


def power_mean(centre: Floats, variance: Floats, slope: float, logarithmic: bool) -> Floats:
    """(E[Y^slope])^(1/slope), where Y or its logarithm is normal.

    At any slope but 1, Y is a range of load, and what falls below zero does no damage.
    """
    if logarithmic:
        return np.exp(np.minimum(centre + slope * variance / 2, np.log(LARGEST) + 10))
    if slope == 1:
        return centre
    loads = np.maximum(centre[:, None] + np.sqrt(variance)[:, None] * _NODES, 0.0)
    top = np.maximum(loads[:, -1], 1e-300)
    return top * row_sums((loads / top[:, None]) ** slope, _WEIGHTS / _WEIGHTS.sum()) ** (1 / slope)
