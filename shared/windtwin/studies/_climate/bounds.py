"""Halton points within the bounds of Dimitrov et al. (2018), table 1: cases for any site."""

import math

import numpy as np
from scipy.stats import beta, qmc

from windtwin.core.arrays import Floats

_LEAST_WIND, _MOST_WIND = 4.0, 25.0
#: The paper asks for more points in light winds, and does not give its parameters.
_WIND_BETA = (1.0, 1.5)
_LATITUDE = math.radians(50)
_LONGEST_SCALE_M = 275.0


def halton_cases(count: int, diameter_m: float, hub_height_m: float) -> dict[str, Floats]:
    """The Rosenblatt transform: each quantity is even between bounds that earlier ones set."""
    # The sequence starts with a corner, which the paper leaves out.
    shares = iter(qmc.Halton(9, scramble=False).random(count + 1)[1:].T)

    def between(low: Floats | float, high: Floats | float) -> Floats:
        return low + next(shares) * (high - low)

    wind = beta.ppf(next(shares), *_WIND_BETA, _LEAST_WIND, _MOST_WIND - _LEAST_WIND)
    std = between(0.025 * wind, 0.18 * (6.8 + 0.75 * wind + 3 * (10 / wind) ** 2))
    reach, lightness = diameter_m / 2 / hub_height_m, _MOST_WIND / wind
    shear = between(
        0.15 - 0.23 * lightness * (1 - (0.4 * math.log(reach)) ** 2), 0.22 + 0.4 * reach * lightness
    )
    shortest = np.clip(15 * np.maximum(np.abs(shear), 1e-6) ** (-2 / 3), 7.5, _LONGEST_SCALE_M)
    most_veer = np.minimum(60 * math.sin(_LATITUDE), diameter_m * (5 / wind) ** 2)
    return {
        "wind_speed": wind,
        "wind_speed_std": std,
        "shear": shear,
        "length_scale": between(shortest, _LONGEST_SCALE_M),
        "anisotropy": between(1.0, 5.0),
        "veer": between(-0.1 * diameter_m * 5 / wind, most_veer),
        "yaw_misalignment": between(-10.0, 10.0),
        "inflow_tilt": between(-10.0, 10.0),
        "air_density": between(1.1, 1.35),
    }
