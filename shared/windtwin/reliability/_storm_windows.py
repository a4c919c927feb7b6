"""Weighted windows that stand for a year of a storm climate, with most of them in its tails."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from windtwin.climate._storms import WINDOWS_A_YEAR, StormClimate
from windtwin.core.arrays import Floats
from windtwin.reliability._maxima import weld_moments
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._rotor import RotorCurves
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine
from windtwin.turbine._waves import jonswap

#: Winds are followed until they are this rare, which is once in 1e15 years.
_RAREST = 45.0
#: Where the normal variables of turbulence, wave height, period and angle are drawn, and how wide.
_PRODUCING = np.array([(1.0, 1.2, -0.7, 0.0), (1.6, 1.6, 1.3, 1.5)])
_PARKED = np.array([(0.5, 1.0, -0.5, 0.0), (1.3, 1.6, 1.3, 1.2)])


@dataclass(frozen=True, eq=False)
class Windows:
    """Any first part of them is spread as evenly as the whole."""

    conditions: Conditions
    #: How many windows of a year each stands for.
    per_year: Floats
    #: The climate's standard normal variables in each.
    normals: Floats


def storm_windows(storms: StormClimate, rotor: RotorCurves, producing: bool, count: int) -> Windows:
    """Importance sampling on a Sobol sequence. `count` is a power of two."""
    uniform = _sobol(count)
    wind, chance = _winds(storms, rotor, producing, uniform[:, 0])
    (centre, width), drawn = _PRODUCING if producing else _PARKED, ndtri(uniform[:, 1:])
    normals = centre + width * drawn
    ratios = width * np.exp((drawn**2 - normals**2) / 2)
    ratio = ratios.prod(axis=1) if storms.water_depth_m else ratios[:, 0]
    running = storms.availability * rotor.in_range(wind)
    share = chance * ratio * (running if producing else 1 - running) / count
    conditions = storms.conditions(rotor, wind, normals, np.full(count, producing))
    return Windows(conditions, WINDOWS_A_YEAR * share, normals)


def _winds(
    storms: StormClimate, rotor: RotorCurves, producing: bool, uniform: Floats
) -> tuple[Floats, Floats]:
    """Winds, and the climate's density over the one that they are drawn from."""
    if producing:
        span = rotor.cut_out - rotor.cut_in

        def wind_at(u: Floats) -> Floats:
            return rotor.cut_in + span * u
    else:

        def wind_at(u: Floats) -> Floats:
            return storms.wind_of(_RAREST * u**2)

    below, above = (storms.rarity_of(wind_at(uniform * (1 + step))) for step in (-1e-6, 1e-6))
    return wind_at(uniform), np.exp(-(below + above) / 2) * (above - below) / (2e-6 * uniform)


@cache
def _sobol(count: int) -> Floats:
    return qmc.Sobol(5, rng=np.random.default_rng(0)).random(count)


def coordinates(turbine: Turbine, parameters: Parameters, conditions: Conditions) -> Floats:
    """For windows of one state, each over the distance in which the stress changes its course."""
    wind = conditions.wind_speed
    if conditions.producing[0]:
        # Thrust peaks sharply at rated wind, so distances count for more there.
        speed = np.arcsinh((wind / turbine.rotor.rated_wind - 1) / 0.2) / 3.3
    else:
        speed = np.log(wind + 10) / 2.6
    air = [speed, np.log(conditions.wind_speed_std / (0.75 * wind + 3.8) + 1e-3) / 4.5]
    if not (turbine.model.pile and conditions.hs.any()):
        return np.column_stack(air)
    # The period matters through a sharp resonance, which no process would find from so few runs.
    shaken = _shaken(turbine, parameters, conditions)
    offset = np.radians(conditions.wave_offset_deg)
    planes = (np.hypot(shaken * part(offset), 0.5) for part in (np.cos, np.sin))
    sea = [np.log(conditions.hs + 1) / 5, np.log(conditions.tp) / 5]
    return np.column_stack([*air, *sea, *(np.log(plane) / 4 for plane in planes)])


def _shaken(turbine: Turbine, parameters: Parameters, conditions: Conditions) -> Floats:
    """The deviation of the moments that each sea would cause in still air, over its median."""
    response = turbine.response(parameters, weld_moments(turbine))
    periods = np.geomspace(conditions.tp.min(), 1.01 * conditions.tp.max(), 80)
    seas = jonswap(response.frequency_hz, np.ones(1), periods) * response.weights
    variance = np.einsum("tf,of->t", seas, np.abs(response.per_side_wave()) ** 2)
    deviation = conditions.hs * np.interp(conditions.tp, periods, np.sqrt(variance)) + 1e-30
    return deviation / np.median(deviation)
