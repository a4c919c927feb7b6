"""A climate that reaches into its far tails, from a few plain numbers."""

import math
from dataclasses import dataclass

import numpy as np

from windtwin.climate._design import AVAILABILITY, DEPTH_LIMIT, DesignClimate, WindClass
from windtwin.core.arrays import Floats, Mask
from windtwin.core.time import WINDOW_S, YEAR_S
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._rotor import RotorCurves

WINDOWS_A_YEAR = YEAR_S / WINDOW_S
#: The rarity of a wind is minus the logarithm of the share of the time that it is exceeded.
_STORM_RARITY = math.log(100)
_FIFTY_YEAR_RARITY = math.log(50 * WINDOWS_A_YEAR)
#: A 50-year wind that is given as less than this many times the 1 % wind is raised to it.
_LEAST_STORM_RISE = 1.25
#: The design class's wave height is fitted up to this wind, and continued along its tangent.
_FITTED_WIND = 25.0
#: The least peak period over the root of the height: a steepness of 1/15.
STEEPEST = 3.1
#: The deviation of the waves' angle to the wind: short ones are its own, and long ones are swell.
_OFFSET_DEG = ((-1.5, 0.0, 1.5), (12.0, 30.0, 45.0))


@dataclass(frozen=True)
class StormClimate:
    """Ten-minute means at the hub, in m/s, with the turbulence and the sea that come with them."""

    wind_scale: float
    wind_shape: float
    fifty_year_wind: float
    #: The class whose turbulence and sea the two factors are on.
    wind_class: WindClass
    turbulence_factor: float = 1.0
    wave_factor: float = 1.0
    water_depth_m: float = 0.0
    availability: float = AVAILABILITY

    @classmethod
    def of_design(cls, design: DesignClimate) -> "StormClimate":
        wind, depth = design.wind, design.water_depth_m
        return cls(
            wind.weibull_scale, wind.weibull_shape, wind.fifty_year_wind, wind, water_depth_m=depth
        )

    def _tail(self) -> tuple[float, float]:
        """The wind that is exceeded 1 % of the time, and its rise with rarity from there on.

        A Weibull fit says little of storms. Beyond that wind the tail is exponential, so that
        yearly maxima are Gumbel, and it passes through the 50-year wind.
        """
        start = self.wind_scale * _STORM_RARITY ** (1 / self.wind_shape)
        rise = max(self.fifty_year_wind, _LEAST_STORM_RISE * start) - start
        return start, rise / (_FIFTY_YEAR_RARITY - _STORM_RARITY)

    def wind_of(self, rarity: Floats) -> Floats:
        start, slope = self._tail()
        usual = self.wind_scale * rarity ** (1 / self.wind_shape)
        return np.where(rarity < _STORM_RARITY, usual, start + slope * (rarity - _STORM_RARITY))

    def rarity_of(self, wind: Floats) -> Floats:
        start, slope = self._tail()
        usual = (wind / self.wind_scale) ** self.wind_shape
        return np.where(wind < start, usual, _STORM_RARITY + (wind - start) / slope)

    def turbulence(self, wind: Floats, normal: Floats) -> Floats:
        """IEC 61400-1's lognormal deviation, at a standard normal variable."""
        reference = self.turbulence_factor * self.wind_class.reference_turbulence
        mean = 0.75 * wind + 3.8
        variance = np.log1p((1.4 / mean) ** 2)
        return reference * mean * np.exp(np.sqrt(variance) * normal - variance / 2)

    def wave_height(self, wind: Floats, normal: Floats) -> Floats:
        """Lognormal, with the scatter of coastDat-2. In storms the sea follows the wind closely."""
        unlimited = DesignClimate(self.wind_class, math.inf).wave_height
        slope = np.diff(unlimited(_FITTED_WIND + np.array([-0.5, 0.5])))
        median = unlimited(np.minimum(wind, _FITTED_WIND))
        median = median + slope * np.maximum(wind - _FITTED_WIND, 0.0)
        spread = np.interp(wind, (2, 14, 25, 40), (0.45, 0.25, 0.24, 0.10))
        return self.wave_factor * median * np.exp(spread * normal)

    def peak_period(self, hs: Floats, normal: Floats) -> Floats:
        """Lognormal, from the same hindcast."""
        median = DesignClimate.peak_period(hs) * np.interp(hs, (1, 8), (1.0, 1.15))
        spread = np.interp(hs, (0.5, 2, 4), (0.19, 0.11, 0.07))
        return median * np.exp(spread * normal)

    def conditions(
        self, rotor: RotorCurves, wind: Floats, normals: Floats, producing: Mask
    ) -> Conditions:
        """`normals` has columns for turbulence, wave height, period and the waves' angle."""
        hs = np.minimum(self.wave_height(wind, normals[:, 1]), DEPTH_LIMIT * self.water_depth_m)
        offset = np.interp(normals[:, 2], *_OFFSET_DEG) * np.abs(normals[:, 3])
        return facing_the_wind(
            rotor,
            producing,
            wind_speed=wind,
            wind_speed_std=self.turbulence(wind, normals[:, 0]),
            hs=hs,
            tp=np.maximum(self.peak_period(hs, normals[:, 2]), STEEPEST * np.sqrt(hs)),
            wave_offset_deg=np.minimum(offset, 90.0),
        )


def facing_the_wind(rotor: RotorCurves, producing: Mask, **weather: Floats) -> Conditions:
    """Windows in which the rotor follows its curve, or stands feathered."""
    speed = rotor.speed_rpm(weather["wind_speed"], weather["wind_speed_std"]) * producing
    return Conditions(producing=producing, rotor_speed_rpm=speed, facing_deg=np.zeros(1), **weather)
