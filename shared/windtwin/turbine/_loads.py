"""The spectra of the wind's loads on rotor and tower, 1P and 3P included."""

import math
from dataclasses import dataclass, replace

import numpy as np

from windtwin._arrays import Floats
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._rotor import RotorCurves, RotorGains
from windtwin.turbine._wind import AIR_DENSITY, Turbulence

_TOWER_DRAG_COEFFICIENT = 1.0
#: How much the rotor's speed wanders within a window, which widens every harmonic.
_SPEED_SCATTER = 0.03
_NARROWEST_HZ = 0.008
#: The 3P amplitude of the wind that the blades lose before the tower, as a share of the mean.
_TOWER_SHADOW = 0.01


@dataclass(frozen=True, eq=False)
class WindLoads:
    """One-sided spectra, (windows, frequencies), taken as independent of each other."""

    gains: RotorGains
    thrust: Floats
    tilt_moment: Floats
    side_force: Floats
    roll_moment: Floats
    #: Of the drag per metre of height and per metre of diameter.
    tower_drag: Floats


def wind_loads(
    model: TurbineModel, rotor: RotorCurves, conditions: Conditions, frequency_hz: Floats
) -> WindLoads:
    speed = np.maximum(conditions.wind_speed, 0.1)[:, None]
    std, producing = conditions.wind_speed_std[:, None], conditions.producing[:, None]
    one_p = conditions.rotor_speed_rpm[:, None] / 60 * producing
    wind = Turbulence(speed, std, model.rotor.hub_height_m, frequency_hz)
    gains = rotor.gains(frequency_hz, conditions)

    radius = rotor.radius_m
    mean, gradient = wind.over_disc(radius, 0, 1)
    # Blades that stand still do not sweep the disc, and meet the wind along their own length.
    mean = mean if producing.all() else np.where(producing, mean, wind.over_line(2 * radius))
    at_3p, at_6p = (replace(wind, frequency_hz=_from(frequency_hz, n * one_p)) for n in (3, 6))
    second, third, fourth = at_3p.over_disc(radius, 2, 3, 4)
    (sixth,) = at_6p.over_disc(radius, 6)
    three_p = speed**2 / 2 * _line(frequency_hz, 3 * one_p) * producing
    shadow = _TOWER_SHADOW**2 * three_p
    # The curvature of the wind's profile, which a blade meets twice in a turn.
    shear = conditions.shear[:, None]
    curved = shear * (shear - 1) / 8 * (radius / model.rotor.hub_height_m) ** 2
    uneven = gradient / 2 + (second + fourth) / 4 + shadow + curved**2 / 4 * three_p
    # Lateral turbulence has no standard coherence, so it borrows that of the wind along.
    skew = np.sin(np.radians(conditions.misalignment_deg))[:, None] ** 2
    lateral = mean * ((1 - skew) * wind.across_over_along() + skew)
    given = conditions.imbalance_kg_m[:, None]
    spinning = (
        np.where(np.isnan(given), model.rotor.imbalance_kg_m, given) * (2 * math.pi * one_p) ** 2
    )
    frozen_squared = gains.frozen_thrust.real**2 + gains.frozen_thrust.imag**2
    passing = (third + sixth) * producing + shadow
    tower_height = model.tower[-1].elevation_m - model.tower[0].elevation_m
    tower_gain = tower_drag_per_wind(speed)
    return WindLoads(
        gains=gains,
        thrust=gains.thrust_squared * mean + frozen_squared * passing,
        tilt_moment=frozen_squared * (radius * 2 / 3) ** 2 * uneven,
        side_force=gains.frozen_in_plane**2 * uneven
        + gains.side**2 * lateral
        + spinning**2 / 2 * _line(frequency_hz, one_p),
        roll_moment=gains.torque_squared * mean,
        tower_drag=tower_gain**2 * wind.over_line(tower_height),
    )


def tower_drag_per_wind(wind_speed: Floats) -> Floats:
    """For each square metre that the tower shows, and 1 m/s more wind."""
    return AIR_DENSITY * _TOWER_DRAG_COEFFICIENT * wind_speed


def _width(harmonic_hz: Floats) -> Floats:
    return np.maximum(_SPEED_SCATTER * harmonic_hz, _NARROWEST_HZ)


def _from(frequency_hz: Floats, harmonic_hz: Floats) -> Floats:
    """The frequency of the turbulence that a blade turns into `frequency_hz`."""
    return np.sqrt((frequency_hz - harmonic_hz) ** 2 + _width(harmonic_hz) ** 2)


def _line(frequency_hz: Floats, harmonic_hz: Floats) -> Floats:
    """A spectral line of unit area."""
    width = _width(harmonic_hz)
    distance = np.minimum(((frequency_hz - harmonic_hz) / width) ** 2, 200.0)
    return np.exp(-distance / 2) / (width * math.sqrt(2 * math.pi))
