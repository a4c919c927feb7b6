"""JONSWAP seas, linear wave kinematics and Morison's loads on a pile."""

import math

import numpy as np
from scipy.special import h1vp

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Complexes, Floats
from windtwin.turbine._elementary import exp

GRAVITY = 9.80665
WATER_DENSITY = 1025.0
#: Peak period over zero-crossing period, at the peak factor below.
TP_OVER_TZ = 1.286

PEAK_FACTOR = 3.3
INERTIA_COEFFICIENT = 2.0
DRAG_COEFFICIENT = 1.0


def jonswap(frequency_hz: Floats, hs: Floats, tp: Floats) -> Floats:
    """The one-sided spectrum of each sea's surface, in m2/Hz, (seas, frequencies)."""
    hs, tp = np.array(np.broadcast_arrays(hs, tp), np.float64)
    return _jonswap(np.ascontiguousarray(frequency_hz), hs, tp)


@compiled(error_model="numpy")
def _jonswap(frequency_hz: Floats, hs: Floats, tp: Floats) -> Floats:
    spectra = np.empty((len(hs), len(frequency_hz)))
    for sea in range(len(hs)):
        period, row = tp[sea], spectra[sea]
        scale = 5 / 16 * (1 - 0.287 * math.log(PEAK_FACTOR)) * hs[sea] ** 2 * period
        for f in range(len(row)):
            x = max(frequency_hz[f] * period, 0.2)
            widths = (x - 1) * (1 / 0.07 if x <= 1 else 1 / 0.09)
            row[f] = math.log(PEAK_FACTOR) * exp(-0.5 * min(widths * widths, 100.0))
        for f in range(len(row)):
            per_x = 1 / max(frequency_hz[f] * period, 0.2)
            tail = (per_x * per_x) * (per_x * per_x)
            # Far below the peak it is zero, and not so small a number that arithmetic slows down.
            row[f] = scale * tail * per_x * exp(row[f] - 1.25 * tail) if tail < 400 else 0.0
    return spectra


def wave_number(frequency_hz: Floats, depth_m: float) -> Floats:
    deep = (2 * math.pi * frequency_hz) ** 2 * depth_m / GRAVITY
    kd = deep / np.sqrt(np.tanh(deep))
    for _ in range(4):  # Newton's method, from a guess that is within 5 %.
        tanh = np.tanh(kd)
        kd -= (kd * tanh - deep) / (tanh + kd * (1 - tanh**2))
    return kd / depth_m


def water_velocity(frequency_hz: Floats, elevations_m: Floats, depth_m: float) -> Floats:
    """Horizontal speed for a wave of unit amplitude, (elevations, frequencies)."""
    k, z = wave_number(frequency_hz, depth_m), elevations_m[:, None]
    # cosh k(z + d) / sinh kd, written so that short waves do not overflow.
    decay = (np.exp(k * z) + np.exp(-k * (z + 2 * depth_m))) / -np.expm1(-2 * k * depth_m)
    return 2 * math.pi * frequency_hz * decay


def inertia_load(
    frequency_hz: Floats, velocity: Floats, diameters_m: Floats, depth_m: float, diffraction: bool
) -> Complexes:
    """Force per metre for a wave of unit amplitude, with MacCamy and Fuchs's diffraction."""
    coefficient: Floats | float = INERTIA_COEFFICIENT
    if diffraction:
        ka = wave_number(frequency_hz, depth_m) * diameters_m[-1] / 2
        coefficient = np.minimum(4 / (math.pi * ka**2 * np.abs(h1vp(1, ka))), coefficient)
    displaced = WATER_DENSITY * math.pi / 4 * diameters_m[:, None] ** 2
    return 2j * math.pi * frequency_hz * displaced * coefficient * velocity


def drag_per_velocity(velocity_std: Floats, diameters_m: Floats) -> Floats:
    """Borgman's linearised drag: force per metre for each m/s of water speed."""
    return WATER_DENSITY / 2 * DRAG_COEFFICIENT * diameters_m * (8 / math.pi) ** 0.5 * velocity_std
