"""The law of a window's greatest load, and the levels that a mixture of such laws reaches."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from windtwin.core.arrays import Floats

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
