"""Damage as a function of an error in stress.

On a curve with a knee or a cut-off, damage does not follow one power of stress, and the cycles are
gone by the time reliability asks. So all damage is booked at a few multiples of the stress.
"""

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.fatigue._curves import SNCurve, scaled

#: Stored damage has one entry for each of these. Changing them needs a migration.
STRESS_SCALES = (0.7, 1.0, 1.4, 2.0)
NOMINAL = STRESS_SCALES.index(1.0)

LOG_SCALES = np.log(STRESS_SCALES)


def scaled_curves(curve: SNCurve) -> tuple[SNCurve, ...]:
    return tuple(scaled(curve, factor) for factor in STRESS_SCALES)


def steepest_slope(booked: Floats) -> float:
    """The most that damage rises for one per cent of stress, in per cent."""
    return float(min((np.diff(np.log(np.maximum(booked, 1e-200))) / np.diff(LOG_SCALES)).max(), 25))


def local_slopes(booked: Floats) -> Floats:
    """How many per cent damage rises for one per cent of stress, just above nominal."""
    nominal, above = np.maximum([booked[..., NOMINAL], booked[..., NOMINAL + 1]], 1e-200)
    return np.clip(np.log(above / nominal) / LOG_SCALES[NOMINAL + 1], 1.0, 25.0)
