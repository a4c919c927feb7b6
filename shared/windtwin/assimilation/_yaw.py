"""The wind vane's offset, from a day of SCADA.

Power is highest when the rotor truly faces the wind. The logged misalignment wanders by a few
degrees between windows, and the side on which power is higher shows where the vane's zero is wrong.
"""

import math

import numpy as np

from windtwin.assimilation._priors import YAW_STATES, State
from windtwin.assimilation._readings import Reading
from windtwin.core.arrays import Floats
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._rotor import YAW_EXPONENT, RotorCurves

_LEAST_WINDOWS = 24
_WIDEST_DEG = 20.0
#: Neighbouring windows err alike, and weather adds an error of its own to each day.
_CORRELATION, _DAILY_SCATTER_DEG = 1.5, 2.0
#: A day that tells less than this, in degrees, is not worth a step.
_MOST_SCATTER_DEG = 25.0


def yaw_reading(
    rotor: RotorCurves, logged: Conditions, power_kw: Floats, ensemble: Floats
) -> Reading | None:
    """`power_kw` is NaN where the rotor did not run throughout."""
    free = (logged.wind_speed > rotor.cut_in + 2) & (logged.wind_speed < rotor.rated_wind - 2)
    off_deg = np.abs(logged.misalignment_deg)  # Exactly zero where it is not known.
    usable = free & (power_kw > 0) & (off_deg > 0) & (off_deg < _WIDEST_DEG)
    if usable.sum() < _LEAST_WINDOWS:
        return None
    wind, std, power = logged.wind_speed[usable], logged.wind_speed_std[usable], power_kw[usable]
    off = np.radians(logged.misalignment_deg[usable])
    loss = np.log(power / rotor.power_kw(wind, std)) - YAW_EXPONENT * np.log(np.cos(off))
    design = np.column_stack([off, np.ones_like(off), np.log(wind)])
    misses = loss - design @ np.linalg.lstsq(design, loss)[0]
    # Curtailed windows lie far below the rest.
    kept = np.abs(misses - np.median(misses)) <= 5 * np.median(np.abs(misses - np.median(misses)))
    design, loss = design[kept], loss[kept]
    if np.linalg.matrix_rank(design, 1e-6) < 3:
        return None
    fitted = np.linalg.lstsq(design, loss)[0]
    variance = np.var(loss - design @ fitted, ddof=3) * np.linalg.inv(design.T @ design)[0, 0]
    error_deg = _CORRELATION * math.degrees(math.sqrt(variance) / YAW_EXPONENT)
    if error_deg > _MOST_SCATTER_DEG:
        return None
    return Reading(
        -math.degrees(fitted[0] / YAW_EXPONENT),
        math.hypot(error_deg, _DAILY_SCATTER_DEG),
        ensemble[:, State.YAW] + ensemble[:, State.YAW_ERROR],
        YAW_STATES,
    )
