"""A weld's damage of each kind, corrected by what gauges have taught, and the errors in it.

A weld that is judged relative to design is replaced by one that is just good enough for the
design's loads. It has the design's errors, and the model adds only the error of the ratio.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.messages import Estimate, Ledger
from windtwin.core.time import SECOND, YEAR_S
from windtwin.farm._stochastic import StochasticModel, log_spread
from windtwin.farm.assets import Asset, Criteria, Farm
from windtwin.fatigue._stress_scales import (
    NOMINAL,
    STRESS_SCALES,
    damage_at,
    local_slopes,
    rescaled,
)
from windtwin.reliability._design_loads import DesignLoads, design_loads
from windtwin.reliability._fleet_calibration import Correction
from windtwin.reliability._fls import DamageTerm
from windtwin.reliability._outlook import Doubt, Outlook, anemometer_spread, outlook
from windtwin.reliability._permissible_life import Hazard, Timeline, age_at_damage, design_margin
from windtwin.reliability._resistance import resistance_of
from windtwin.turbine._conditions import AS_BOOKED

#: The independent errors in stress, in the order of a term's weights.
ERRORS = (
    "stress_concentration",
    "gauges",
    "model",
    "parameters",
    "guessed_inputs",
    "climate",
    "anemometer",
)


@dataclass(frozen=True)
class ModelError:
    """Of the logarithm of stress, once gauges have corrected it by `log_factor`."""

    log_factor: float
    spread: float
    #: How much of the error of the turbine's own gauges came with that correction.
    own_share: float
    #: The deviation from the anemometer's bias, which those gauges take away.
    anemometer: float = 0.0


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
    initial: Floats | None = None,
) -> list[DamageTerm]:
    """One heading's damage, each kind with its errors. Pairs are for modelled, then assumed.

    The weld's stress concentration is common to all. Modelled, assumed and future damage share the
    errors of the model and of its parameters, and that of a turbulence or sea that was guessed.
    Initial damage shares the errors of the measured, since the lattice takes no fourth.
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
    none, counted = np.zeros_like(per_year), (weld, gauges * measured.any(), *[0.0] * 5)
    return [
        DamageTerm(measured, none, counted),
        DamageTerm(modelled, none, (*past, 0.0, model_errors[0].anemometer), bias),
        DamageTerm(none if initial is None else initial, none, counted),
        DamageTerm(assumed, per_year, (*future, climate_spread, model_errors[1].anemometer), bias),
    ]


#: In deviations: the mean, and the bounds of 95 %.
BOUNDS = np.array([0.0, -1.959964, 1.959964])


@dataclass(frozen=True, eq=False)
class WeldDamage:
    """Arrays are (headings, stress scales)."""

    measured: Floats
    modelled: Floats
    per_year: Floats
    #: At each stress scale, and the same all round.
    initial: Floats
    seconds: dict[str, float]
    sensed_seconds: float
    timeline: Timeline
    stochastic: StochasticModel
    criteria: Criteria
    correction: Correction | None
    #: In the modelled damage, and in a year without data.
    past_error: ModelError
    future_error: ModelError
    outlook: Outlook
    #: Of the modelled windows, the share with the design class's turbulence or sea.
    guessed_share: float
    #: The site's damage-equivalent load over the design's.
    del_ratio: float
    #: The factor on damage that gives the weld its strength, if the design's reliability sets that.
    margin: float = 1.0
    #: The weld that is judged in its place, if it has a real wall and is judged relative to design.
    stand_in: "WeldDamage | None" = None

    @property
    def judged(self) -> "WeldDamage":
        return self.stand_in or self

    @cached_property
    def unseen(self) -> Floats:
        """In the time without data."""
        return self.per_year * self.seconds["assumed"] / YEAR_S

    @property
    def assumed(self) -> Floats:
        return self.unseen + self.initial

    @cached_property
    def _uneven(self) -> Floats:
        """Much that is the same at every heading would round the differences away."""
        return (self.measured + self.modelled + (self.unseen - self.unseen.min(axis=0)))[:, NOMINAL]

    @cached_property
    def worst(self) -> int:
        """The heading with the most damage; the first, in a tie."""
        return int(np.argmax(self._uneven >= self._uneven.max() * (1 - 1e-6)))

    @property
    def is_even(self) -> bool:
        return bool(self._uneven.min() >= self._uneven.max() * (1 - 1e-6))

    @property
    def damage(self) -> float:
        return float((self.measured + self.modelled + self.assumed)[self.worst, NOMINAL])

    @property
    def life_used(self) -> float:
        return self.judged.damage * self.criteria.design_fatigue_factor

    @property
    def yearly(self) -> Floats:
        """The future is taken at its own worst heading, which errs on the safe side."""
        return self.per_year[self.per_year[:, NOMINAL].argmax()]

    def terms(self, future_shift: float = 0.0) -> list[DamageTerm]:
        """Of the limit state. `future_shift` is a change of log stress from today on."""
        return self.judged._terms(self.judged.margin, future_shift)

    def _terms(self, factor: float, future_shift: float) -> list[DamageTerm]:
        return damage_terms(
            measured=factor * self.measured[self.worst],
            modelled=factor * self.modelled[self.worst],
            assumed=factor * self.unseen[self.worst],
            per_year=factor * rescaled(self.yearly[None], future_shift)[0],
            initial=factor * self.initial,
            stochastic=self.stochastic,
            model_errors=(self.past_error, self.future_error),
            parameters=self.outlook.parameters,
            guessed_shares=(self.guessed_share, self.outlook.guessed_share),
            climate_spread=self.outlook.climate_spread,
        )

    def hazard(self, least_target: float, future_shift: float = 0.0) -> Hazard:
        resistance = resistance_of(self.stochastic)
        return Hazard(self.terms(future_shift), resistance, self.timeline, least_target)

    def age_at_damage_limit(self, future_shift: float = 0.0) -> float:
        terms = self.judged._terms(self.criteria.design_fatigue_factor, future_shift)
        return age_at_damage(terms, self.timeline, 1.0)

    def yearly_range(self) -> Floats:
        """The mean, and the bounds of 95 % of the error in wind and sea."""
        return damage_at(self.yearly, self._climate_errors)

    def range_after(self, years: float) -> Floats:
        """The same for all the damage that there will be by then."""
        booked, unseen = self.measured + self.modelled, self.unseen + years * self.per_year
        at = int((booked + unseen)[:, NOMINAL].argmax())
        guessed = self.guessed_share * log_spread(self.stochastic.assumed_cov)
        return (
            self.measured[at, NOMINAL]
            + self.initial[NOMINAL]
            + damage_at(self.modelled[at], math.hypot(guessed, self.past_error.anemometer) * BOUNDS)
            + damage_at(unseen[at], self._climate_errors)
        )

    @property
    def _climate_errors(self) -> Floats:
        guessed = self.outlook.guessed_share * log_spread(self.stochastic.assumed_cov)
        errors = self.outlook.climate_spread, guessed, self.future_error.anemometer
        return math.hypot(*errors) * BOUNDS


def weld_damages(
    farm: Farm,
    asset: Asset,
    estimate: Estimate,
    age_s: float,
    corrections: Sequence[Correction | None],
) -> list[WeldDamage]:
    futures, found = outlook(asset, farm.headings_deg, estimate.posterior, estimate.site), []
    for weld, (future, correction) in enumerate(zip(futures, corrections, strict=True)):
        judged_by = asset.criteria[weld].judged_by
        if judged_by == "design_conditions" and not asset.rings:
            correction = None  # Others' gauges would scale design and site alike.
        design = design_loads(asset, weld, estimate)
        if correction and (correction.mismatch or 0) < 1:
            shares = np.append(design.regimes, 0.0)
            design = design.corrected(
                _error(correction, shares, design.per_year[None], 0.0).log_factor
            )
        account = _on_its_wall(asset, weld, estimate, age_s, future, correction, design)
        if judged_by != "wall":
            stand_in = _just_good_enough(asset, weld, estimate.ledger, account, design)
            sized = asset.turbine.welds[weld].sized
            account = stand_in if sized else replace(account, stand_in=stand_in)
        found.append(account)
    return found


def _on_its_wall(
    asset: Asset,
    weld: int,
    estimate: Estimate,
    age_s: float,
    future: Outlook,
    correction: Correction | None,
    design: DesignLoads,
) -> WeldDamage:
    ledger, criteria, spread = estimate.ledger, asset.criteria[weld], asset.model_spread(weld)
    measured, modelled = ledger.measured[weld], ledger.modelled[weld]
    seconds = {"measured": ledger.measured_s[weld], "modelled": ledger.modelled_s[weld]}
    sensed_s, seen_s = ledger.sensed_s[weld] if ledger.sensed_s else 0.0, sum(seconds.values())
    seconds["assumed"] = max(age_s - seen_s, 0.0)
    data_until_s = min(max(((estimate.as_of or 0) - asset.commissioned) / SECOND, seen_s), age_s)

    past = _error(correction, _regimes(ledger, weld), modelled, spread)
    ahead = _error(correction, np.append(future.regimes, 0.0), future.per_year, spread)
    modelled, per_year = (
        rescaled(modelled, past.log_factor),
        rescaled(future.per_year, ahead.log_factor),
    )
    if correction and correction.mismatch is not None and correction.mismatch < 1:
        # The model stands for the time that these gauges saw, too.
        expected = per_year * (seconds["measured"] + sensed_s) / YEAR_S
        modelled = modelled + np.maximum(expected - measured, 0.0)

    with_scada = max(ledger.with_scada, 1)
    logged = anemometer_spread(asset, weld, ledger.without_turbulence / with_scada)
    logged *= 1 - sensed_s / max(seconds["modelled"], 1.0)
    recorded = anemometer_spread(asset, weld, estimate.site.guessed[0]) if estimate.site else 0.0
    recorded *= future.site_weight
    return WeldDamage(
        measured=measured,
        modelled=modelled,
        per_year=per_year,
        initial=criteria.initial_damage
        * np.power(STRESS_SCALES, asset.turbine.welds[weld].curve.m1),
        seconds=seconds,
        sensed_seconds=sensed_s,
        timeline=Timeline(
            age_s / YEAR_S, max(data_until_s - seen_s, 0.0) / YEAR_S, data_until_s / YEAR_S
        ),
        stochastic=asset.stochastic[weld],
        criteria=criteria,
        correction=correction,
        past_error=replace(past, anemometer=logged * max(1 - past.own_share, 0.0)),
        future_error=replace(ahead, anemometer=recorded * max(1 - ahead.own_share, 0.0)),
        outlook=future,
        guessed_share=max(ledger.without_turbulence, ledger.without_waves) / with_scada,
        del_ratio=float(design.del_ratio(per_year[:, NOMINAL].max())),
    )


def _just_good_enough(
    asset: Asset, weld: int, ledger: Ledger, account: WeldDamage, design: DesignLoads
) -> WeldDamage:
    """The weld whose damage, times its design fatigue factor, is the share of the design's."""
    model, factor = account.stochastic, account.criteria.design_fatigue_factor
    # The designer had a real model, and the design's climate for the site's.
    covs = model.model_cov(generic=False), model.stress_concentration_cov, model.assumed_cov
    margin = design_margin(
        tuple((design.yearly_use / factor).tolist()),
        math.hypot(*map(log_spread, covs)),
        resistance_of(model),
        design.life_years,
        model.design_annual_pf,
    )
    account = replace(
        account,
        measured=design.life_used(account.measured, account.seconds["measured"] / YEAR_S) / factor,
        modelled=design.life_used(account.modelled, account.seconds["modelled"] / YEAR_S) / factor,
        per_year=design.life_used(account.per_year, 1.0) / factor,
        margin=margin,
    )
    if account.criteria.judged_by == "design_del":
        return account

    def of_the_ratio(error: ModelError, regimes: Floats, sensed: float) -> ModelError:
        """Half of the model's variance is common to all regimes. Sensors share none of it."""
        apart = float(((regimes - design.regimes) ** 2).sum()) / 2 + sensed**2
        return replace(error, spread=math.hypot(log_spread(covs[0]), error.spread * apart**0.5))

    booked, future = _regimes(ledger, weld)[:AS_BOOKED], account.outlook
    booked = booked / booked.sum() if booked.any() else future.regimes
    sensed = account.sensed_seconds / max(account.seconds["modelled"], 1.0)
    return replace(
        account,
        past_error=of_the_ratio(account.past_error, booked, sensed),
        future_error=of_the_ratio(account.future_error, future.regimes, 0.0),
        outlook=replace(future, parameters=Doubt(0.0, 0.0, None)),
    )


def _regimes(ledger: Ledger, weld: int) -> Floats:
    if ledger.by_regime is None or not ledger.by_regime[:, weld].any():
        return np.eye(AS_BOOKED + 1)[AS_BOOKED]
    return ledger.by_regime[:, weld] / ledger.by_regime[:, weld].sum()


def _error(
    correction: Correction | None, shares: Floats, damage: Floats, spread: float
) -> ModelError:
    """The regimes' errors are taken to go together, which errs on the safe side."""
    if correction is None:
        return ModelError(0.0, spread, 0.0)
    slope = float(local_slopes(damage.sum(axis=0)))
    shares = shares * np.exp(slope * np.append(correction.log_factor, 0.0))
    total = float(shares.sum())
    return ModelError(
        math.log(total) / slope,
        float(shares @ np.append(correction.spread, spread)) / total,
        float(shares @ np.append(correction.own_share, 0.0)) / total,
    )
