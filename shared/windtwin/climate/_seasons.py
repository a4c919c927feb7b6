"""How far a record of some days in some months tells a climate, and what it then outweighs.

Spreads are deviations of the logarithm of the stress that does a year's damage.
"""

import math
from dataclasses import dataclass

import numpy as np

from windtwin.core.arrays import Floats

#: A month counts from the first number of days, and in full from the second.
_DAYS = (2.0, 15.0)
#: Of half a year against the whole, and of one month's weather against that month's climate.
SEASON_SPREAD, WEATHER_SPREAD = 0.10, 0.15
#: What no record of a few years removes: the decades' swings, and the anemometer's own error.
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
