"""The model's damage in a year of a prior climate."""

from functools import lru_cache

import numpy as np

from windtwin.assimilation._state import parameters_of
from windtwin.climate._design import DesignClimate
from windtwin.climate._prior import Prior
from windtwin.core.arrays import Floats
from windtwin.core.time import YEAR_S
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.turbine._conditions import REGIMES, RotorFaults, regimes_of
from windtwin.turbine._turbine import Turbine

#: In place of no damage, which has no logarithm.
NEXT_TO_NONE = 1e-200


@lru_cache(maxsize=16_384)
def yearly_damage(
    turbine: Turbine,
    climate: DesignClimate | Prior,
    headings_deg: tuple[float, ...],
    log_mean: tuple[float, ...],
    faults: RotorFaults,
) -> tuple[Floats, Floats]:
    """(welds, headings, stress scales), and the shares in it, (regimes, welds)."""
    conditions, shares = climate.cases(turbine)
    rates = turbine.damage_per_second(
        conditions.with_faults(faults), parameters_of(log_mean), np.array(headings_deg)
    )
    damage = YEAR_S * shares[:, None, None, None] * rates
    regimes = np.zeros((REGIMES, len(turbine.welds)))
    where = regimes_of(conditions, turbine.rotor.rated_wind)
    np.add.at(regimes, where, damage[..., NOMINAL].mean(axis=2))
    return np.maximum(damage.sum(axis=0), NEXT_TO_NONE), regime_shares(regimes)


def regime_shares(by_regime: Floats) -> Floats:
    by_regime = np.maximum(by_regime, NEXT_TO_NONE)
    return by_regime / by_regime.sum(axis=0)
