"""The law of a window's greatest load, and the levels that a mixture of such laws reaches."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from windtwin._arrays import Floats

#: Rice's law for a Gaussian response that crosses its mean n times has a bend of 1 / (4 ln n).
GAUSSIAN_BEND = 0.05
LEAST_LOG = -690.0


@dataclass(frozen=True, eq=False)
class Maxima:
    """With z = (maximum - location) / scale, z + bend z^2 is a standard Gumbel variable.

    A bend of 0 is Gumbel's law itself, whose tail is too heavy for a Gaussian response. The GEV
    that fits such a response has an upper end instead, beyond which it would promise no failure.
    """

    location: Floats
    scale: Floats
    bend: float = GAUSSIAN_BEND

    def reduced(self, level: Floats | float) -> Floats:
        z = (level - self.location) / self.scale
        return z + self.bend * z * np.abs(z)

    def level(self, reduced: Floats | float) -> Floats:
        root = np.sqrt(1 + 4 * self.bend * np.abs(reduced))
        return self.location + self.scale * 2 * reduced / (1 + root)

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
