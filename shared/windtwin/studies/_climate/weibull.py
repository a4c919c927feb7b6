"""The two-parameter Weibull distribution, by maximum likelihood."""

import numpy as np
from scipy.optimize import brentq

from windtwin.core.arrays import Floats

#: Values that hardly vary would drive the shape to infinity.
_SHAPES = (0.02, 500.0)


def fit_weibull(values: Floats) -> tuple[float, float]:
    """Scale and shape. Unknown values are left out, and at least one must be above zero.

    A zero is a calm that the instrument could not resolve, so it counts as half the least value
    above zero: dropping calms would raise the wind.
    """
    values = values[np.isfinite(values)]
    if not (values > 0).any():
        raise ValueError("a Weibull fit needs a value above zero")
    largest = float(values.max())
    logs = np.log(np.maximum(values, values[values > 0].min() / 2) / largest)

    def slope(shape: float) -> float:
        """Of the log-likelihood, with the scale at its best for this shape."""
        powers = np.exp(shape * logs)
        return float(1 / shape + logs.mean() - powers @ logs / powers.sum())

    low, high = _SHAPES
    shape = high if slope(high) >= 0 else low if slope(low) <= 0 else brentq(slope, low, high)
    return largest * float(np.exp(shape * logs).mean()) ** (1 / shape), float(shape)
