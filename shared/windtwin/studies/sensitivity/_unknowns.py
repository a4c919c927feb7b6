"""The uncertain inputs of a sensitivity study, with the filter's priors."""

from dataclasses import replace

import numpy as np
from scipy.stats import truncnorm

from windtwin.assimilation._state import (
    SHEAR_MEAN,
    SHEAR_SPREAD,
    State,
    imbalance_unit_kg_m,
    spreads,
)
from windtwin.core.arrays import Floats
from windtwin.farm.assets import Asset
from windtwin.surrogates._sobol import Indices, Inputs
from windtwin.turbine._conditions import Conditions, RotorFaults
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

#: A point has one entry for each, in this order and unit. That of a factor is its logarithm.
UNITS = {
    "soil_stiffness": "factor",
    "tower_thickness": "factor",
    "damping": "factor",
    "rotor_imbalance": "kg m",
    "yaw_misalignment": "deg",
    "wind_speed_error": "factor",
    "turbulence_error": "factor",
    "shear": "exponent",
}
_STATES = [
    State.SOIL,
    State.THICKNESS,
    State.DAMPING,
    State.IMBALANCE,
    State.YAW,
    State.WIND_SPEED_BIAS,
    State.TURBULENCE_BIAS,
]
_IMBALANCE = _STATES.index(State.IMBALANCE)
#: In deviations. Further out, one rare point would decide a variance.
_CUT = 3.0


def prior(asset: Asset) -> Inputs:
    spread = np.append(spreads(asset.generic)[_STATES], SHEAR_SPREAD)
    rotor = asset.turbine.model.rotor

    def at(quantiles: Floats) -> Floats:
        points = truncnorm.ppf(quantiles, -_CUT, _CUT) * spread
        squared = (
            rotor.imbalance_kg_m**2 + points[..., _IMBALANCE] * imbalance_unit_kg_m(rotor) ** 2
        )
        points[..., _IMBALANCE] = np.sqrt(np.maximum(squared, 0.0))
        points[..., -1] += SHEAR_MEAN
        return points

    return Inputs(len(UNITS), at)


def ranges(inputs: Inputs) -> dict[str, dict[str, str | float]]:
    """Where 95 % of each input lies."""
    bounds = inputs.at(np.repeat([[0.025], [0.975]], inputs.count, axis=1)).T
    described: dict[str, dict[str, str | float]] = {}
    for (name, unit), pair in zip(UNITS.items(), bounds, strict=True):
        low, high = (np.exp(pair) if unit == "factor" else pair).tolist()
        described[name] = {"unit": unit, "low": low, "high": high}
    return described


def by_name(indices: Indices) -> dict[str, dict[str, float]]:
    return {
        name: {"total": float(total), "low": float(low), "high": float(high)}
        for name, total, low, high in zip(
            UNITS, indices.total, indices.low, indices.high, strict=True
        )
    }


def parameters_at(point: Floats) -> Parameters:
    return Parameters(*np.exp(point[:_IMBALANCE]).tolist())


def conditions_at(point: Floats, turbine: Turbine, logged: Conditions) -> Conditions:
    """What the turbine truly meets when its SCADA logs these conditions."""
    imbalance, yaw, wind, turbulence, shear = point[_IMBALANCE:]
    true = replace(
        logged.with_faults(RotorFaults(imbalance, yaw)),
        wind_speed=logged.wind_speed * np.exp(wind),
        wind_speed_std=logged.wind_speed_std * np.exp(turbulence),
        shear=np.array([shear]),
    )
    speed = turbine.rotor.speed_rpm(turbine.rotor.felt_wind(true), true.wind_speed_std)
    return replace(true, rotor_speed_rpm=speed * true.producing)
