"""A turbine's damage in a year without data: its prior climate, outweighed by its own."""

from dataclasses import dataclass, replace

import numpy as np

from windtwin.assimilation._state import faults_of
from windtwin.climate._prior import Prior, blend, hindcast_variance, record_variance
from windtwin.core.arrays import Floats
from windtwin.core.messages import Posterior, Site
from windtwin.farm._farm import Asset
from windtwin.farm._stochastic import log_spread
from windtwin.fatigue._stress_scales import NOMINAL, local_slopes
from windtwin.reliability._posterior import Doubt, doubts
from windtwin.reliability._yearly import NEXT_TO_NONE, regime_shares, yearly_damage
from windtwin.turbine._conditions import RotorFaults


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


def outlook(
    asset: Asset, headings_deg: Floats, posterior: Posterior, site: Site | None
) -> list[Outlook]:
    turbine, climate, headings = asset.turbine, asset.prior.climate, tuple(headings_deg.tolist())
    prior, regimes = yearly_damage(
        turbine, climate, headings, posterior.log_mean, faults_of(posterior)
    )
    parameters = doubts(turbine, asset.climate, posterior)
    spreads = [log_spread(model.assumed_cov) for model in asset.stochastic]
    found = []
    for weld, spread in enumerate(spreads):
        variance, guessed = _prior_error(asset.prior, spread)
        unsure = parameters[weld]
        found.append(Outlook(prior[weld], regimes[:, weld], 0.0, variance**0.5, unsure, guessed))
    if site is None:
        return found
    faults = RotorFaults(site.imbalance_kg_m, site.yaw_misalignment_deg)
    then, _ = yearly_damage(turbine, climate, headings, site.log_mean, faults)
    own = site.per_year * (prior.sum(axis=1) / then.sum(axis=1))[:, None]
    welds = zip(
        found, np.maximum(own, NEXT_TO_NONE), regime_shares(site.regimes).T, spreads, strict=True
    )
    return [_outweighed(asset.prior, site, *weld) for weld in welds]


def _outweighed(
    prior: Prior, site: Site, before: Outlook, own: Floats, regimes: Floats, spread: float
) -> Outlook:
    slope = float(local_slopes(before.per_year.sum(axis=0)))
    conflict = np.log(own[:, NOMINAL].max() / before.per_year[:, NOMINAL].max()) / slope
    lacks, has = _differences(prior, site, spread)
    variances = before.climate_spread**2 + has, record_variance(np.array(site.days)) + lacks
    mix = blend(*variances, float(conflict))
    share, rest = mix.weight, 1 - mix.weight
    return replace(
        before,
        # In stress. In logarithms a record without damage would wipe out the prior at any weight.
        per_year=(share * own ** (1 / slope) + rest * before.per_year ** (1 / slope)) ** slope,
        regimes=share * regimes + rest * before.regimes,
        site_weight=share,
        # What is guessed is an error of its own.
        climate_spread=max(mix.variance - share**2 * lacks - rest**2 * has, 0.0) ** 0.5,
        guessed_share=share * max(site.guessed) + rest * before.guessed_share,
    )


def _prior_error(prior: Prior, spread: float) -> tuple[float, float]:
    """Its variance and guessed share. The design class's error holds its guesses already."""
    if prior.hindcast is None:
        return spread**2, 0.0
    guessed = prior.hindcast.guessed(bool(prior.design.water_depth_m))
    return hindcast_variance(prior.hindcast.months), max(guessed)


def _differences(prior: Prior, site: Site, spread: float) -> tuple[float, float]:
    """The variances from what the record lacks and a hindcast has, and the other way round."""
    if prior.hindcast is None:
        return 0.0, 0.0
    more = np.subtract(site.guessed, prior.hindcast.guessed(bool(prior.design.water_depth_m)))
    return (spread * max(more.max(), 0.0)) ** 2, (spread * min(more.min(), 0.0)) ** 2
