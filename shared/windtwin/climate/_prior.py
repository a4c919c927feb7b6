"""What stands for a turbine's climate until its own data does, and when that data outweighs it.

The prior is the design class, or a hindcast.

Spreads are deviations of the logarithm of the stress that does a year's damage.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from windtwin.climate._design import DesignClimate
from windtwin.climate._hindcast import Hindcast
from windtwin.climate._wakes import Wakes
from windtwin.core.arrays import Floats
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._turbine import Turbine

_WINDS = np.array([2.0, 4, 7, 10, 13, 17, 24, 27])


@dataclass(frozen=True, eq=False)
class ClimatePrior:
    design: DesignClimate
    wakes: Wakes
    hindcast: Hindcast | None = None
    #: At the hub, if the farm file gives it.
    fifty_year_wind: float | None = None

    @property
    def source(self) -> Literal["design_class", "hindcast"]:
        return "hindcast" if self.hindcast else "design_class"

    @cached_property
    def _wake_factors(self) -> Floats:
        ambient = self.design.turbulence(_WINDS)
        return self.wakes.effective_turbulence(_WINDS, ambient) / ambient

    def wake_factor(self, wind: Floats) -> Floats:
        """On the free wind's turbulence, for winds from all directions alike."""
        return np.interp(wind, _WINDS, self._wake_factors)

    @property
    def climate(self) -> "ClimatePrior | DesignClimate":
        """What has the cases, in the form that most turbines can share."""
        return self if self.hindcast else self.design

    def cases(self, turbine: Turbine) -> tuple[Conditions, Floats]:
        """Windows that stand for the climate, and the share of the time that each has."""
        if self.hindcast is None:
            return self.design.cases(turbine)
        return self.hindcast.cases(turbine, self.design, self.wakes, self.wake_factor)


#: A month counts from the first number of days, and in full from the second.
_DAYS = (2.0, 15.0)
#: Of half a year against the whole, and of one month's weather against that month's climate.
SEASON_SPREAD, WEATHER_SPREAD = 0.10, 0.15
#: What no record of a few years removes: the decades' swings.
LASTING_SPREAD = 0.03
#: Of a hindcast's wind and sea against the site's.
HINDCAST_SPREAD = 0.06
#: No class is further off than this. More tells of a spell without load.
_MOST_CONFLICT = 0.7


def coverage(days: Floats) -> Floats:
    """For each month of the year, from the days of data in it."""
    return np.clip((days - _DAYS[0]) / (_DAYS[1] - _DAYS[0]), 0.0, 1.0)


def record_variance(days: Floats) -> float:
    """Of the balanced mean of the months seen, as an estimate of the long-term year."""
    covered = coverage(days)
    weather = (covered**2 * 30.4 / np.maximum(days, 1.0)).sum() / covered.sum() ** 2
    return float(SEASON_SPREAD**2 * (1 / covered.mean() - 1) + WEATHER_SPREAD**2 * weather)


@dataclass(frozen=True)
class Blend:
    #: The record's share in the stress that does the yearly damage.
    weight: float
    variance: float


def blend(prior_variance: float, record_variance: float, conflict: float) -> Blend:
    """`conflict` is the record's log stress less the prior's.

    A site can lie far from its design class. Once a record has some weight, a conflict that chance
    does not explain is put down to the prior. A short record cannot do that, however wild.
    """
    conflict = min(abs(conflict), _MOST_CONFLICT)
    trust = prior_variance / (prior_variance + record_variance)
    prior_variance += trust**2 * max(conflict**2 - prior_variance - record_variance, 0.0)
    weight = prior_variance / (prior_variance + record_variance)
    return Blend(weight, weight * record_variance + (weight * LASTING_SPREAD) ** 2)


def hindcast_variance(months: float) -> float:
    return HINDCAST_SPREAD**2 + (WEATHER_SPREAD / math.sqrt(months)) ** 2
