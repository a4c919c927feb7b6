"""The constraints on a structure of one scale: frequency, fatigue, yielding and buckling."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windtwin.assimilation._state import prior_ensemble, summarise
from windtwin.core.errors import InputError
from windtwin.farm._stochastic import StochasticModel
from windtwin.farm.assets import Asset
from windtwin.farm.schema import WeldEntry
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.reliability._account import ModelError, damage_terms
from windtwin.reliability._fls import fatigue_risk
from windtwin.reliability._maxima import weight_mpa
from windtwin.reliability._outlook import Outlook, outlook
from windtwin.reliability._resistance import resistance_of
from windtwin.reliability._uls import YieldRisk, storms_of, yield_errors, yield_risk
from windtwin.studies.design import _buckling
from windtwin.studies.design._scaling import factor_at, scaled
from windtwin.studies.design.steelwork import Steelwork
from windtwin.studies.harmonics import bands
from windtwin.turbine._beam import Parameters
from windtwin.turbine._turbine import Turbine, Weld

_PLANES = ("fore-aft", "side-side")
#: Sections between the foot and the top that are checked beside the welds and the model's cans.
_STATIONS, _MOST_CANS = 6, 12


@dataclass(frozen=True)
class Check:
    """One constraint at its worst place."""

    value: float
    limit: float
    place: str
    #: Whether the limit is the least that the value may be.
    at_least: bool = False

    @property
    def met(self) -> bool:
        return self.value >= self.limit if self.at_least else self.value <= self.limit


class Design:
    """Each figure is worked out when it is first asked for. The frequency costs least by far."""

    def __init__(self, steel: Steelwork, scale: float, margin: float) -> None:
        self._steel, self.scale, self._margin = steel, scale, margin
        self.model = scaled(steel.asset.turbine.model, scale)

    @cached_property
    def turbine(self) -> Turbine:
        return Turbine(self.model, [self._resized(weld) for weld in self._steel.welds])

    def _resized(self, weld: Weld) -> Weld:
        factor = factor_at(self.model, self.scale, weld.elevation_m)
        entry, wall_mm = WeldEntry.model_validate(self._steel.entry(weld)), factor * weld.wall_mm
        curve = entry.sn_curve().at_weld(wall_mm=wall_mm, scf=entry.scf)
        return replace(weld, diameter_m=factor * weld.diameter_m, wall_mm=wall_mm, curve=curve)

    @cached_property
    def frequencies_hz(self) -> tuple[float, float] | None:
        """None if it cannot carry its own weight."""
        try:
            return self.turbine.frequencies_hz(Parameters())
        except InputError:
            return None

    def feasible(self, waived: str | None = None) -> bool:
        """The cheaper checks come first, and spare the others when they fail."""
        if self.frequencies_hz is None:
            return False
        cheap = all(getattr(self, n).met for n in ("frequency", "fatigue") if n != waived)
        return cheap and all(check.met for n, check in self._extremes.items() if n != waived)

    @property
    def checks(self) -> dict[str, Check]:
        """Of a structure that stands."""
        return {"frequency": self.frequency, "fatigue": self.fatigue} | self._extremes

    @cached_property
    def frequency(self) -> Check:
        margins = [
            (band.margin(hz), f"{plane} to {order}P")
            for order, band in bands(*self.turbine.rotor.speed_range_rpm).items()
            for plane, hz in zip(_PLANES, self.frequencies_hz or (), strict=True)
        ]
        margin, place = min(margins)
        return Check(float(margin), self._margin, place, at_least=True)

    @cached_property
    def fatigue(self) -> Check:
        """As the twin would give it for a turbine that never sent data."""
        farm = self._steel.farm
        asset = replace(self._steel.asset, turbine=self.turbine, stochastic=self._steel.stochastic)
        prior = summarise(prior_ensemble(asset.generic), asset, 0)
        years = outlook(asset, farm.headings_deg, prior, None)
        pfs = [_last_year_pf(asset, weld, year) for weld, year in enumerate(years)]
        return _worst(pfs, farm.target_annual_pf, self.turbine)

    @cached_property
    def _extremes(self) -> dict[str, Check]:
        whole = Turbine(self.model, [*self.turbine.welds, *self._stations()])
        steels = [self._steel_at(section) for section in whole.welds]
        risks, weights = self._yield_risks(whole, steels), weight_mpa(whole, Parameters()).tolist()
        critical = min(_buckling.critical_factor(self.model, m) for m in whole.modes(Parameters()))
        shell, column, youngs_mpa = [], [], self.model.youngs_modulus_gpa * 1e3
        for at, steel, risk, weight in zip(whole.welds, steels, risks, weights, strict=True):
            bending, yields = risk.fifty_year_mpa - weight, steel.yield_mpa
            strength = _buckling.shell_strength_mpa(at.diameter_m, at.wall_mm, yields, youngs_mpa)
            shell.append(_buckling.shell_utilisation(bending, weight, strength))
            column.append(_buckling.column_utilisation(bending, weight, yields, critical))
        target = self._steel.farm.target_annual_pf
        return {
            "yielding": _worst([risk.annual_pf for risk in risks], target, whole),
            "shell_buckling": _worst(shell, 1.0, whole),
            "column_buckling": _worst(column, 1.0, whole),
        }

    def _yield_risks(self, whole: Turbine, steels: list[StochasticModel]) -> list[YieldRisk]:
        asset = self._steel.asset
        storms, yields = storms_of(asset, None), tuple(steel.yield_mpa for steel in steels)
        errors = [yield_errors(steel, asset.generic) for steel in steels]
        found = {own: yield_risk(whole, Parameters(), storms, yields, own) for own in set(errors)}
        return [found[own][index] for index, own in enumerate(errors)]

    def _steel_at(self, section: Weld) -> StochasticModel:
        """A section between the welds is of the steel of the nearest."""
        welds, z = self._steel.welds, section.elevation_m
        nearness = [(abs(w.elevation_m - z), w.name != section.name) for w in welds]
        return self._steel.stochastic[nearness.index(min(nearness))]

    def _stations(self) -> list[Weld]:
        """Even steps, and the cans of least section for their lever, as just above a step."""
        drawn, hub_m = self._steel.asset.turbine.model, self.model.rotor.hub_height_m
        even = np.linspace(drawn.foot_m, drawn.tower[-1].elevation_m, _STATIONS + 2)[:-1]
        cans = sorted(
            drawn.pile + drawn.tower,
            key=lambda can: can.diameter_m**2 * can.wall_mm / (hub_m + 1 - can.elevation_m),
        )
        heights = sorted({*even.tolist(), *(can.elevation_m for can in cans[:_MOST_CANS])})
        curve = self._steel.welds[0].curve  # Never used: these are not checked for fatigue.
        return [Weld(f"{z:.1f} m", z, *self.model.section_at(z), curve) for z in heights]


def _worst(values: list[float], limit: float, turbine: Turbine) -> Check:
    return Check(float(max(values)), limit, turbine.welds[int(np.argmax(values))].name)


def _last_year_pf(asset: Asset, weld: int, year: Outlook) -> float:
    per_year = year.per_year[year.per_year[:, NOMINAL].argmax()]
    error, none = ModelError(0.0, asset.model_spread(weld), 0.0), np.zeros_like(per_year)
    terms = damage_terms(
        measured=none,
        modelled=none,
        assumed=max(asset.design_life_years - 1, 0) * per_year,
        per_year=per_year,
        stochastic=asset.stochastic[weld],
        model_errors=(error, error),
        parameters=year.parameters,
        guessed_shares=(0.0, year.guessed_share),
        climate_spread=year.climate_spread,
    )
    return fatigue_risk(terms, resistance_of(asset.stochastic[weld])).annual_pf
