"""How one turbine's first frequency follows wind, operation, yaw, tide and temperature.

A Kalman filter holds the effect of each beside a level that wanders. A slow change of the structure
goes into that level, so the effects are learned from what changes faster than scour does.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from windtwin.core.arrays import Floats, Packed
from windtwin.core.time import DAY
from windtwin.turbine._conditions import Conditions

#: The effect of wind is straight between these, in m/s.
_WINDS, _WIND_STEP = np.arange(3.0, 28, 3), 3.0
#: The prior deviation of each term's effect on the logarithm of the period: the steps of wind,
#: standing and its share of wind, the power limit, four of yaw, a metre of tide, and 10 K.
_PRIOR = np.array([*[0.01] * len(_WINDS), 0.01, 0.01, 0.005, *[0.004] * 4, 0.003, 0.003])
#: Of the level, in a day.
_WANDER = 0.001
#: A wild reading teaches no more than one so many deviations out.
_WILDEST = 3.0


def terms_of(conditions: Conditions, celsius: float | None) -> Floats:
    """Of one window. What is not known is taken as usual."""
    wind, standing = float(conditions.wind_speed[0]), float(not conditions.producing[0])
    yaw = math.radians(conditions.facing_deg[0])
    bearing = np.nan_to_num([turn(n * yaw) for n in (1, 2) for turn in (math.cos, math.sin)])
    operation = standing, standing * (wind - 10) / 10, 1 - conditions.power_limit[0]
    weather = conditions.tide_m[0], 0.0 if celsius is None else (celsius - 10) / 10
    return np.array([*np.clip((wind - _WINDS) / _WIND_STEP, 0, 1), *operation, *bearing, *weather])


#: Producing at 9 m/s. They stand for those of a past that was kept without its terms.
USUAL_TERMS = np.append([1.0, 1.0], np.zeros(len(_PRIOR) - 2))


@dataclass
class ConditionEffects:
    """This is a stored format. The level comes first, and then each term's effect."""

    mean: Packed = field(default_factory=lambda: np.zeros(1 + len(_PRIOR)))
    covariance: Packed = field(default_factory=lambda: np.diag(np.append(10.0, _PRIOR) ** 2))
    time: int = 0

    def of(self, terms: Floats) -> Floats:
        return terms @ self.mean[1:]

    def doubt(self, terms: Floats) -> float:
        """The deviation of the effect of a difference in the terms."""
        return math.sqrt(max(float(terms @ self.covariance[1:, 1:] @ terms), 0.0))

    def learn(self, time: int, log_period: float, terms: Floats, scatter: float) -> None:
        covariance, row = self.covariance.copy(), np.append(1.0, terms)
        covariance[0, 0] += _WANDER**2 * max(time - (self.time or time), 0) / DAY
        shared = covariance @ row
        variance = row @ shared + scatter**2
        reach = _WILDEST * math.sqrt(variance)
        miss = min(max(log_period - row @ self.mean, -reach), reach)
        self.mean = self.mean + shared * (miss / variance)
        self.covariance, self.time = covariance - np.outer(shared, shared) / variance, time
