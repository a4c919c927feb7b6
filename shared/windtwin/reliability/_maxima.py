"""The law of a window's greatest stress, from its crossings of a level round the wall."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from windtwin.core.arrays import Floats
from windtwin.core.time import WINDOW_S
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine
from windtwin.turbine._waves import GRAVITY

#: Rice's law for a Gaussian response that crosses its mean n times has a shape of -1 / (2 ln n).
GAUSSIAN_SHAPE = -0.1
LEAST_LOG = -690.0


@dataclass(frozen=True, eq=False)
class Maxima:
    """The generalised extreme value law, without an upper end. A shape of 0 is Gumbel's.

    With a negative shape the usual law ends, and would promise no failure beyond. Here it goes on
    above its location as Rice's does, so that z - shape z^2 / 2 is a standard Gumbel variable.
    """

    location: Floats
    scale: Floats
    shape: float = GAUSSIAN_SHAPE

    @property
    def _shape(self) -> float:
        return self.shape if abs(self.shape) > 1e-9 else 1e-9

    def reduced(self, level: Floats | float) -> Floats:
        """The standard Gumbel variable."""
        z, shape = (level - self.location) / self.scale, self._shape
        usual = np.log1p(np.maximum(shape * z, 1e-12 - 1)) / shape
        return np.where(z > 0, z - shape / 2 * z * z, usual) if shape < 0 else usual

    def level(self, reduced: Floats | float) -> Floats:
        shape = self._shape
        z = np.expm1(shape * reduced) / shape
        if shape < 0:
            above = 2 * reduced / (1 + np.sqrt(1 - 2 * shape * np.abs(reduced)))
            z = np.where(reduced > 0, above, z)
        return self.location + self.scale * z

    def log_density(self, level: Floats) -> Floats:
        z, reduced = (level - self.location) / self.scale, np.maximum(self.reduced(level), -30.0)
        slope = -self.shape * reduced
        if self.shape < 0:
            slope = np.where(z > 0, np.log1p(-self.shape * np.abs(z)), slope)
        return slope - reduced - np.exp(-reduced) - np.log(self.scale)

    def exceeded(self, level: Floats | float) -> Floats:
        """The probability for one window."""
        return -np.expm1(-np.exp(np.clip(-self.reduced(level), LEAST_LOG, 5.0)))


def log_rate_curve(levels: Floats, rates: Floats) -> PchipInterpolator:
    """From the logarithm of a level to that of the rate at which it is passed."""
    return PchipInterpolator(np.log(levels), np.log(np.maximum(rates, np.exp(LEAST_LOG))))


def level_at(levels: Floats, rates: Floats, rate: Floats | float) -> Floats:
    """The level that is passed at `rate`, from rates that fall over rising levels."""
    fine = np.linspace(np.log(levels[0]), np.log(levels[-1]), 16 * len(levels))
    return np.exp(np.interp(-np.log(rate), -log_rate_curve(levels, rates)(fine), fine))


#: The wall as a polygon of so many sides, which misses at most 0.4 % of the stress.
_SIDES = 36
_ANGLES = np.arange(_SIDES) * 2 * math.pi / _SIDES
_COS, _SIN, _HALF_SIDE = np.cos(_ANGLES), np.sin(_ANGLES), math.tan(math.pi / _SIDES)
_WINDOWS_AT_ONCE = 64
#: The law of the maxima is matched at these Gumbel variables: one window in 8 and in 60,000.
_NEAR, _FAR = 2.0, 11.0


def weld_moments(turbine: Turbine) -> tuple[Output, ...]:
    return tuple(Output("moment", weld.elevation_m) for weld in turbine.welds)


def weight_mpa(turbine: Turbine, parameters: Parameters) -> Floats:
    """The compression of each weld by all that stands above it."""
    masses = [turbine.structure.mass_above_kg(w.elevation_m, parameters) for w in turbine.welds]
    areas = [_area_m2(weld.diameter_m, weld.wall_mm) for weld in turbine.welds]
    return GRAVITY * np.divide(masses, areas) / 1e6


def _area_m2(diameter_m: float, wall_mm: float) -> float:
    return math.pi * (diameter_m - wall_mm / 1000) * wall_mm / 1000


class Bending:
    """The bending stress in MPa as a Gaussian process in two planes, (welds, windows)."""

    def __init__(self, turbine: Turbine, parameters: Parameters, conditions: Conditions) -> None:
        response = turbine.response(parameters, weld_moments(turbine))
        mpa = np.array([weld.mpa_per_nm for weld in turbine.welds])[:, None, None]
        kernel = np.array([response.weights * response.frequency_hz**k for k in range(3)])
        parts = []
        for start in range(0, len(conditions), _WINDOWS_AT_ONCE):
            spectra = response.spectra(conditions[start : start + _WINDOWS_AT_ONCE])
            planes = np.array([spectra.fore_aft, spectra.side_side, spectra.cross])
            parts.append(np.einsum("powf,kf->pkow", planes, kernel))
        along, across, cross = np.concatenate(parts, axis=-1)[..., None] * mpa**2
        # A trace in every direction keeps a stress that lies in one plane from being singular.
        trace = 1e-6 * (along + across) + 1e-30
        along, across = along + trace, across + trace
        m0, m1, m2 = along * _COS**2 + across * _SIN**2 + 2 * cross * _COS * _SIN
        mean = response.means(conditions)[..., None] * mpa
        self._mean, self._std = mean * _COS, np.sqrt(m0)
        self._crossings = WINDOW_S * np.sqrt(m2 / m0)
        # Vanmarcke's later power of 1.2 on this halves the rate where waves meet the first mode.
        self._bandwidth = np.sqrt(np.maximum(1 - m1**2 / (m0 * m2), 1e-6))
        # The stress a quarter of a turn on tells which side of the polygon is the worst.
        covariance = (across[0] - along[0]) * _COS * _SIN + cross[0] * (_COS**2 - _SIN**2)
        self._next_mean, self._next_slope = -mean * _SIN, covariance / self._std
        self._next_std = np.sqrt((along[0] * across[0] - cross[0] ** 2) / m0)

    def crossings(self, level_mpa: Floats) -> Floats:
        """The expected number of separate passages in a window.

        Rice's rate through each side, with Vanmarcke's allowance for peaks that come in groups,
        and the chance that the window starts within one.
        """
        level = level_mpa[..., None]
        r = np.maximum((level - self._mean) / self._std, 0.3)
        rice = np.exp(np.maximum(-(r**2) / 2, LEAST_LOG / 2))
        separate = -np.expm1(-math.sqrt(math.pi / 2) * self._bandwidth * r) / (1 - rice)
        centre, half = np.abs(self._next_mean + self._next_slope * r), level * _HALF_SIDE
        on_side = ndtr((half - centre) / self._next_std) - ndtr((-half - centre) / self._next_std)
        return ((1 + self._crossings * separate) * rice * on_side).sum(axis=-1)

    def level(self, reduced: float) -> Floats:
        """The level that is passed exp(-reduced) times in a window."""
        r = np.sqrt(2 * (np.log(np.maximum(self._crossings, 3.0)) + reduced))
        at_sides = self._mean + self._std * r
        worst = at_sides.argmax(axis=-1)[..., None]
        level, step = (np.take_along_axis(a, worst, -1)[..., 0] for a in (at_sides, self._std / r))
        for _ in range(2):
            level = level + step * (np.log(self.crossings(level)) + reduced)
        return level

    def maxima(self) -> Maxima:
        near, far = self.level(_NEAR), self.level(_FAR)
        unit = Maxima(np.zeros(1), np.ones(1)).level(np.array([_NEAR, _FAR]))
        scale = (far - near) / (unit[1] - unit[0])
        return Maxima(near - scale * unit[0], scale)
