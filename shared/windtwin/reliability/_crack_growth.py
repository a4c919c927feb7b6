"""A surface crack at a weld's toe, which grows through the wall by Paris's law. Lengths are in mm.

The rate is a function of depth times the load, so a crack's depth tells what share of its growth is
still to come, whatever the order of the loads. Only such shares are needed: the law's constant
comes from the calibration to the S-N curve.

The factors are those of the JCSS Probabilistic Model Code, part 3, annex A, for membrane stress.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.integrate import cumulative_trapezoid, odeint
from scipy.special import expit, logit

from windtwin.core.arrays import Floats
from windtwin.fatigue._stress_scales import LOG_SCALES

#: Depth over half the length, at the initial depth.
_INITIAL_SHAPE = 0.62
#: The depth at which the toe's magnification is taken for the crack's ends.
_SURFACE_MM = 0.15
#: The logarithm of depth over the wall that is left, which is fine at both ends.
_ODDS = np.arange(-14.0, 10.01, 0.05)


@dataclass(frozen=True)
class ParisLaw:
    """The mean rate under a weld's mix of ranges, against the stress intensity of a unit range.

    As a crack deepens, its ranges pass one by one from the lower branch to the upper.
    """

    upper_slope: float
    lower_slope: float
    #: The logarithm of the intensity at which half of the growth is on each branch.
    log_knee: float = 0.0
    #: How quickly that share changes. It is large for ranges that are all alike.
    sharpness: float = 4.0

    @classmethod
    def under(cls, booked: Floats, slopes: tuple[float, float], log_knee: float) -> "ParisLaw":
        """From damage at each stress scale on an S-N curve with the same two `slopes`.

        `log_knee` is the intensity at which a range on that curve's knee is on the law's.
        """
        upper, lower = slopes
        if lower <= upper:
            return cls(upper, upper)
        local = np.diff(np.log(np.maximum(booked, 1e-200))) / np.diff(LOG_SCALES)
        local = np.where(booked[:-1] > 0, local, lower)
        odds = logit(np.clip((local - upper) / (lower - upper), 0.003, 0.997))
        scales = (LOG_SCALES[1:] + LOG_SCALES[:-1]) / 2
        sharpness = float(np.clip(-np.polyfit(scales, odds, 1)[0], 2, 10))
        middle = float(np.mean(scales + odds / sharpness))
        return cls(upper, lower, round(log_knee + middle, 2), round(sharpness, 1))

    def log_rate(self, intensity: float) -> float:
        """But for a constant."""
        above = math.log(intensity) - self.log_knee
        rounding = math.log1p(math.exp(-self.sharpness * abs(above))) / self.sharpness
        bend = max(-above, 0.0) + rounding
        return self.upper_slope * above - (self.lower_slope - self.upper_slope) * bend


@dataclass(frozen=True)
class WeldToe:
    wall_mm: float
    #: From toe to toe, over the wall.
    width_ratio: float = 0.5
    #: If given, it stands for the factors below.
    geometry_factor: float | None = None

    def magnification(self, a: float) -> float:
        """Mk of a butt weld, after Maddox and others."""
        width, share = self.width_ratio, a / self.wall_mm
        shallow, deep = 0.51 * width**0.27 * share**-0.31, 0.83 * share ** (-0.15 * width**0.46)
        return max(shallow, deep, 1.0)

    def intensities(self, a: float, a_c: float) -> tuple[float, float]:
        """Of a unit stress, at the deepest point and at the surface, after Newman and Raju."""
        root, a_t = math.sqrt(math.pi * a), a / self.wall_mm
        if self.geometry_factor:
            return self.geometry_factor * root, self.geometry_factor * root
        m1, m2 = 1.13 - 0.09 * a_c, 0.89 / (0.2 + a_c) - 0.54
        m3 = 0.5 - 1 / (0.65 + a_c) + 14 * (1 - a_c) ** 24
        plain = root * (m1 + m2 * a_t**2 + m3 * a_t**4) / math.sqrt(1 + 1.464 * a_c**1.65)
        ends = (1.1 + 0.35 * a_t**2) * math.sqrt(a_c)
        return self.magnification(a) * plain, self.magnification(_SURFACE_MM) * ends * plain


@dataclass(frozen=True, eq=False)
class CrackGrowth:
    wall_mm: float
    #: At each of `_ODDS`: the logarithm of the cycles that are left, but for the law's constant.
    _log_left: Floats
    _length_mm: Floats

    def log_left(self, depth_mm: Floats | float) -> Floats:
        odds = logit(np.clip(np.divide(depth_mm, self.wall_mm), 1e-12, 1 - 1e-12))
        return np.interp(odds, _ODDS, self._log_left)

    def depth_mm(self, log_left: Floats) -> Floats:
        return self.wall_mm * expit(np.interp(-log_left, -self._log_left, _ODDS))

    def depth_at_length(self, length_mm: float) -> float:
        return float(np.interp(length_mm, self._length_mm, self.wall_mm * expit(_ODDS)))


@lru_cache(maxsize=1024)
def crack_growth(toe: WeldToe, law: ParisLaw, initial_mm: float) -> CrackGrowth:
    """All cracks take the shapes of the one that starts at `initial_mm`."""
    depths = toe.wall_mm * expit(_ODDS)

    def flattening(log_shape: Floats, log_depth: float) -> float:
        shape = math.exp(min(log_shape[0], 0.0))
        deep, ends = toe.intensities(min(math.exp(log_depth), toe.wall_mm), shape)
        return 1 - shape * math.exp(min(law.log_rate(ends) - law.log_rate(deep), 50))

    shapes, grown = np.full(len(depths), _INITIAL_SHAPE), depths > initial_mm
    logs = np.log(np.append(initial_mm, depths[grown]))
    path = odeint(flattening, math.log(_INITIAL_SHAPE), logs, rtol=1e-4, atol=1e-4)
    shapes[grown] = np.exp(np.minimum(path[1:, 0], 0.0))
    points = zip(depths.tolist(), shapes.tolist(), strict=True)
    log_rates = np.array([law.log_rate(toe.intensities(*point)[0]) for point in points])
    cycles = (depths * (1 - depths / toe.wall_mm) * np.exp(-log_rates))[::-1]
    # Beyond the last depth the rate is steady, and the cycles left equal that integrand.
    left = cycles[0] + cumulative_trapezoid(cycles, -_ODDS[::-1], initial=0)
    lengths = np.maximum.accumulate(2 * depths / shapes)
    return CrackGrowth(toe.wall_mm, np.log(left[::-1]), lengths)
