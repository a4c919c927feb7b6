"""The few statistics of a site's wind and sea from which its storms are drawn."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import gamma

from windtwin.climate._design import DesignClimate
from windtwin.climate._prior import ClimatePrior, blend, hindcast_variance, record_variance
from windtwin.climate._storms import StormClimate
from windtwin.core.arrays import Floats

#: How many `weather_terms` there are. Their sums are stored.
TERMS = 6
#: Scale, shape and the two factors are rounded to these in logarithms, so that results are shared.
_STEPS = np.array([0.03, 0.06, 0.04, 0.04])
_PRIOR_VARIANCE = 0.12**2
_RARE = math.log(100)


def weather_terms(design: DesignClimate, wind: Floats, std: Floats, hs: Floats) -> Floats:
    """(rows, TERMS): the wind and its square, then turbulence and sea, each with the class's.

    Those four count most in strong winds, and not at all where `std` or `hs` is NaN.
    """
    weight = (wind / 10) ** 4
    usual = design.wind.reference_turbulence * (0.75 * wind + 3.8), design.wave_height(wind)
    terms = [wind, wind**2]
    for own, its in zip((std, hs), usual, strict=True):
        terms += [np.where(np.isnan(own), 0.0, weight * each) for each in (own, its)]
    return np.column_stack(terms)


def reference_turbulence(design: DesignClimate, means: Floats) -> float | None:
    """The mean intensity at 15 m/s of the class's shape that fits the `means` of the terms."""
    own, usual = means[2:4].tolist()
    return design.wind.reference_turbulence * own / usual if usual else None


def site_storms(
    prior: ClimatePrior, hub_height_m: float, means: Floats | None, days: Floats | None
) -> StormClimate:
    """The prior's, outweighed by the turbine's own `means` of the terms as they cover the seasons.

    A few years say little of the 50-year wind, so no record lowers that.
    """
    design, start, logs, variance = _expected(prior, hub_height_m)
    if means is not None and days is not None:
        weight = blend(variance, record_variance(days), 0.0).weight
        logs = logs + weight * (_logs(means, logs) - logs)
    scale, shape, turbulence, waves = np.exp(
        start + np.round((logs - start) / _STEPS) * _STEPS
    ).tolist()
    windier = scale * _RARE ** (1 / shape) / (design.wind_scale * _RARE ** (1 / design.wind_shape))
    return replace(
        design,
        wind_scale=scale,
        wind_shape=shape,
        fifty_year_wind=prior.fifty_year_wind or design.fifty_year_wind * max(windier, 1.0),
        turbulence_factor=turbulence,
        wave_factor=waves,
    )


@lru_cache(maxsize=16_384)
def _expected(
    prior: ClimatePrior, hub_height_m: float
) -> tuple[StormClimate, Floats, Floats, float]:
    """The class's storms, their four logarithms, the prior's, and the variance of those."""
    design, variance = StormClimate.of_design(prior.design), _PRIOR_VARIANCE
    logs = start = np.log([design.wind_scale, design.wind_shape, 1.0, 1.0])
    if hindcast := prior.hindcast:
        std, hs = hindcast.hours[:, 1], hindcast.hours[:, 3]
        terms = weather_terms(prior.design, hindcast.at_hub(hub_height_m), std, hs)
        logs, variance = _logs(hindcast.shares @ terms, logs), hindcast_variance(hindcast.months)
        if np.isfinite(std).any():  # A class's turbulence has the wakes in it already.
            logs = logs + np.log([1, 1, float(prior.wake_factor(np.array(10.0))), 1])
    return design, start, logs, variance


def _logs(means: Floats, otherwise: Floats) -> Floats:
    """Justus's fit of a Weibull law to two moments, and the factors where the record tells them."""
    mean, square, *pairs = means.tolist()
    mean = max(mean, 1.0)
    shape = min(max((math.sqrt(max(square - mean**2, 1e-6)) / mean) ** -1.086, 1.2), 4.0)
    factors = [
        math.log(min(max(own / usual, 0.3), 3.0)) if usual > 0 else fallback
        for own, usual, fallback in zip(pairs[::2], pairs[1::2], otherwise[2:], strict=True)
    ]
    return np.array([math.log(mean / gamma(1 + 1 / shape)), math.log(shape), *factors])
