"""The augmented state of Hirvoas's thesis (section 7.3.4): its priors, drift and summary.

The model's own errors are states too. Otherwise they would be taken for soil or wind, and a year of
windows would make the filter sure of the wrong value.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from windtwin.assimilation._enkf import unit_noise
from windtwin.core.arrays import Floats
from windtwin.core.estimates import Interval, Posterior
from windtwin.core.time import SECOND, YEAR_S
from windtwin.farm.assets import Asset
from windtwin.turbine._conditions import USUAL_SHEAR, Conditions, RotorFaults
from windtwin.turbine._model import Rotor
from windtwin.turbine._rotor import YAW_EXPONENT
from windtwin.turbine._structure import Parameters


class State(IntEnum):
    """The ensemble's columns, in stored order. Each is the logarithm of a factor, unless noted."""

    SOIL = 0
    THICKNESS = 1
    DAMPING = 2
    #: Of a peak that the air damps heavily, and so shifts.
    BROAD_PEAK_ERROR = 3
    THRUST_ERROR = 4
    #: Its square less the model's, in units of `imbalance_unit_kg_m` squared. A spectrum is linear
    #: in that.
    IMBALANCE = 5
    #: In degrees, like the next.
    YAW = 6
    YAW_ERROR = 7
    FREQUENCY_ERROR = 8
    AIR_DAMPING_ERROR = 9
    PEAK_SHAPE_ERROR = 10
    #: A share of the spectrum that lies under the 1P line.
    BACKGROUND_ERROR = 11
    POWER_ERROR = 12
    ROTOR_SPEED_ERROR = 13
    #: The lasting part of the true wind over the nacelle's reading.
    WIND_SPEED_BIAS = 14
    TURBULENCE_BIAS = 15
    #: The inflow: logarithms of the mean and the deviation in m/s, and the profile's exponent. The
    #: first two lack the bias, or a catalogue from elsewhere would be taken for evidence of one.
    WIND_SPEED = 16
    TURBULENCE = 17
    SHEAR = 18


STRUCTURE, SLOW = slice(State.DAMPING + 1), slice(State.WIND_SPEED)
INFLOW = slice(State.WIND_SPEED, len(State))

#: A reading updates one of these groups. Any correlation with the other states is chance.
PERIOD_STATES = (State.SOIL, State.THICKNESS, State.FREQUENCY_ERROR, State.BROAD_PEAK_ERROR)
DAMPING_STATES = (State.DAMPING, State.AIR_DAMPING_ERROR, State.PEAK_SHAPE_ERROR)
IMBALANCE_STATES = (State.IMBALANCE, State.BACKGROUND_ERROR)
YAW_STATES = (State.YAW, State.YAW_ERROR)
WIND_STATES = (State.THRUST_ERROR, *(state for state in State if state >= State.POWER_ERROR))


@dataclass(frozen=True)
class StatePrior:
    """Normal, about zero."""

    spread: float
    #: For a generic model, whose frequency and loads are a guess.
    generic_spread: float
    #: How long what was learned holds.
    memory_years: float


PRIORS = {
    State.SOIL: StatePrior(0.3, 0.4, 1.0),
    State.THICKNESS: StatePrior(0.03, 0.35, 20.0),
    State.DAMPING: StatePrior(0.4, 0.5, 2.0),
    State.BROAD_PEAK_ERROR: StatePrior(0.02, 0.03, 2.0),
    State.THRUST_ERROR: StatePrior(0.4, 0.8, 1.0),
    State.IMBALANCE: StatePrior(1.0, 1.0, 0.5),
    State.YAW: StatePrior(5.0, 5.0, 1.0),
    State.YAW_ERROR: StatePrior(2.0, 2.0, 20.0),
    State.FREQUENCY_ERROR: StatePrior(0.006, 0.01, 20.0),
    State.AIR_DAMPING_ERROR: StatePrior(0.4, 0.6, 2.0),
    State.PEAK_SHAPE_ERROR: StatePrior(0.15, 0.15, 2.0),
    State.BACKGROUND_ERROR: StatePrior(0.4, 0.4, 0.1),
    State.POWER_ERROR: StatePrior(0.05, 0.2, 0.5),
    State.ROTOR_SPEED_ERROR: StatePrior(0.02, 0.15, 2.0),
    State.WIND_SPEED_BIAS: StatePrior(0.03, 0.03, 1.0),
    State.TURBULENCE_BIAS: StatePrior(0.1, 0.1, 1.0),
}
#: The model's error in the strength of a 1P line, for a model and for a generic one. No reading
#: tells it from the imbalance itself, so it only widens that interval.
LINE_ERROR = {False: 0.2, True: 0.7}
#: How far the nacelle's wind speed and turbulence err from window to window, in logarithms.
ANEMOMETER_SCATTER = np.array([0.03, 0.12])
#: How much the anemometer's reading may change with the flow's angle, per radian: its own bias over
#: 10 degrees, which is about as far as a nacelle strays before it yaws.
_ANGLE_SENSITIVITY = PRIORS[State.WIND_SPEED_BIAS].spread / math.radians(10)
#: The yaw error that this mimics, about 15 degrees. At a logged wind, both tilt log power against
#: the vane's angle: the one by 3 times the sensitivity, as power goes with the cube of the wind,
#: the other by YAW_EXPONENT times the error. Nothing else on the nacelle tells them apart.
YAW_ARTEFACT_DEG = math.degrees(3 * _ANGLE_SENSITIVITY / YAW_EXPONENT)
SHEAR_MEAN, SHEAR_SPREAD = USUAL_SHEAR, 0.1


def spreads(generic: bool) -> Floats:
    """Of the slow states."""
    return np.array([p.generic_spread if generic else p.spread for p in PRIORS.values()])


def imbalance_unit_kg_m(rotor: Rotor) -> float:
    """About 1 % of one blade's first moment of mass, from the inertia of an ordinary rotor."""
    return 0.01 * rotor.inertia_kg_m2 / (0.95 * rotor.diameter_m)


MEMBERS = 500
BIASES = [State.WIND_SPEED_BIAS, State.TURBULENCE_BIAS]
_MEMORY_S = np.array([prior.memory_years for prior in PRIORS.values()]) * YEAR_S
#: The model is run on this lattice of log soil, thickness and damping, so that its transfer
#: functions serve many windows. Half a step moves the first frequency by under 0.05 %.
_LATTICE = np.array([0.005, 0.002, 0.02])
#: A parameter counts as estimated while its variance is under this share of the prior's.
_LEARNED = 0.5
_REACH = 1.959964
_YAW = "yaw_misalignment_deg"


@cache
def prior_ensemble(generic: bool) -> Floats:
    """The inflow's columns mean nothing until a window sets them."""
    draws = unit_noise(np.random.default_rng(0), len(State), np.empty((MEMBERS, 0)))
    draws[:, SLOW] *= spreads(generic)
    return draws


def drift(ensemble: Floats, elapsed: int, generic: bool, rng: np.random.Generator) -> Floats:
    """A random walk of the slow states whose spread returns to the prior's and stops there.

    The mean stays: soil that was found soft does not recover because the sensors died.
    """
    kept = np.exp(-elapsed / SECOND / _MEMORY_S)
    mean = ensemble.mean(axis=0)[SLOW]
    noise = unit_noise(rng, len(kept), ensemble) * spreads(generic)
    moved = ensemble.copy()
    moved[:, SLOW] = mean + kept * (ensemble[:, SLOW] - mean) + np.sqrt(1 - kept**2) * noise
    return moved


def rounded(logs: Floats | Sequence[float]) -> tuple[float, ...]:
    return tuple((np.rint(np.asarray(logs)[STRUCTURE] / _LATTICE) * _LATTICE + 0.0).tolist())


def parameters_of(logs: Floats | Sequence[float]) -> Parameters:
    return Parameters(*np.exp(logs[STRUCTURE]).tolist())


def faults_of(posterior: Posterior) -> RotorFaults:
    """Only what has been estimated and is no artefact, to two digits and whole degrees."""
    found = {
        name: known.mean
        for name, known in posterior.parameters.items()
        if known.estimated and not known.unconfirmed
    }
    imbalance = found.get("rotor_imbalance_kg_m")
    return RotorFaults(
        None if imbalance is None else float(f"{imbalance:.2g}"),
        float(round(found.get(_YAW, 0.0))),
    )


def own_imbalance(asset: Asset) -> float:
    """The model's, squared, in the state's unit."""
    rotor = asset.turbine.model.rotor
    return (rotor.imbalance_kg_m / imbalance_unit_kg_m(rotor)) ** 2


def logged_inflow(conditions: Conditions) -> Floats:
    return np.log(np.maximum([conditions.wind_speed[0], conditions.wind_speed_std[0]], 0.01))


def corrections_of(ensemble: Floats, conditions: Conditions) -> Floats:
    """Each member's inflow, as `with_inflow` takes it."""
    true = ensemble[:, [State.WIND_SPEED, State.TURBULENCE]] + ensemble[:, BIASES]
    return np.column_stack([true - logged_inflow(conditions), ensemble[:, State.SHEAR]])


def moments_of(members: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance of the columns."""
    offsets = members - (mean := members.mean(axis=0))
    return mean, offsets.T.dot(offsets) / (len(members) - 1)


def _interval(
    mean: float,
    variance: float,
    prior_spread: float,
    shown: Callable[[float], float],
    further: float = 0.0,
) -> Interval:
    """`further` is the deviation of an error that the ensemble does not hold."""
    # Rounded so that turbines which still have the prior share one model to the last bit.
    mean, spread = round(float(mean), 12) + 0.0, math.sqrt(variance)
    reach = _REACH * math.hypot(spread, further)
    return Interval(
        mean=shown(mean),
        low=shown(mean - reach),
        high=shown(mean + reach),
        estimated=spread**2 < _LEARNED * prior_spread**2,
    )


def _may_be_artefact(yaw: Interval) -> bool:
    return yaw.estimated and yaw.low <= YAW_ARTEFACT_DEG and yaw.high >= -YAW_ARTEFACT_DEG


def _scour(asset: Asset, soil: Interval) -> Interval | None:
    """What the soil's factor means for a pile in layers of soil."""
    factors = soil.mean, soil.high, soil.low
    mean, low, high = (asset.turbine.structure.scour_m(Parameters(each)) for each in factors)
    if mean is None or low is None or high is None:
        return None
    return Interval(mean=mean, low=low, high=high, estimated=soil.estimated)


def summarise(ensemble: Floats, asset: Asset, windows: int) -> Posterior:
    unit, own = imbalance_unit_kg_m(asset.turbine.model.rotor), own_imbalance(asset)
    shown: dict[str, tuple[State, Callable[[float], float]]] = {
        "soil_stiffness": (State.SOIL, math.exp),
        "tower_thickness": (State.THICKNESS, math.exp),
        "damping": (State.DAMPING, math.exp),
        "rotor_imbalance_kg_m": (State.IMBALANCE, lambda more: unit * max(own + more, 0.0) ** 0.5),
        _YAW: (State.YAW, float),
    }
    mean, covariance = moments_of(ensemble[:, : State.YAW + 1])
    prior, logs = spreads(asset.generic).tolist(), rounded(mean)
    line = max(own + float(mean[State.IMBALANCE]), 0.0)
    further = {State.IMBALANCE: LINE_ERROR[asset.generic] * line}
    fore_aft, side_side = asset.turbine.frequencies_hz(parameters_of(logs))
    parameters = {
        n: _interval(mean[s], covariance[s, s], prior[s], as_, further.get(s, 0.0))
        for n, (s, as_) in shown.items()
    }
    if not asset.yaw_error_confirmed and _may_be_artefact(yaw := parameters[_YAW]):
        parameters[_YAW] = yaw.model_copy(update={"unconfirmed": True})
    if (scour := _scour(asset, parameters["soil_stiffness"])) is not None:
        parameters["scour_depth_m"] = scour
    return Posterior(
        windows=windows,
        parameters=parameters,
        log_mean=logs,
        log_covariance=covariance[STRUCTURE, STRUCTURE].copy(),
        frequency_hz={"fore_aft": fore_aft, "side_side": side_side},
    )


def summarise_inflow(corrections: Floats, generic: bool) -> dict[str, Interval]:
    wind, turbulence = np.hypot(ANEMOMETER_SCATTER, spreads(generic)[BIASES]).tolist()
    mean, covariance = moments_of(corrections)
    return {
        "wind_speed_error": _interval(mean[0], covariance[0, 0], wind, math.exp),
        "turbulence_error": _interval(mean[1], covariance[1, 1], turbulence, math.exp),
        "shear": _interval(mean[2], covariance[2, 2], SHEAR_SPREAD, float),
    }
