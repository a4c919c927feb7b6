"""From what windows report to the turbine's operation, and the model's conditions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from windtwin.core.arrays import Floats, Mask, filled
from windtwin.core.messages import Operation, Scada, SeaState
from windtwin.farm.assets import Asset
from windtwin.turbine._conditions import FEATHERED_DEG, Conditions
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


#: A rotor does not produce this far off the wind. The vane or the yaw encoder is wrong.
_MOST_MISALIGNED_DEG = 30.0
_SCADA = attrgetter(
    "wind_speed", "wind_speed_std", "wind_direction", "yaw", "pitch", "power", "rotor_speed"
)
_SEA = attrgetter("hs", "tp", "wave_direction")
#: A log is wrong if it has a turbine mostly stand while that gives this share of its power.
_FULL_POWER = 0.9


def conditions_of(
    asset: Asset, scada: Sequence[Scada], seas: Sequence[SeaState | None]
) -> tuple[Conditions, Floats]:
    """Each window's conditions, and the share of it for which they hold if it is producing.

    What was not measured comes from the design climate or the rotor's curves.
    """
    rotor, climate = asset.turbine.rotor, asset.climate
    wind, std, direction, yaw, pitch, power, speed = np.array([*map(_SCADA, scada)], np.float64).T
    at_sea = [_SEA(sea) if sea else (np.nan,) * 3 for sea in seas]
    hs, tp, wave_direction = np.array(at_sea, np.float64).T
    std = filled(std, climate.turbulence(wind))
    hs = filled(hs, climate.wave_height(wind))
    facing, share = filled(yaw, direction), running_share(rotor, wind, std, pitch, power, speed)
    stopped = np.array([row.stopped or 0.0 for row in scada])
    if stopped.any():
        belied = (stopped > 0.5) & (power > _FULL_POWER * rotor.power_kw(wind, std))
        logged = (stopped > 0) & ~belied & ~((stopped == 1) & (power > 0))
        share = np.where(logged, np.where(power <= 0, 0.0, 1 - stopped), share)
    usual_rpm = np.where(share > 0, rotor.speed_rpm(wind, std), 0.0)
    off_wind = (direction - yaw + 180) % 360 - 180
    conditions = Conditions(
        wind_speed=wind,
        wind_speed_std=std,
        producing=share > 0,
        rotor_speed_rpm=np.where(share % 1 > 0, usual_rpm, filled(speed, usual_rpm)),
        facing_deg=facing,
        hs=hs,
        tp=filled(tp, climate.peak_period(hs)),
        wave_offset_deg=filled(filled(wave_direction, direction) - facing, 0.0),
        misalignment_deg=np.where(np.abs(off_wind) <= _MOST_MISALIGNED_DEG, off_wind, 0.0),
        pitch_deg=np.clip(filled(pitch, FEATHERED_DEG), 0.0, FEATHERED_DEG),
    )
    return conditions, share


def usual_conditions(asset: Asset, sea: SeaState | None) -> Conditions:
    """For a window with signals and no SCADA: producing, below rated wind."""
    guess = Scada(turbine=asset.id, time=0, wind_speed=0.8 * asset.turbine.rotor.rated_wind)
    return conditions_of(asset, [guess], [sea])[0]


def feathered(conditions: Conditions, rows: Mask) -> Conditions:
    """In those rows, the same weather on a rotor that has stopped."""
    return replace(
        conditions,
        producing=conditions.producing & ~rows,
        rotor_speed_rpm=np.where(rows, 0.0, conditions.rotor_speed_rpm),
        pitch_deg=np.where(rows, FEATHERED_DEG, conditions.pitch_deg),
    )


def with_inflow(conditions: Conditions, corrections: Floats) -> Conditions:
    """`corrections` is (windows, 3): logarithms of factors on wind and turbulence, then shear."""
    return replace(
        conditions,
        wind_speed=conditions.wind_speed * np.exp(corrections[:, 0]),
        wind_speed_std=conditions.wind_speed_std * np.exp(corrections[:, 1]),
        shear=corrections[:, 2],
    )
