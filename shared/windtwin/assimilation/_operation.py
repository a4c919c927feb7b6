"""What a turbine was doing, told from ten-minute means."""

from dataclasses import dataclass

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.messages import Operation
from windtwin.turbine._conditions import FEATHERED_DEG
from windtwin.turbine._rotor import RotorCurves

#: A rotor slower than this, in rpm, is held by its brake.
_STANDSTILL = 0.05
#: Pitch rises about with the root of the wind above rated. Beyond this margin, in degrees, the
#: blades were feathered for part of the time.
_PITCH_PER_ROOT, _PITCH_MARGIN = 6.2, 15.0
#: Shares of the curve's rotor speed: too slow whatever the pitch, and too fast to have stopped.
_SLOW, _AT_SPEED = 0.7, 0.9
_HARDLY = 0.1


def running_share(
    rotor: RotorCurves, wind: Floats, std: Floats, pitch: Floats, power: Floats, speed: Floats
) -> Floats:
    """The share of each window spent producing. Readings that are missing are NaN."""
    working = _PITCH_PER_ROOT * np.sqrt(np.maximum(wind - rotor.rated_wind, 0.0))
    feathered = (pitch - working) / (FEATHERED_DEG - working)
    pitched = pitch > working + _PITCH_MARGIN
    turning = speed / rotor.speed_rpm(wind, std)
    full_power = power > _AT_SPEED * rotor.power_kw(wind, std)
    slowed = (turning < np.where(pitched, _AT_SPEED, _SLOW)) & ~full_power
    share = np.where(slowed, turning, np.where(pitched & np.isnan(speed), 1 - feathered, 1.0))
    in_range = rotor.in_range(wind)
    stopped = (power <= 0) | (share < _HARDLY) | (~in_range & np.isnan(power) & (share < 1))
    stopped |= ~in_range & np.isnan(power) & np.isnan(speed)
    return np.where(stopped, 0.0, share)


@dataclass
class Sequencer:
    """Names each window's operation, which for a start or a stop depends on the one before."""

    latest: Operation | None = None
    #: How many windows in a row were neither wholly running nor wholly stopped.
    partial: int = 0

    def name(self, share: float, speed_rpm: float | None, could_run: bool) -> Operation:
        self.partial = self.partial + 1 if 0 < share < 1 else 0
        if share == 0:
            still = could_run if speed_rpm is None else abs(speed_rpm) < _STANDSTILL
            self.latest = "parked" if still else "idling"
        elif share == 1 or self.partial > 2:  # What lasts so long is curtailment.
            self.latest = "producing"
        elif self.latest in ("parked", "idling", "stopping"):
            self.latest = "starting"
        else:
            self.latest = "stopping"
        return self.latest
