"""A turbine's damage in a year without data: its prior climate, outweighed by its own.

The filter's doubt about the parameters is carried into it as in HIPERWIND D4.3, section 6.2.

Damage bends with the soil and is least at no yaw error, so a Gaussian process carries those two.
Tower thickness and damping go by their gradients.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from windtwin.assimilation._state import PRIORS, State, faults_of, parameters_of
from windtwin.climate._design import DesignClimate
from windtwin.climate._prior import ClimatePrior, blend, hindcast_variance, record_variance
from windtwin.core._gaussian_process import interpolant
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.core.estimates import Posterior, SiteClimate
from windtwin.core.time import YEAR_S
from windtwin.farm._stochastic import CLASS_COV, log_spread
from windtwin.farm.assets import Asset
from windtwin.fatigue._stress_scales import LOG_SCALES, NOMINAL, damage_at, local_slopes
from windtwin.turbine._conditions import REGIMES, Conditions, RotorFaults, regimes_of
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

#: In place of no damage, which has no logarithm.
NEXT_TO_NONE = 1e-200


@lru_cache(maxsize=16_384)
def yearly_damage(
    turbine: Turbine,
    climate: DesignClimate | ClimatePrior,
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


_PROBE = 0.1
#: A process serves all posteriors near a point of this lattice of log soil, thickness and damping.
_LATTICE = np.array([1.0, 0.2, 1.0])
#: How far its design reaches in log soil and in degrees, and the kernel's lengths.
_REACH, _LENGTHS = np.array([1.7, 24.0]), np.array([2.0, 50.0])
#: A Fibonacci lattice.
_DESIGN = (np.outer(np.arange(21), [1, 13]) % 21 / 10 - 1) * _REACH
_NUGGET = 1e-8
#: Of log turbulence in IEC 61400-1 at 12 m/s, and the 90 % quantile of a normal law.
_CLASS_SCATTER, _NINETY = 0.11, 1.2816
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
#: The rule in two dimensions.
_SOIL_NODES, _YAW_NODES = (grid.ravel() for grid in np.meshgrid(_NODES, _NODES))
_SHARES = np.outer(_WEIGHTS, _WEIGHTS).ravel() / _WEIGHTS.sum() ** 2


@dataclass(frozen=True)
class Doubt:
    """Of the logarithm of a weld's equivalent stress, about its value at the mean parameters."""

    bias: float
    spread: float
    #: Of the process, with each point left out in turn. None where neither soil nor yaw matters.
    q2: float | None


@dataclass(frozen=True, eq=False)
class _Process:
    #: To the logarithm of equivalent stress, (points, welds).
    mean: Callable[[Floats], Floats]
    q2: list[float | None]

    def at(self, soil: Floats, yaw_deg: Floats) -> Floats:
        return self.mean(np.array([soil, yaw_deg]).T / _LENGTHS)


def doubts(turbine: Turbine, climate: DesignClimate, posterior: Posterior) -> list[Doubt]:
    mean, covariance = np.array(posterior.log_mean), posterior.log_covariance
    process = _process(turbine, climate, _nearest(mean, _LATTICE))
    yaw = posterior.parameters.get("yaw_misalignment_deg")
    yaws = (yaw.mean + (yaw.high - yaw.low) / 3.92 * _YAW_NODES) if yaw else 0 * _YAW_NODES
    if yaw and yaw.unconfirmed:
        yaws = PRIORS[State.YAW].spread * _YAW_NODES
    offsets = covariance[0, 0] ** 0.5 * _SOIL_NODES
    used = faults_of(posterior).yaw_misalignment_deg
    found = process.at(mean[0] + np.append(offsets, 0.0), np.append(yaws, used))
    bias = _SHARES @ (found[:-1] - found[-1])
    moved = found[:-1] - found[-1] - bias
    # Soil and thickness are correlated, so the straight part of the soil's effect joins the others.
    slope = (_SHARES * offsets) @ moved / covariance[0, 0]
    bent = _SHARES @ (moved - offsets[:, None] * slope) ** 2
    gradient = np.column_stack([slope, _gradient(turbine, climate, _nearest(mean, _PROBE))])
    variance = np.einsum("wa,ab,wb->w", gradient, covariance, gradient) + bent
    return list(map(Doubt, bias.tolist(), np.sqrt(variance).tolist(), process.q2))


def _nearest(logs: Floats, step: Floats | float) -> tuple[float, ...]:
    return tuple((np.round(logs / step) * step + 0.0).tolist())


def _damage(turbine: Turbine, climate: DesignClimate, logs: Floats, yaw_deg: float = 0.0) -> Floats:
    faults = RotorFaults(None, yaw_deg)
    return yearly_damage(turbine, climate, (0.0,), tuple(logs.tolist()), faults)[0][:, 0]


@lru_cache(maxsize=256)
def _process(turbine: Turbine, climate: DesignClimate, centre: tuple[float, ...]) -> _Process:
    points, damage = [], []
    for soil, yaw in _DESIGN.tolist():
        try:
            damage.append(_damage(turbine, climate, np.add(centre, [soil, 0, 0]), yaw))
        except InputError:  # On such soil it would not stand.
            continue
        points.append((centre[0] + soil, yaw))
    scaled = np.array(points) / _LENGTHS
    values = np.log(np.array(damage)[..., NOMINAL]) / local_slopes(np.median(damage, axis=0))
    others = ~np.eye(len(points), dtype=bool)
    predicted = [
        interpolant(scaled[kept], values[kept], _NUGGET).mean(scaled[~kept]) for kept in others
    ]
    misses, whole = ((np.concatenate(predicted) - values) ** 2).mean(axis=0), values.var(axis=0)
    q2 = [round(1 - m / w, 4) if w > 1e-8 else None for m, w in zip(misses, whole, strict=True)]
    return _Process(interpolant(scaled, values, _NUGGET).mean, q2)


@lru_cache(maxsize=256)
def _gradient(turbine: Turbine, climate: DesignClimate, log_mean: tuple[float, ...]) -> Floats:
    """The change of log equivalent stress with log thickness and log damping, (welds, 2)."""
    probes = np.array(log_mean) + _PROBE * np.diag([0, 1, 1])
    damage = np.array([_damage(turbine, climate, probe) for probe in probes])
    rise = np.log(damage[1:, :, NOMINAL] / damage[0, :, NOMINAL])
    return (rise / _PROBE / local_slopes(damage[0])).T


@lru_cache(maxsize=256)
def _wind_gradient(turbine: Turbine, climate: DesignClimate) -> Floats:
    """The change of log equivalent stress, (3, welds): with log wind speed alone, with the class's
    turbulence following it, and with log turbulence alone."""
    cases, shares = climate.cases(turbine)

    def damage(conditions: Conditions) -> Floats:
        rates = turbine.damage_per_second(conditions, Parameters(), np.zeros(1))[:, :, 0]
        return np.maximum(np.einsum("c,cws->ws", shares, rates), NEXT_TO_NONE)

    before, wind = damage(cases), cases.wind_speed * np.exp(_PROBE)
    probes = (
        replace(cases, wind_speed=wind),
        replace(cases, wind_speed=wind, wind_speed_std=climate.turbulence(wind)),
        replace(cases, wind_speed_std=cases.wind_speed_std * np.exp(_PROBE)),
    )
    rise = np.log([damage(probe)[:, NOMINAL] / before[:, NOMINAL] for probe in probes])
    return rise / _PROBE / local_slopes(before)


def anemometer_spread(
    asset: Asset, weld: int, site: SiteClimate | None, without_turbulence: float
) -> float:
    """The deviation of log stress from its bias, where that share of its rows lacks turbulence."""
    model, climate = asset.stochastic[weld], asset.climate
    if site is not None:  # The calmer the site, the more its wind speed matters.
        mean_wind = float(np.clip(round(2 * site.weather[0]) / 2, 4, 14))
        climate = replace(climate, wind=replace(climate.wind, mean_wind=mean_wind))
    alone, followed, gusts = _wind_gradient(asset.turbine, climate)[:, weld].tolist()
    logged = 1 - without_turbulence
    return math.hypot(
        log_spread(model.anemometer_speed_cov) * (logged * alone + without_turbulence * followed),
        log_spread(model.anemometer_turbulence_cov) * logged * gusts,
    )


def quantile_margin(asset: Asset, weld: int, site: SiteClimate | None, slope: float) -> float:
    """How far log stress at the 90 % quantile of turbulence lies over that of its whole law.

    The law is lognormal, and scatters as the site's does, but by no more than the standard's.
    """
    measured = site.turbulence_scatter if site else None
    scatter = _CLASS_SCATTER if measured is None else min(measured, _CLASS_SCATTER)
    gusts = float(_wind_gradient(asset.turbine, asset.climate)[2, weld])
    return max(gusts * scatter * (_NINETY - slope * gusts * scatter / 2), 0.0)


@dataclass(frozen=True, eq=False)
class Outlook:
    """For one weld, by the updated model before any correction from gauges."""

    #: (headings, stress scales).
    per_year: Floats
    #: Each regime's share in it.
    regimes: Floats
    #: The weight of the turbine's own record against the prior.
    site_weight: float
    #: The deviation of log stress from not knowing which winds and seas come.
    climate_spread: float
    parameters: Doubt
    #: The share of the climate whose turbulence or sea is the design class's, for want of the real.
    guessed_share: float
    #: As `per_year`, on each of the weld's later curves. All are on the wall as built.
    later: tuple[Floats, ...] = ()
    #: Whether one of them is newer than the summary of the turbine's record.
    later_unread: bool = False


def outlook(
    asset: Asset, headings_deg: Floats, posterior: Posterior, site: SiteClimate | None
) -> list[Outlook]:
    turbine, climate, headings = asset.turbine, asset.prior.climate, tuple(headings_deg.tolist())

    def in_prior(turbine: Turbine) -> tuple[Floats, Floats]:
        return yearly_damage(turbine, climate, headings, posterior.log_mean, faults_of(posterior))

    def since_record(turbine: Turbine, site: SiteClimate) -> Floats:
        """The factor on damage from the record's model to the present one, (welds, 1, scales)."""
        faults = RotorFaults(site.imbalance_kg_m, site.yaw_misalignment_deg)
        then, _ = yearly_damage(turbine, climate, headings, site.log_mean, faults)
        return (in_prior(turbine)[0].sum(axis=1) / then.sum(axis=1))[:, None]

    def on_later_curve(key: str, first: Outlook) -> Floats:
        changed, weld = asset.on_later_curves[key]
        before = in_prior(changed)[0][weld]
        if site is None or key not in site.on_later_curves:
            return _without_record(before, prior[weld], first.per_year)
        own = site.on_later_curves[key] * since_record(changed, site)[weld]
        return _blended(np.maximum(own, NEXT_TO_NONE), before, first.site_weight)

    prior, regimes = in_prior(turbine)
    parameters = doubts(turbine, asset.climate, posterior)
    spreads = [log_spread(model.assumed_cov) for model in asset.stochastic]
    found = []
    for weld, spread in enumerate(spreads):
        variance, guessed = _prior_error(asset.prior, spread)
        unsure = parameters[weld]
        found.append(Outlook(prior[weld], regimes[:, weld], 0.0, variance**0.5, unsure, guessed))
    if site is not None:
        own = np.maximum(site.per_year * since_record(turbine, site), NEXT_TO_NONE)
        welds = zip(found, own, regime_shares(site.regimes).T, strict=True)
        found = [_outweighed(asset.prior, site, *weld) for weld in welds]
    for weld, first in enumerate(found):
        if ageing := asset.ageing_of(weld):
            later = tuple(on_later_curve(key, first) for key in ageing.later_keys)
            unread = site is not None and not set(ageing.later_keys) <= set(site.on_later_curves)
            found[weld] = replace(first, later=later, later_unread=unread)
    return found


def _without_record(prior: Floats, first_prior: Floats, first: Floats) -> Floats:
    """A later curve's year, where the site is known on the first curve alone.

    That cannot tell how far a calm site spares another slope, so only a harsh site counts.
    """
    shifts = np.maximum(np.log(first / first_prior)[:, NOMINAL] / local_slopes(first_prior), 0.0)
    return np.array(
        [damage_at(row, LOG_SCALES + by) for row, by in zip(prior, shifts, strict=True)]
    )


def _blended(own: Floats, prior: Floats, weight: float) -> Floats:
    """In stress. In logarithms a record without damage would wipe out the prior at any weight."""
    slope = float(local_slopes(prior.sum(axis=0)))
    return (weight * own ** (1 / slope) + (1 - weight) * prior ** (1 / slope)) ** slope


def _outweighed(
    prior: ClimatePrior,
    site: SiteClimate,
    before: Outlook,
    own: Floats,
    regimes: Floats,
) -> Outlook:
    slope = float(local_slopes(before.per_year.sum(axis=0)))
    conflict = np.log(own[:, NOMINAL].max() / before.per_year[:, NOMINAL].max()) / slope
    # The weights go by the usual error, or more doubt of the class could lower the damage.
    lacks, has = _differences(prior, site, log_spread(CLASS_COV))
    usual, _ = _prior_error(prior, log_spread(CLASS_COV))
    mix = blend(usual + has, record_variance(np.array(site.days)) + lacks, float(conflict))
    share, rest = mix.weight, 1 - mix.weight
    variance = mix.variance + rest**2 * (before.climate_spread**2 - usual)
    return replace(
        before,
        per_year=_blended(own, before.per_year, share),
        regimes=share * regimes + rest * before.regimes,
        site_weight=share,
        # What is guessed is an error of its own.
        climate_spread=max(variance - share**2 * lacks - rest**2 * has, 0.0) ** 0.5,
        guessed_share=share * max(site.guessed) + rest * before.guessed_share,
    )


def _prior_error(prior: ClimatePrior, spread: float) -> tuple[float, float]:
    """Its variance and guessed share. The design class's error holds its guesses already."""
    if prior.hindcast is None:
        return spread**2, 0.0
    guessed = prior.hindcast.guessed(bool(prior.design.water_depth_m))
    return hindcast_variance(prior.hindcast.months), max(guessed)


def _differences(prior: ClimatePrior, site: SiteClimate, spread: float) -> tuple[float, float]:
    """The variances from what the record lacks and a hindcast has, and the other way round."""
    if prior.hindcast is None:
        return 0.0, 0.0
    more = np.subtract(site.guessed, prior.hindcast.guessed(bool(prior.design.water_depth_m)))
    return (spread * max(more.max(), 0.0)) ** 2, (spread * min(more.min(), 0.0)) ** 2
