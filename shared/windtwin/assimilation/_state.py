"""The augmented state of Hirvoas's thesis (section 7.3.4): how it drifts, and what it says."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from windtwin.assimilation._enkf import unit_noise
from windtwin.assimilation._priors import (
    ANEMOMETER_SCATTER,
    LINE_ERROR,
    PRIORS,
    SHEAR_SPREAD,
    SLOW,
    STRUCTURE,
    State,
    imbalance_unit_kg_m,
    spreads,
)
from windtwin.core.arrays import Floats
from windtwin.core.messages import Interval, Posterior
from windtwin.core.time import SECOND, YEAR_S
from windtwin.farm._farm import Asset
from windtwin.turbine._beam import Parameters
from windtwin.turbine._conditions import Conditions, RotorFaults

MEMBERS = 500
BIASES = [State.WIND_SPEED_BIAS, State.TURBULENCE_BIAS]
_MEMORY_S = np.array([prior.memory_years for prior in PRIORS.values()]) * YEAR_S
#: The model is run on this lattice of log soil, thickness and damping, so that its transfer
#: functions serve many windows. Half a step moves the first frequency by under 0.05 %.
_LATTICE = np.array([0.005, 0.002, 0.02])
#: A parameter counts as estimated while its variance is under this share of the prior's.
_LEARNED = 0.5
_REACH = 1.959964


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
    mean = mean_of(ensemble)[SLOW]
    noise = unit_noise(rng, len(kept), ensemble) * spreads(generic)
    moved = ensemble.copy()
    moved[:, SLOW] = mean + kept * (ensemble[:, SLOW] - mean) + np.sqrt(1 - kept**2) * noise
    return moved


def rounded(logs: Floats | Sequence[float]) -> tuple[float, ...]:
    return tuple((np.rint(np.asarray(logs)[STRUCTURE] / _LATTICE) * _LATTICE + 0.0).tolist())


def mean_of(members: Floats) -> Floats:
    """Over the first axis. numpy's own takes five times as long."""
    return np.ones(len(members)).dot(members) / len(members)


def parameters_of(logs: Floats | Sequence[float]) -> Parameters:
    return Parameters(*np.exp(logs[STRUCTURE]).tolist())


def faults_of(posterior: Posterior) -> RotorFaults:
    """Only what has been estimated, to two digits and whole degrees."""
    found = {name: known.mean for name, known in posterior.parameters.items() if known.estimated}
    imbalance = found.get("rotor_imbalance_kg_m")
    return RotorFaults(
        None if imbalance is None else float(f"{imbalance:.2g}"),
        float(round(found.get("yaw_misalignment_deg", 0.0))),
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
    offsets = members - (mean := mean_of(members))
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


def summarise(ensemble: Floats, asset: Asset, windows: int) -> Posterior:
    unit, own = imbalance_unit_kg_m(asset.turbine.model.rotor), own_imbalance(asset)
    shown: dict[str, tuple[State, Callable[[float], float]]] = {
        "soil_stiffness": (State.SOIL, math.exp),
        "tower_thickness": (State.THICKNESS, math.exp),
        "damping": (State.DAMPING, math.exp),
        "rotor_imbalance_kg_m": (State.IMBALANCE, lambda more: unit * max(own + more, 0.0) ** 0.5),
        "yaw_misalignment_deg": (State.YAW, float),
    }
    mean, covariance = moments_of(ensemble[:, : State.YAW + 1])
    prior, logs = spreads(asset.generic).tolist(), rounded(mean)
    line = max(own + float(mean[State.IMBALANCE]), 0.0)
    further = {State.IMBALANCE: LINE_ERROR[asset.generic] * line}
    fore_aft, side_side = asset.turbine.frequencies_hz(parameters_of(logs))
    return Posterior(
        windows=windows,
        parameters={
            n: _interval(mean[s], covariance[s, s], prior[s], as_, further.get(s, 0.0))
            for n, (s, as_) in shown.items()
        },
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
