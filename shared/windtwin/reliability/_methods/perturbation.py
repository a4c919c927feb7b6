"""Perturbed-law indices (HIPERWIND D4.3, 6.3.2): what another law of an input would change.

One weighted sample of the failure domain serves every perturbation. Its weights are multiplied by
the ratio of the densities, and the limit state is not called again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.reliability._methods.failure import Failure
from windtwin.reliability._methods.space import parameters_of

#: Effective points. With few, the sets' scatter is itself unsure, so the sample is given no credit
#: for being even. With fewer still, no interval can be trusted.
_PLENTY, _FEWEST_POINTS = 400, 60


@dataclass(frozen=True)
class Perturbation:
    #: The relative change in the probability (equation 6.9), and its 95 % interval. All are None
    #: where the sample cannot tell, and `note` then says so.
    index: float | None
    low: float | None
    high: float | None
    note: str | None = None


def perturbed(failure: Failure, log_ratio: Callable[[Floats], Floats]) -> Perturbation:
    """`log_ratio` takes points as the limit state does, and gives log(new density / old density).

    The new law must have no mass where the old one has none.
    """
    sample = failure.sample
    if sample is None or not sample.probability:
        return Perturbation(None, None, None, "There is no sample of the failure domain.")
    with np.errstate(all="ignore"):
        logs = np.asarray(log_ratio(failure.space.physical(sample.points)), np.float64)
    if logs.shape != sample.weights.shape or np.isnan(logs).any():
        raise InputError("The log density ratio must be one number a point, and never NaN.")
    size, largest = 0.0, logs.max()
    if abs(largest) < 600:
        weights = sample.shares * np.exp(logs - largest)
        shares = weights / max(weights.sum(), 1e-300)
        size = 1 / (shares @ shares) if shares.sum() > 0.5 else 0.0
    if size < _FEWEST_POINTS:
        note = f"Too far: the sample is worth {size:.0f} points there. Sample more, or anew."
        return Perturbation(None, None, None, note)
    ratio = float(weights.sum()) * math.exp(largest)
    error = sample.error_of(change := shares - sample.shares)
    if size < _PLENTY:
        error = max(error, math.sqrt(change @ change))
    reach = math.exp(sample.student * error)
    return Perturbation(ratio - 1, ratio / reach - 1, ratio * reach - 1)


def perturbed_moments(
    failure: Failure, column: int, *, mean: float | None = None, deviation: float | None = None
) -> Perturbation:
    """With a new mean or deviation, or both, for one input. Its law keeps its family."""
    from scipy import stats

    space = failure.space
    if not 0 <= column < space.dimensions:
        raise InputError(f"There is no input {column}. Count from 0 to {space.dimensions - 1}.")
    old = space.laws[column] if space.laws else stats.norm()
    mean = old.mean() if mean is None else mean
    deviation = old.std() if deviation is None else deviation
    if not (math.isfinite(mean) and 0 < deviation < math.inf):
        raise InputError(f"Give a finite mean and a positive deviation, not {mean}, {deviation}.")
    new = _with_moments(old, mean, deviation)
    return perturbed(failure, lambda x: new.logpdf(x[:, column]) - old.logpdf(x[:, column]))


def _with_moments(law: Any, mean: float, deviation: float) -> Any:
    given, name = parameters_of(law), law.dist.name
    if name == "lognorm" and mean > given["loc"]:
        above = mean - given["loc"]
        variance = math.log1p((deviation / above) ** 2)
        return law.dist(math.sqrt(variance), given["loc"], above * math.exp(-variance / 2))
    if name == "truncnorm":
        return _truncated(law, mean, deviation)
    if np.isinf(law.support()).all():
        stretch = deviation / law.std()
        loc = mean + (given["loc"] - law.mean()) * stretch
        return law.dist(**given | {"loc": loc, "scale": given["scale"] * stretch})
    raise InputError(
        f"A {name} law cannot take the mean {mean:g} and deviation {deviation:g} within its bounds "
        "by a shift and a stretch. Give the perturbation as a log density ratio."
    )


def _truncated(law: Any, mean: float, deviation: float) -> Any:
    """Between the same bounds."""
    from scipy.optimize import root

    def candidate(guess: Floats) -> Any:
        loc, scale = mean + guess[0] * deviation, deviation * np.exp(guess[1])
        return law.dist(*(np.array(law.support()) - loc) / scale, loc, scale)

    def misfit(guess: Floats) -> list[float]:
        new = candidate(guess)
        return [(new.mean() - mean) / deviation, new.std() / deviation - 1]

    with np.errstate(all="ignore"):
        solved = root(misfit, np.zeros(2))
    if not np.abs(solved.fun).max() < 1e-6:
        raise InputError(
            f"No normal law within these bounds has the mean {mean:g} and deviation "
            f"{deviation:g}. Perturb it less."
        )
    return candidate(solved.x)
