"""Damage as a function of an error in stress.

On a curve with a knee or a cut-off, damage does not follow one power of stress, and the cycles are
gone by the time reliability asks. So all damage is booked at a few multiples of the stress.
"""

import numpy as np

from windtwin._arrays import Floats
from windtwin.fatigue._curves import SNCurve, scaled

#: Stored damage has one entry for each of these. Changing them needs a migration.
STRESS_SCALES = (0.7, 1.0, 1.4, 2.0)
NOMINAL = STRESS_SCALES.index(1.0)

_LOG_SCALES = np.log(STRESS_SCALES)
_CUBIC = np.linalg.inv(np.vander(_LOG_SCALES))


def scaled_curves(curve: SNCurve) -> tuple[SNCurve, ...]:
    return tuple(scaled(curve, factor) for factor in STRESS_SCALES)


def damage_at(booked: Floats, log_factor: Floats) -> Floats:
    """Damage with the stress multiplied by exp(`log_factor`), from its value at each scale.

    Its logarithm is the cubic through the four, and goes on straight beyond them.
    """
    if not booked.any():
        return np.zeros_like(log_factor)
    if not booked.all():
        # A cut-off hides every cycle at the lower scales, where there is then no logarithm.
        beyond = np.maximum(log_factor - _LOG_SCALES[-1], 0.0)
        return np.interp(log_factor, _LOG_SCALES, booked) * np.exp(5 * beyond)
    logs = np.log(booked)
    within = np.clip(log_factor, _LOG_SCALES[0], _LOG_SCALES[-1])
    secants = np.diff(logs) / np.diff(_LOG_SCALES)
    slope = np.where(log_factor < within, secants[0], secants[-1])
    return np.exp(np.polyval(_CUBIC @ logs, within) + slope * (log_factor - within))


def rescaled(booked: Floats, log_factor: float) -> Floats:
    """What would have been booked at a greater stress. `booked` is (headings, scales)."""
    if not log_factor:
        return booked
    return np.array([damage_at(row, _LOG_SCALES + log_factor) for row in booked])


def steepest_slope(booked: Floats) -> float:
    """The most that damage rises for one per cent of stress, in per cent."""
    return float(
        min((np.diff(np.log(np.maximum(booked, 1e-200))) / np.diff(_LOG_SCALES)).max(), 25)
    )


def local_slopes(booked: Floats) -> Floats:
    """How many per cent damage rises for one per cent of stress, just above nominal."""
    nominal, above = np.maximum([booked[..., NOMINAL], booked[..., NOMINAL + 1]], 1e-200)
    return np.clip(np.log(above / nominal) / _LOG_SCALES[NOMINAL + 1], 1.0, 25.0)
