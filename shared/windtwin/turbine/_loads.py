"""The spectra of the wind's loads on rotor and tower, 1P and 3P included."""

import math
from typing import NamedTuple

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Mask, filled
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._elementary import exp
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._rotor import RotorCurves, RotorGains
from windtwin.turbine._wind import (
    ACROSS,
    AIR_DENSITY,
    ALONG,
    Wind,
    at_point,
    decays,
    log_shares,
    over_disc,
    over_line,
)

_TOWER_DRAG_COEFFICIENT = 1.0
_NARROWEST_HZ = 0.008
# The rest is fitted to the same runs as the rotor's constants.
#: The 3P amplitude of the wind that the blades lose before the tower, as a share of the mean, for
#: the square of the tower's radius over the rotor's.
_TOWER_SHADOW = 7.6
#: The radii, over the rotor's, across which the wind is averaged as a whole and as blades sweep it.
_FELT_RADIUS, _SWEPT_RADIUS = 0.84, 0.61
#: Past this multiple of the rotor's speed the harmonics merge into one band, of this level.
_MERGED_FROM, _MERGED = 4.5, 0.14
#: The arms of thrust, over the radius: tilting by the first harmonics and by that band, and rolling
#: by that band, which stands for the blades' edgewise modes.
_TILT_ARM, _MERGED_TILT_ARM, _MERGED_ROLL_ARM = 0.44, 0.45, 0.42
#: Lateral turbulence has no standard coherence. It has this share of that of the wind along.
_LATERAL = 0.34
#: The least share of a point's spectrum that a standing blade or the tower feels.
_LEAST_ON_A_LINE = 0.08


class WindLoads(NamedTuple):
    """One-sided spectra, (windows, frequencies), taken as independent of each other."""

    gains: RotorGains
    thrust: Floats
    tilt_moment: Floats
    side_force: Floats
    roll_moment: Floats
    #: Of the drag per metre of height and per metre of diameter.
    tower_drag: Floats


class _Windows(NamedTuple):
    speed: Floats
    std: Floats
    producing: Mask
    one_p_hz: Floats
    #: The curvature of the wind's profile, which a blade meets twice in a turn.
    curved: Floats
    #: The share of the wind's own variance that lies across the rotor.
    skew: Floats
    spinning_n: Floats
    tower_gain: Floats


def wind_loads(
    model: TurbineModel, rotor: RotorCurves, conditions: Conditions, frequency_hz: Floats
) -> WindLoads:
    speed, shear = np.maximum(conditions.wind_speed, 0.1), conditions.shear
    one_p = np.abs(conditions.rotor_speed_rpm) / 60 * conditions.producing
    hub_m = model.rotor.hub_height_m
    windows = _Windows(
        speed,
        np.array(conditions.wind_speed_std, np.float64),
        np.array(conditions.producing, bool),
        one_p,
        curved=shear * (shear - 1) / 8 * (rotor.radius_m / hub_m) ** 2,
        skew=np.sin(np.radians(conditions.misalignment_deg)) ** 2,
        spinning_n=filled(conditions.imbalance_kg_m, model.rotor.imbalance_kg_m)
        * (2 * math.pi * one_p) ** 2,
        tower_gain=tower_drag_per_wind(speed, conditions.air_density),
    )
    frequency_hz = np.ascontiguousarray(frequency_hz)
    gains, loads = (
        rotor.gains(frequency_hz, conditions),
        np.empty((5, len(speed), len(frequency_hz))),
    )
    tower_m = model.tower[-1].elevation_m - model.tower[0].elevation_m
    passed_m = max(hub_m - 0.6 * rotor.radius_m, model.tower[0].elevation_m)
    shadow = _TOWER_SHADOW * (model.section_at(passed_m)[0] / model.rotor.diameter_m) ** 2
    sizes = float(hub_m), rotor.radius_m, float(tower_m), shadow
    _fill(windows, gains, sizes, frequency_hz, log_shares(0, 1, 2, 3, 4, 6), loads)
    return WindLoads(gains, *loads)


@compiled(error_model="numpy")
def _fill(
    windows: _Windows,
    gains: RotorGains,
    sizes: tuple[float, float, float, float],
    hz: Floats,
    shares: Floats,
    loads: Floats,
) -> None:
    """`loads` are in the order of `WindLoads`."""
    hub_m, radius, tower_m, deficit = sizes
    for w in range(len(windows.speed)):
        wind, one_p = Wind(windows.speed[w], windows.std[w], hub_m), windows.one_p_hz[w]
        along, across = at_point(wind, hz, ALONG), at_point(wind, hz, ACROSS)
        slow = over_disc(along, decays(wind, hz, _FELT_RADIUS * radius), shares[:2])
        swept, wander = _SWEPT_RADIUS * radius, gains.wander[w]
        at_3p = _swept(wind, swept, hz, 3 * one_p, wander, shares[2:5])
        at_6p = _swept(wind, swept, hz, 6 * one_p, wander, shares[5:])
        # A blade flies through Kolmogorov's eddies faster than the wind carries them.
        flying = _MERGED * (2 * math.pi * one_p * radius / wind.speed) ** (2 / 3)
        runs, mean = (1.0 if windows.producing[w] else 0.0), slow[0]
        if not runs:  # Blades that stand still meet the wind along their own length.
            mean = over_line(along, decays(wind, hz, 2 * radius)) + _LEAST_ON_A_LINE * along
        tower = over_line(along, decays(wind, hz, tower_m))
        one, three = _line(hz, one_p, wander), _line(hz, 3 * one_p, wander)
        skew, curved, spinning = windows.skew[w], windows.curved[w], windows.spinning_n[w]
        in_plane, side = gains.frozen_in_plane[w, 0], gains.side[w, 0]
        tower_gain = windows.tower_gain[w]
        for f in range(len(hz)):
            three_p = wind.speed * wind.speed / 2 * three[f] * runs
            shadow, slower = deficit * deficit * three_p, one_p / hz[f]
            merged = flying * along[f] * slower / (1 + (_MERGED_FROM * slower) ** 6)
            uneven = slow[1, f] / 2 + (at_3p[0, f] + at_3p[2, f]) / 4 + shadow
            uneven += curved * curved / 4 * three_p + at_6p[0, f] / 2 * runs
            passing = (at_3p[1, f] + at_6p[0, f]) * runs + shadow + merged
            lateral = mean[f] * ((1 - skew) * _LATERAL * across[f] / (along[f] + 1e-300) + skew)
            gain = gains.frozen_thrust[w, f]
            frozen = gain.real * gain.real + gain.imag * gain.imag
            tilting = _TILT_ARM**2 * uneven + _MERGED_TILT_ARM**2 * merged
            loads[0, w, f] = gains.thrust_squared[w, f] * mean[f] + frozen * passing
            loads[1, w, f] = frozen * radius * radius * tilting
            loads[2, w, f] = in_plane * in_plane * uneven + side * side * lateral
            loads[2, w, f] += spinning * spinning / 2 * one[f]
            loads[3, w, f] = gains.torque_squared[w, f] * mean[f]
            loads[3, w, f] += frozen * (_MERGED_ROLL_ARM * radius) ** 2 * merged
            loads[4, w, f] = tower_gain * tower_gain * (tower[f] + _LEAST_ON_A_LINE * along[f])


def tower_drag_per_wind(wind_speed: Floats, air_density: Floats | float = AIR_DENSITY) -> Floats:
    """For each square metre that the tower shows, and 1 m/s more wind."""
    return air_density * _TOWER_DRAG_COEFFICIENT * wind_speed


@compiled(forceinline=True)
def _width(harmonic_hz: float, wander: float) -> float:
    return max(wander * harmonic_hz, _NARROWEST_HZ)


@compiled()
def _swept(
    wind: Wind, radius_m: float, hz: Floats, harmonic_hz: float, wander: float, shares: Floats
) -> Floats:
    """`over_disc` of the turbulence that a turning blade shifts to `hz`."""
    met_hz = np.sqrt((hz - harmonic_hz) ** 2 + _width(harmonic_hz, wander) ** 2)
    return over_disc(at_point(wind, met_hz, ALONG), decays(wind, met_hz, radius_m), shares)


@compiled(error_model="numpy")
def _line(hz: Floats, harmonic_hz: float, wander: float) -> Floats:
    """A spectral line of unit area."""
    width, line = _width(harmonic_hz, wander), np.empty(len(hz))
    for f in range(len(hz)):
        distance = min(((hz[f] - harmonic_hz) / width) ** 2, 200.0)
        line[f] = exp(-distance / 2) / (width * math.sqrt(2 * math.pi))
    return line
