"""The constraints on a structure of one scale: frequency, FLS, ULS and buckling.

The scaling and the two buckling checks are those of HIPERWIND D4.2, section 6.4. A utilisation
above one fails.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windtwin.assimilation._state import prior_ensemble, summarise
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.farm._stochastic import StochasticModel
from windtwin.farm.assets import Asset
from windtwin.farm.schema import WeldEntry
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.reliability._ageing import AgeingDamage
from windtwin.reliability._damage_account import initial_damage
from windtwin.reliability._fls import fls_risk
from windtwin.reliability._maxima import weight_mpa
from windtwin.reliability._outlook import Outlook, outlook
from windtwin.reliability._resistance import resistance_of
from windtwin.reliability._uls import UlsRisk, storms_of, uls_errors, uls_risk
from windtwin.reliability._weld_damage import ModelError, damage_terms, with_ageing
from windtwin.studies.modal import bands
from windtwin.studies.subject import Steelwork
from windtwin.turbine._model import Can, TurbineModel
from windtwin.turbine._structure import Modes, Parameters
from windtwin.turbine._turbine import Turbine, Weld
from windtwin.turbine._waves import GRAVITY

LOAD_FACTOR, WEIGHT_FACTOR, MATERIAL_FACTOR = 1.35, 1.1, 1.1
#: Between flanges, which are taken to clamp the shell; and fabrication class B.
_SEGMENT_M, _CLAMPED, _QUALITY = 30.0, 6.0, 25.0
_SQUASH_SLENDERNESS, _PLASTIC_RANGE, _IMPERFECTION = 0.2, 0.6, 0.21


def shell_strength_mpa(
    diameter_m: float, wall_mm: float, yield_mpa: float, youngs_mpa: float
) -> float:
    """The characteristic stress of meridional buckling, by EN 1993-1-6 (2007), annex D.1.2."""
    wall_m = wall_mm / 1000
    thinness = (diameter_m - wall_m) / 2 / wall_m
    length = _SEGMENT_M / (wall_m * math.sqrt(thinness))
    for_length = min(1.0, max(0.6, 1 + 0.2 / _CLAMPED * (1 - 2 * length / thinness)))
    slenderness = math.sqrt(yield_mpa / (0.605 * youngs_mpa * for_length / thinness))
    knockdown = 0.62 / (1 + 1.91 * (math.sqrt(thinness) / _QUALITY) ** 1.44)
    elastic_from = math.sqrt(knockdown / (1 - _PLASTIC_RANGE))
    if slenderness >= elastic_from:
        return yield_mpa * knockdown / slenderness**2
    ends = (_SQUASH_SLENDERNESS, elastic_from), (1, 1 - _PLASTIC_RANGE)
    return yield_mpa * float(np.interp(slenderness, *ends))


def shell_utilisation(bending_mpa: float, weight_mpa: float, strength_mpa: float) -> float:
    return (LOAD_FACTOR * bending_mpa + WEIGHT_FACTOR * weight_mpa) * MATERIAL_FACTOR / strength_mpa


def column_utilisation(
    bending_mpa: float, weight_mpa: float, yield_mpa: float, critical_factor: float
) -> float:
    """Germanischer Lloyd's interaction of compression and bending, on buckling curve a."""
    squared = yield_mpa / (critical_factor * weight_mpa)
    phi = (1 + _IMPERFECTION * (math.sqrt(squared) - _SQUASH_SLENDERNESS) + squared) / 2
    reduction = min(1.0, 1 / (phi + math.sqrt(phi**2 - squared)))
    stress = WEIGHT_FACTOR * weight_mpa / reduction + LOAD_FACTOR * bending_mpa
    return stress * MATERIAL_FACTOR / yield_mpa + min(0.25 * reduction * squared, 0.1)


def critical_factor(model: TurbineModel, modes: Modes) -> float:
    """On all weight, at which the whole buckles: Rayleigh's quotient with the first mode."""
    lengths, top = np.diff(modes.nodes_m), model.top
    sections = np.array([model.section_at(z) for z in modes.nodes_m[:-1] + lengths / 2])
    diameter, wall = (sections / (1, 1000)).T
    steel: Floats = model.density_kg_m3 * math.pi * (diameter - wall) * wall * lengths
    carried = top.mass_kg + np.cumsum(steel[::-1])[::-1] - steel / 2
    sinking = carried @ (np.diff(modes.displacement[0]) ** 2 / lengths)
    sinking += top.mass_kg * top.centre_above_top_m * modes.top_slope[0] ** 2
    return float(1 + (2 * math.pi * modes.frequency_hz[0]) ** 2 / (GRAVITY * sinking))


#: A tower is cut into at least so many cans, because its taper is no longer straight.
_CANS = 8


def factor_at(model: TurbineModel, scale: float, elevation_m: float) -> float:
    """The scale holds up to the tower's base, and fades to one at the top, which must still fit."""
    ends = model.tower[0].elevation_m, model.tower[-1].elevation_m
    return float(np.interp(elevation_m, ends, (scale, 1.0)))


def scaled(model: TurbineModel, scale: float) -> TurbineModel:
    """Diameter over wall stays as it is everywhere."""

    def resized(can: Can) -> Can:
        factor = factor_at(model, scale, can.elevation_m)
        sizes = {"diameter_m": factor * can.diameter_m, "wall_mm": factor * can.wall_mm}
        return can.model_copy(update=sizes)

    foundation = model.foundation
    if model.pile and foundation:
        # A long pile in soil that stiffens with depth has springs that go with its bending
        # stiffness to the powers 2/5, 3/5 and 4/5 (Matlock and Reese). On land the footing stays.
        powers = {"lateral_n_m": 2 / 5, "coupling_n_rad": 3 / 5, "rocking_nm_rad": 4 / 5}
        springs = {name: getattr(foundation, name) * scale ** (4 * p) for name, p in powers.items()}
        foundation = foundation.model_copy(update=springs)
    tower, pile = (tuple(map(resized, cans)) for cans in (_finely(model), model.pile))
    return model.model_copy(update={"tower": tower, "pile": pile, "foundation": foundation})


def _finely(model: TurbineModel) -> list[Can]:
    given = np.array([can.elevation_m for can in model.tower])
    even = np.linspace(given[0], given[-1], _CANS + 1)
    more = even[np.abs(even[:, None] - given).min(axis=1) > (even[1] - even[0]) / 2].tolist()
    added = (
        Can(elevation_m=z, diameter_m=diameter, wall_mm=wall)
        for z, (diameter, wall) in zip(more, map(model.section_at, more), strict=True)
    )
    return sorted([*model.tower, *added], key=lambda can: can.elevation_m)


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

    @cached_property
    def _asset(self) -> Asset:
        """A thicker or a thinner wall corrodes by as many millimetres."""
        asset, welds = self._steel.asset, self.turbine.welds
        ageing = {w.name: replace(a, weld=w) for w in welds if (a := asset.ageing.get(w.name))}
        return replace(asset, turbine=self.turbine, ageing=ageing)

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
        farm, asset = self._steel.farm, self._asset
        prior = summarise(prior_ensemble(asset.generic), asset, 0)
        years = outlook(asset, farm.headings_deg, prior, None)
        pfs = [_last_year_pf(asset, weld, year) for weld, year in enumerate(years)]
        targets = [criteria.target_annual_pf for criteria in asset.criteria]
        worst = int(np.argmax(np.divide(pfs, targets)))
        return Check(pfs[worst], targets[worst], self.turbine.welds[worst].name)

    @cached_property
    def _extremes(self) -> dict[str, Check]:
        at_the_end = self._asset.at_age(self._asset.design_life_years).turbine
        whole = Turbine(self.model, [*at_the_end.welds, *self._stations()])
        steels = [self._steel_at(section) for section in whole.welds]
        risks, weights = self._yield_risks(whole, steels), weight_mpa(whole, Parameters()).tolist()
        critical = min(critical_factor(self.model, m) for m in whole.modes(Parameters()))
        shell, column, youngs_mpa = [], [], self.model.youngs_modulus_gpa * 1e3
        for at, steel, risk, weight in zip(whole.welds, steels, risks, weights, strict=True):
            bending, yields = risk.fifty_year_mpa - weight, steel.yield_mpa
            strength = shell_strength_mpa(at.diameter_m, at.wall_mm, yields, youngs_mpa)
            shell.append(shell_utilisation(bending, weight, strength))
            column.append(column_utilisation(bending, weight, yields, critical))
        target = self._steel.farm.target_annual_pf
        return {
            "yielding": _worst([risk.annual_pf for risk in risks], target, whole),
            "shell_buckling": _worst(shell, 1.0, whole),
            "column_buckling": _worst(column, 1.0, whole),
        }

    def _yield_risks(self, whole: Turbine, steels: list[StochasticModel]) -> list[UlsRisk]:
        asset = self._steel.asset
        storms, yields = storms_of(asset, None), tuple(steel.yield_mpa for steel in steels)
        errors = [uls_errors(steel, asset.generic) for steel in steels]
        found = {own: uls_risk(whole, Parameters(), storms, yields, own) for own in set(errors)}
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
        initial=initial_damage(asset, weld),
        stochastic=asset.stochastic[weld],
        model_errors=(error, error),
        parameters=year.parameters,
        guessed_shares=(0.0, year.guessed_share),
        climate_spread=year.climate_spread,
    )
    if changing := asset.ageing_of(weld):
        age, on_curves = max(asset.design_life_years - 1, 0), np.array([year.per_year, *year.later])
        ageing = AgeingDamage.of(changing, asset.commissioned, age, [], on_curves)
        terms = with_ageing(terms, ageing, int(year.per_year[:, NOMINAL].argmax()), 1.0, 0.0)
    return fls_risk(terms, resistance_of(asset.stochastic[weld])).annual_pf
