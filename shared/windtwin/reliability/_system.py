"""A turbine as a series system: it has failed when any of its welds has.

Each weld keeps its own probability. They are joined through one normal variable that all share, in
the proportion that their importance factors give to errors of the load.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from windtwin.core.arrays import Floats

_SHARED = ("model", "parameters", "guessed_inputs", "climate")
_COMMON = np.arange(-12, 16, 0.2)
_WEIGHTS = np.exp(-(_COMMON**2) / 2) / np.exp(-(_COMMON**2) / 2).sum()
_MOST_SHARED = 0.95


def shared_variance(importance: Mapping[str, float], weld_correlation: float) -> float:
    """`weld_correlation` is that of what belongs to a weld: its strength, its notch, its gauges."""
    loads = sum(importance.get(name, 0.0) for name in _SHARED)
    return min(loads + weld_correlation * (1 - loads), _MOST_SHARED)


def in_series(
    cumulative: Sequence[float], annual: Sequence[Sequence[float]], shared: Sequence[float]
) -> tuple[float, Floats]:
    """From each weld's probabilities, up to now and in each year given survival, the turbine's."""
    chances = np.minimum(np.column_stack([cumulative, annual]), 1 - 1e-15)
    indices = ndtri_exp(np.minimum(np.cumsum(np.log1p(-chances), axis=1), -1e-300))
    share = np.array(shared)[:, None, None]
    own = (indices[..., None] - np.sqrt(share) * _COMMON) / np.sqrt(1 - share)
    log_sound = log_ndtr(own).sum(axis=0)
    likely = _WEIGHTS * np.exp(log_sound[:-1] - log_sound[:-1].max(axis=1, keepdims=True))
    hazard = (likely * -np.expm1(np.diff(log_sound, axis=0))).sum(axis=1) / likely.sum(axis=1)
    # Far out in the tail the grid ends, but no system is safer than its weakest part.
    failed = max(float(_WEIGHTS @ -np.expm1(log_sound[0])), *cumulative)
    return min(failed, 1.0), np.where(hazard < 1e-30, chances[:, 1:].max(axis=0), hazard)
