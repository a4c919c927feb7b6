"""How sure each kind of damage is, and what the filter's posterior adds."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from windtwin._arrays import Floats
from windtwin._messages import Posterior
from windtwin.assimilation._state import faults_of, parameters_of
from windtwin.climate._design import DesignClimate
from windtwin.fatigue._scales import NOMINAL, local_slope
from windtwin.reliability._fatigue import DamageTerm, log_spread
from windtwin.turbine._conditions import RotorFaults
from windtwin.turbine._turbine import Turbine

# Coefficients of variation of lognormal factors on stress.
STRESS_CONCENTRATION_COV = 0.10
GAUGES_COV = 0.05
MODEL_COV, GENERIC_MODEL_COV = 0.12, 0.25
CLIMATE_COV = 0.12

_PROBE = 0.1


@dataclass(frozen=True, eq=False)
class Outlook:
    """The updated model in the design climate. Arrays have one row a weld."""

    per_year: Floats
    #: The deviation of log stress that the parameters' own uncertainty causes.
    parameter_spread: Floats


def outlook(turbine: Turbine, climate: DesignClimate, posterior: Posterior) -> Outlook:
    per_year = _annual_damage(turbine, climate, posterior.log_mean, faults_of(posterior))
    nearby = np.round(np.array(posterior.log_mean) / _PROBE) * _PROBE + 0.0
    gradient = _gradient(turbine, climate, tuple(nearby.tolist()))
    variance = np.einsum("wa,ab,wb->w", gradient, posterior.log_covariance, gradient)
    return Outlook(per_year, np.sqrt(variance))


@lru_cache(maxsize=256)
def _annual_damage(
    turbine: Turbine, climate: DesignClimate, log_mean: tuple[float, ...], faults: RotorFaults
) -> Floats:
    return np.maximum(climate.annual_damage(turbine, parameters_of(log_mean), faults), 1e-200)


@lru_cache(maxsize=256)
def _gradient(turbine: Turbine, climate: DesignClimate, log_mean: tuple[float, ...]) -> Floats:
    """The change of log equivalent stress with each log parameter."""
    probes = np.array(log_mean) + _PROBE * np.eye(len(log_mean) + 1, len(log_mean), -1)
    damage = np.maximum([climate.annual_damage(turbine, parameters_of(p)) for p in probes], 1e-200)
    slopes = np.array([max(local_slope(weld), 1.0) for weld in damage[0]])
    rise = np.log(damage[1:, :, NOMINAL] / damage[0, :, NOMINAL])
    return (rise / _PROBE / slopes).T


def model_spread(generic: bool) -> float:
    """The deviation of log stress that stands for the model's error."""
    return log_spread(GENERIC_MODEL_COV if generic else MODEL_COV)


def damage_terms(
    *,
    measured: Floats,
    modelled: Floats,
    assumed: Floats,
    per_year: Floats,
    generic: bool,
    parameter_spread: float,
    guessed_share: float,
) -> list[DamageTerm]:
    """One heading's damage, each kind with its errors.

    The weld's stress concentration is common to all. Modelled, assumed and future damage share the
    model's error. The climate's error lies on the last two, and on the `guessed_share` of modelled
    windows that took their turbulence or sea from it.
    """
    weld, gauges, climate = map(log_spread, (STRESS_CONCENTRATION_COV, GAUGES_COV, CLIMATE_COV))
    model = float(np.hypot(model_spread(generic), parameter_spread))
    none = np.zeros_like(per_year)
    return [
        DamageTerm(measured, none, (weld, gauges, 0.0, 0.0)),
        DamageTerm(modelled, none, (weld, 0.0, model, guessed_share * climate)),
        DamageTerm(assumed, per_year, (weld, 0.0, model, climate)),
    ]
