"""What the seeds of each condition tell of the law of its maxima."""

from dataclasses import dataclass

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.reliability._maxima import Maxima

FEWEST_SEEDS = 5
SHAPES = np.arange(-40, 21, 4) / 100
#: The level at this Gumbel variable has an error that is nearly independent of the scale's.
MIDDLE = 0.5
_STEPS = np.linspace(-4.5, 4.5, 17)


@dataclass(frozen=True, eq=False)
class Fit:
    """For each of SHAPES. The pairs are the logarithms of the middle level and of scale over it."""

    means: Floats
    variances: Floats
    log_evidence: Floats


def fit_seeds(maxima: Floats) -> Fit:
    """The likelihood as a Gaussian, as in D4.2, from a grid in place of its Markov chain.

    Integrating the two out leaves evidence on the shape without the bias of their best values.
    """
    mean, count = maxima.mean(), len(maxima)
    deviation = max(maxima.std(ddof=1), 1e-4 * mean)
    middle = np.maximum(mean + deviation * _STEPS[:, None] / np.sqrt(count), 0.05 * mean)
    scale = 0.85 * deviation * np.exp(_STEPS / np.sqrt(count))
    pairs = np.log(np.broadcast_arrays(middle, scale / middle)).reshape(2, -1)
    logs = np.array(
        [
            from_middle(middle, scale, shape).log_density(maxima[:, None, None]).sum(axis=0).ravel()
            for shape in SHAPES.tolist()
        ]
    )
    peak = logs.max(axis=1)
    weights = np.exp(logs - peak[:, None])
    total = weights.sum(axis=1)
    means = weights @ pairs.T / total[:, None]
    variances = weights @ pairs.T**2 / total[:, None] - means**2
    return Fit(means, np.maximum(variances, 1e-8), peak + np.log(total))


def from_middle(middle: Floats, scale: Floats, shape: float) -> Maxima:
    return Maxima(2 * middle - Maxima(middle, scale, shape).level(MIDDLE), scale, shape)
