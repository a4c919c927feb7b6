"""How sure each kind of damage is."""

from dataclasses import dataclass

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.farm._stochastic import StochasticModel, log_spread
from windtwin.reliability._fatigue import DamageTerm
from windtwin.reliability._posterior import Doubt

#: The independent errors in stress, in the order of a term's weights.
ERRORS = ("stress_concentration", "gauges", "model", "parameters", "guessed_inputs", "climate")


@dataclass(frozen=True)
class ModelError:
    """Of the logarithm of stress, once gauges have corrected it by `log_factor`."""

    log_factor: float
    spread: float
    #: How much of the error of the turbine's own gauges came with that correction.
    own_share: float


def damage_terms(
    *,
    measured: Floats,
    modelled: Floats,
    assumed: Floats,
    per_year: Floats,
    stochastic: StochasticModel,
    model_errors: tuple[ModelError, ModelError],
    parameters: Doubt,
    guessed_shares: tuple[float, float],
    climate_spread: float,
) -> list[DamageTerm]:
    """One heading's damage, each kind with its errors. Pairs are for modelled, then assumed.

    The weld's stress concentration is common to all. Modelled, assumed and future damage share the
    errors of the model and of its parameters, and that of a turbulence or sea that was guessed.
    """
    weld, gauges = (
        log_spread(stochastic.stress_concentration_cov),
        log_spread(stochastic.measured_cov),
    )
    past, future = (
        (
            weld,
            gauges * error.own_share,
            error.spread,
            parameters.spread,
            share * log_spread(stochastic.assumed_cov),
        )
        for error, share in zip(model_errors, guessed_shares, strict=True)
    )
    # The parameters' effect has a known mean in logarithms, not a mean of one.
    bias = parameters.bias + parameters.spread**2 / 2
    none = np.zeros_like(per_year)
    return [
        DamageTerm(measured, none, (weld, gauges, 0.0, 0.0, 0.0, 0.0)),
        DamageTerm(modelled, none, (*past, 0.0), bias),
        DamageTerm(assumed, per_year, (*future, climate_spread), bias),
    ]
