"""The design class's climate: the prior for every second, past or future, that has no data."""

import math
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.time import YEAR_S
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine
from windtwin.turbine._waves import TP_OVER_TZ

_MEAN_WIND = {"I": 10.0, "II": 8.5, "III": 7.5}
_REFERENCE_TURBULENCE = {"A+": 0.18, "A": 0.16, "B": 0.14, "C": 0.12}


@dataclass(frozen=True)
class WindClass:
    """The wind that a turbine was designed for, at its hub and in m/s."""

    name: str
    mean_wind: float
    #: The mean turbulence intensity at 15 m/s. It includes the wakes of a farm.
    reference_turbulence: float
    fifty_year_wind: float
    weibull_shape: float = 2.0

    @property
    def weibull_scale(self) -> float:
        return self.mean_wind / math.gamma(1 + 1 / self.weibull_shape)

    def speed_exceeded(self, share: Floats) -> Floats:
        """The ten-minute mean that is exceeded for this share of the time."""
        return self.weibull_scale * (-np.log(share)) ** (1 / self.weibull_shape)


IEC_CLASSES = {
    speed + letter: WindClass(speed + letter, mean, turbulence, 5 * mean)
    for (speed, mean), (letter, turbulence) in product(
        _MEAN_WIND.items(), _REFERENCE_TURBULENCE.items()
    )
}

_Speed = TypeVar("_Speed", float, Floats)

AVAILABILITY = 0.95
#: Waves break when they are higher than about this share of the depth.
DEPTH_LIMIT = 0.6
#: The scatter about the mean sea, as equally likely cases: factors on the height, and on the
#: period with the angle to the wind. Long waves are swell, which is the least aligned.
SEA_HEIGHTS = (0.7, 1.3)
SEA_PERIODS = ((0.78, 10.0), (1.0, 30.0), (1.28, 60.0))


def normal_turbulence(wind_speed: _Speed) -> _Speed:
    """The standard's deviation of the wind, its 90 % quantile, over the reference intensity."""
    return 0.75 * wind_speed + 5.6


@dataclass(frozen=True)
class DesignClimate:
    """Weibull winds and normal turbulence of IEC 61400-1, with a North Sea wind sea offshore."""

    wind: WindClass
    water_depth_m: float = 0.0

    @property
    def iec_class(self) -> str:
        return self.wind.name

    @property
    def yearly_wind_speed(self) -> float:
        """The ten-minute mean that comes once a year."""
        return 0.8 * self.wind.fifty_year_wind

    def turbulence(self, wind_speed: Floats) -> Floats:
        return self.wind.reference_turbulence * normal_turbulence(wind_speed)

    def wave_height(self, wind_speed: Floats) -> Floats:
        """A fit to the mean of the coastDat-2 hindcast for 2014, by wind at 90 m."""
        return np.minimum(0.55 + 0.0072 * wind_speed**2, DEPTH_LIMIT * self.water_depth_m)

    @staticmethod
    def peak_period(hs: Floats) -> Floats:
        """From the same hindcast."""
        return TP_OVER_TZ * np.maximum(3.5 * hs**0.4, 3.7)

    def annual_damage(self, turbine: Turbine, parameters: Parameters) -> Floats:
        """A year's expected damage at any one heading, (welds, stress scales)."""
        conditions, shares = self.cases(turbine)
        rates = turbine.damage_per_second(conditions, parameters, np.zeros(1))[:, :, 0]
        return YEAR_S * np.einsum("c,cws->ws", shares, rates)

    def cases(self, turbine: Turbine) -> tuple[Conditions, Floats]:
        """Load cases that stand for the climate, and the share of the time that each has."""
        edges = np.concatenate([np.arange(0.0, 4), np.arange(5.0, 42, 2)])
        exceeded = np.exp(-((edges / self.wind.weibull_scale) ** self.wind.weibull_shape))
        seas = (
            list(product(SEA_HEIGHTS, SEA_PERIODS)) if self.water_depth_m else [(0.0, (1.0, 0.0))]
        )
        cases = []
        for wind, chance in zip((edges[1:] + edges[:-1]) / 2, -np.diff(exceeded), strict=True):
            running = AVAILABILITY * bool(turbine.rotor.in_range(np.array(wind)))
            for (producing, time), sea in product(((1, running), (0, 1 - running)), seas):
                if time:
                    cases.append((wind, producing, sea[0], *sea[1], chance * time / len(seas)))
        wind, producing, height, period, offset, shares = np.array(cases).T
        std = self.turbulence(wind)
        hs = np.minimum(height * self.wave_height(wind), DEPTH_LIMIT * self.water_depth_m)
        conditions = Conditions(
            wind_speed=wind,
            wind_speed_std=std,
            producing=producing > 0,
            rotor_speed_rpm=turbine.rotor.speed_rpm(wind, std) * producing,
            facing_deg=np.full_like(wind, np.nan),
            hs=hs,
            tp=period * self.peak_period(hs),
            wave_offset_deg=offset,
        )
        return conditions, shares
