"""The loads that a weld was designed for, against which the site's are held.

They are the model's own in the design's conditions, or a type certificate's damage-equivalent load
(DEL). In the first case the model's error is common to design and site, and cancels.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from windtwin.assimilation._state import rounded
from windtwin.climate._design import DesignClimate
from windtwin.core.arrays import Floats
from windtwin.core.estimates import Estimate
from windtwin.farm.assets import Asset
from windtwin.farm.schema import DesignDel
from windtwin.fatigue._curves import SNCurve
from windtwin.fatigue._stress_scales import NOMINAL, STRESS_SCALES, damage_at, rescaled
from windtwin.reliability._outlook import NEXT_TO_NONE, yearly_damage
from windtwin.turbine._conditions import NO_FAULTS
from windtwin.turbine._turbine import Turbine

_AS_GIVEN = (0.0, 0.0, 0.0)
_ROUND_A_BLADE = (0.0, 30.0, 60.0, 90.0, 120.0, 150.0)
#: Of a generic monopile's flexibility, about this much is its soil's.
_SOIL_SHARE = 0.3
_LOG_FACTORS = np.linspace(-5, 5, 501)


@dataclass(frozen=True, eq=False)
class DesignLoads:
    #: The model's damage in a year of the design's conditions, at each stress scale.
    per_year: Floats
    #: Each regime's share in it.
    regimes: Floats
    life_years: float
    #: A certificate's slope, and the model's DEL in those conditions over the certificate's.
    slope: float | None = None
    over_certificate: float = 1.0

    def corrected(self, log_factor: float) -> "DesignLoads":
        """By what gauges say of the model. That is no error of a certificate."""
        if self.slope:
            return self
        return replace(self, per_year=rescaled(self.per_year[None], log_factor)[0])

    def del_ratio(self, per_year: Floats) -> Floats:
        """The factor on the design's stress that does each of these nominal damages in a year."""
        known = np.log(np.maximum(damage_at(self.per_year, _LOG_FACTORS), NEXT_TO_NONE))
        logs = np.interp(np.log(np.maximum(per_year, NEXT_TO_NONE)), known, _LOG_FACTORS)
        return self.over_certificate * np.exp(logs)

    def life_used(self, damage: Floats, years: float) -> Floats:
        """From the damage of so many years to shares of the design's, both (headings, scales)."""
        if self.slope is None or not years:
            return damage / (self.life_years * self.per_year[NOMINAL])
        ratios = np.outer(self.del_ratio(damage[:, NOMINAL] / years), STRESS_SCALES)
        return years / self.life_years * ratios**self.slope

    def on_curves(self, per_year: Floats) -> Floats:
        """`life_used` in a year on each of a weld's curves, (curves, headings, scales).

        The design had the first. A certificate only knows loads, so another curve multiplies its
        share by what it does to the weld's own damage.
        """
        if self.slope is None:
            return self.life_used(per_year, 1.0)
        return self.life_used(per_year[0], 1.0) * (per_year / per_year[0])[..., [NOMINAL]]

    @property
    def yearly_use(self) -> Floats:
        """The design's own `life_used` in a year."""
        shape = np.power(STRESS_SCALES, self.slope) if self.slope else self.per_year
        return shape / shape[NOMINAL] / self.life_years


def design_loads(asset: Asset, weld: int, estimate: Estimate) -> DesignLoads:
    turbine, life = asset.turbine, asset.design_life_years
    if certificate := asset.criteria[weld].design_del:
        per_year, regimes = _in_design(turbine, asset.climate, weld, _AS_GIVEN)
        ratio = _model_del(turbine, asset.climate, weld, certificate, life) / certificate.kn_m
        return DesignLoads(per_year, regimes, life, certificate.slope, ratio)
    found = (_in_design(turbine, asset.climate, weld, at) for at in _as_built(asset, estimate))
    return DesignLoads(*min(found, key=lambda loads: loads[0][NOMINAL]), life)


def _as_built(asset: Asset, estimate: Estimate) -> list[tuple[float, ...]]:
    """The parameters that the designed structure may have had. The lightest loads count.

    A datasheet's structure is a guess, so it is the one that the filter has found, or that one
    before a loss of stiffness in its soil or in its tower.
    """
    if not asset.generic:
        return [_AS_GIVEN]
    found = np.array(estimate.posterior.log_mean)
    candidates = [found]
    for change in (each for each in estimate.changes if each.kind == "stiffness_loss"):
        stiffer = 2 * math.log(change.before / change.now)
        candidates += [np.add(found, [0, stiffer, 0]), np.add(found, [stiffer / _SOIL_SHARE, 0, 0])]
    return list(map(rounded, candidates))


def _in_design(
    turbine: Turbine, climate: DesignClimate, weld: int, log_mean: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """A tower's headings are all alike. A blade's root has a worst."""
    headings = _ROUND_A_BLADE if turbine.blades.any() else (0.0,)
    damage, regimes = yearly_damage(turbine, climate, headings, log_mean, NO_FAULTS)
    return damage[weld, damage[weld, :, NOMINAL].argmax()], regimes[:, weld]


@lru_cache(maxsize=256)
def _model_del(
    turbine: Turbine, climate: DesignClimate, weld: int, like: DesignDel, life_years: float
) -> float:
    """In kN m, at the slope and the number of cycles of `like`."""
    counter = SNCurve(m1=like.slope, log_a1=0.0)
    welds = [replace(each, curve=counter) for each in turbine.welds]
    counting = Turbine(turbine.model, welds, turbine.load_surrogate)
    power = life_years * _in_design(counting, climate, weld, _AS_GIVEN)[0][NOMINAL]
    return float((power / like.cycles) ** (1 / like.slope) / welds[weld].mpa_per_nm / 1e3)
