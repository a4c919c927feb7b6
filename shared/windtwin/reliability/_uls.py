"""The ultimate limit state (ULS): the annual probability that a weld's section yields.

It follows HIPERWIND D4.2, sections 3 and 4.1.3, with the updated model in the site's storms.

At the wall's worst place there is no shear, so von Mises stress is bending plus the weight above.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from windtwin.assimilation._state import parameters_of
from windtwin.climate._storm_statistics import site_storms
from windtwin.climate._storms import StormClimate
from windtwin.core._gaussian_process import Process, interpolant
from windtwin.core.arrays import Floats, Ints
from windtwin.core.estimates import Posterior, SiteClimate
from windtwin.farm._stochastic import StochasticModel, log_spread
from windtwin.farm.assets import Asset
from windtwin.reliability._maxima import (
    LEAST_LOG,
    Bending,
    Maxima,
    level_at,
    log_rate_curve,
    weight_mpa,
)
from windtwin.reliability._storm_windows import coordinates, storm_windows
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

#: For each state: the windows that the model is run in, and those that are summed over.
_FIRST_RUNS, _FURTHER_RUNS, _SUMMED = 48, (40, 40), 2048
_CANDIDATES = 300
#: Runs go where they tell of levels whose yearly rates have these negative logarithms.
_RARITIES = np.array([2.0, 6.0, 12.0, 20.0])
_LEVELS = 40
_NUGGET = 1e-6
#: Standard normal variables of the strength and of the load's error, far into their unsafe sides.
_WEAK, _HEAVY = np.arange(-12.0, 5.1, 0.25), np.arange(-5.0, 25.1, 0.25)
#: Levels of bending stress, and in how many windows of a year each is passed.
Curve = tuple[Floats, Floats]


@dataclass(frozen=True)
class UlsErrors:
    """Lognormal factors, each drawn once for a turbine's life."""

    yield_cov: float = 0.07
    #: The mean strength over the specified one. The default makes that its 5 % quantile.
    yield_bias: float = 1.125
    #: On the bending stress, with a mean of 1. The climate's is what 5 % on the wind does.
    load_cov: float = 0.15
    climate_cov: float = 0.10


@dataclass(frozen=True)
class UlsRisk:
    annual_pf: float
    #: The parts of `annual_pf`, which add up to it.
    producing: float
    parked: float
    #: The von Mises stress that is passed once in 50 years, without any of the errors.
    fifty_year_mpa: float


def uls_risk(
    turbine: Turbine,
    parameters: Parameters,
    storms: StormClimate,
    yield_mpa: tuple[float, ...],
    errors: UlsErrors,
) -> tuple[UlsRisk, ...]:
    """One for each weld, whose specified yield strengths are `yield_mpa`."""
    welds = (
        _curves(turbine, parameters, storms),
        yield_mpa,
        weight_mpa(turbine, parameters).tolist(),
    )
    return tuple(_risk(*weld, errors) for weld in zip(*welds, strict=True))


def stress_levels(
    turbine: Turbine, parameters: Parameters, storms: StormClimate, years: Floats
) -> Floats:
    """The von Mises stress that is passed once in so many years, (welds, years)."""
    bending = [_level(curves, years) for curves in _curves(turbine, parameters, storms)]
    return bending + weight_mpa(turbine, parameters)[:, None]


def _curves(turbine: Turbine, parameters: Parameters, storms: StormClimate) -> list[list[Curve]]:
    """For each weld, that of producing windows and that of parked ones."""
    states = [_state(turbine, parameters, storms, producing) for producing in (True, False)]
    return [
        [_rates(maxima[weld], per_year) for maxima, per_year in states]
        for weld in range(len(turbine.welds))
    ]


def _state(
    turbine: Turbine, parameters: Parameters, storms: StormClimate, producing: bool
) -> tuple[list[Maxima], Floats]:
    """Each weld's maxima in the windows of one state, and how many a year each stands for."""
    windows = storm_windows(storms, turbine.rotor, producing, _SUMMED)
    points = coordinates(turbine, parameters, windows.conditions)

    def run(rows: Ints) -> Floats:
        found = Bending(turbine, parameters, windows.conditions[rows]).maxima()
        return np.log(np.concatenate([found.location, found.scale])).T

    def everywhere(process: Process) -> list[Maxima]:
        return list(map(Maxima, *np.split(np.exp(process.mean(points)).T, 2)))

    rows = np.arange(_FIRST_RUNS)
    process = interpolant(points[rows], known := run(rows), _NUGGET)
    for count in _FURTHER_RUNS:
        worth = np.max([_worth(weld, windows.per_year) for weld in everywhere(process)], axis=0)
        best = np.argsort(-worth, kind="stable")[:_CANDIDATES]
        more = best[process.most_telling(points[best], worth[best] ** 0.5, count)]
        rows, known = np.concatenate([rows, more]), np.concatenate([known, run(more)])
        process = interpolant(points[rows], known, _NUGGET)
    return everywhere(process), windows.per_year


def _worth(maxima: Maxima, per_year: Floats) -> Floats:
    """Each window's greatest share in a level that is passed about once a year, or more rarely."""
    reduced = np.log(per_year + 1e-300) + _RARITIES[:, None]
    levels = np.where(reduced > 0, maxima.level(reduced), 0.0).max(axis=1)
    shares = maxima.exceeded(levels[:, None]) * per_year
    return (shares / (shares.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)


def _rates(maxima: Maxima, per_year: Floats) -> Curve:
    lowest = float(np.quantile(maxima.location, 0.05))
    levels = np.geomspace(lowest, maxima.level(200.0).max(), _LEVELS)
    return levels, np.einsum("lw,w->l", maxima.exceeded(levels[:, None]), per_year)


def _log_rates(curves: list[Curve], bending_mpa: Floats) -> Floats:
    """(states, ...). Beyond the levels of a curve its ends hold."""
    return np.array(
        [
            log_rate_curve(levels, rates)(np.log(np.clip(bending_mpa, levels[0], levels[-1])))
            for levels, rates in curves
        ]
    )


def _level(curves: list[Curve], years: Floats | float) -> Floats:
    ends = np.array([levels[[0, -1]] for levels, _ in curves])
    levels = np.geomspace(ends.min(), ends.max(), 1000)
    return level_at(levels, np.exp(_log_rates(curves, levels)).sum(axis=0), 1 / years)


def _risk(curves: list[Curve], strength_mpa: float, weight: float, errors: UlsErrors) -> UlsRisk:
    strength = strength_mpa * errors.yield_bias * _factor(log_spread(errors.yield_cov), _WEAK)
    load = _factor(math.hypot(log_spread(errors.load_cov), log_spread(errors.climate_cov)), _HEAVY)
    rates = np.exp(_log_rates(curves, (strength[:, None] - weight) / load))
    total = rates.sum(axis=0)
    # The errors last, so they are averaged over outside the year's windows, not inside.
    failing = np.outer(_normal_weights(_WEAK), _normal_weights(_HEAVY)) * -np.expm1(-total)
    producing, parked = np.maximum((failing * (rates / total)).sum(axis=(1, 2)), np.exp(LEAST_LOG))
    annual = min(float(producing + parked), 1.0)
    return UlsRisk(annual, float(producing), float(parked), weight + float(_level(curves, 50.0)))


def _factor(spread: float, normals: Floats) -> Floats:
    return np.exp(spread * normals - spread**2 / 2)


def _normal_weights(normals: Floats) -> Floats:
    density = np.exp(-(normals**2) / 2)
    return density / density.sum()


#: Of log soil, thickness and damping. Half a step moves the 50-year stress by about 1 %.
_LATTICE = np.array([0.1, 0.05, 0.2])
#: IEC 61400-1's, on the load and on the material.
_PARTIAL_FACTORS = 1.35 * 1.1

_yield_risk = lru_cache(maxsize=4096)(uls_risk)


def storms_of(asset: Asset, site: SiteClimate | None) -> StormClimate:
    means, days = (np.array(site.weather), np.array(site.days)) if site else (None, None)
    return site_storms(asset.prior, asset.turbine.model.rotor.hub_height_m, means, days)


def uls_errors(model: StochasticModel, generic: bool) -> UlsErrors:
    load_cov = model.load_cov(generic)
    return UlsErrors(model.yield_cov, model.yield_bias, load_cov, model.extreme_climate_cov)


def uls_risks(asset: Asset, posterior: Posterior, storms: StormClimate) -> list[UlsRisk | None]:
    """For each weld. A blade's root has none."""
    turbine, steel = asset.turbine.built_in, np.flatnonzero(~asset.turbine.blades).tolist()
    parameters = parameters_of(np.round(np.array(posterior.log_mean) / _LATTICE) * _LATTICE)
    strengths = tuple(asset.stochastic[weld].yield_mpa for weld in steel)
    found: list[UlsRisk | None] = [None] * len(asset.turbine.welds)
    for index, weld in enumerate(steel):
        sized = turbine.welds[index].sized
        # A wall that the model has sized has the model's own error in it, which then cancels.
        errors = uls_errors(asset.stochastic[weld], asset.generic and not sized)
        more = _strengthened(asset, strengths, errors, index) if sized else 1.0
        stronger = tuple(more * strength for strength in strengths)
        risk = _yield_risk(turbine, parameters, storms, stronger, errors)[index]
        found[weld] = replace(risk, fifty_year_mpa=risk.fifty_year_mpa / more)
    return found


def _strengthened(
    asset: Asset, strengths: tuple[float, ...], errors: UlsErrors, weld: int
) -> float:
    """How much more section the class's storms need than its fatigue does."""
    designed = StormClimate.of_design(asset.climate)
    risk = _yield_risk(asset.turbine.built_in, Parameters(), designed, strengths, errors)[weld]
    return max(_PARTIAL_FACTORS * risk.fifty_year_mpa / strengths[weld], 1.0)
