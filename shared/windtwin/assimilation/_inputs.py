"""From what windows report to the conditions that the model needs."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from windtwin.assimilation._operation import running_share
from windtwin.core.arrays import Floats, Mask, filled
from windtwin.core.messages import Scada, SeaState
from windtwin.farm._farm import Asset
from windtwin.turbine._conditions import FEATHERED_DEG, Conditions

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

    What was not measured comes from the design climate, the wakes or the rotor's curves.
    """
    rotor, climate = asset.turbine.rotor, asset.climate
    wind, std, direction, yaw, pitch, power, speed = np.array([*map(_SCADA, scada)], np.float64).T
    at_sea = [_SEA(sea) if sea else (np.nan,) * 3 for sea in seas]
    hs, tp, wave_direction = np.array(at_sea, np.float64).T
    if (unmeasured := np.isnan(std)).any():  # What was measured has the wakes in it already.
        std[unmeasured] = asset.prior.turbulence(
            wind[unmeasured], filled(direction, yaw)[unmeasured]
        )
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
