"""A weld's damage of each kind, corrected by what gauges have taught, and the errors in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.messages import Estimate, Ledger
from windtwin.core.time import YEAR_S
from windtwin.farm._stochastic import StochasticModel, log_spread
from windtwin.farm.assets import Asset, Farm
from windtwin.fatigue._stress_scales import NOMINAL, damage_at, local_slopes, rescaled
from windtwin.reliability._fleet_calibration import Correction
from windtwin.reliability._fls import DamageTerm
from windtwin.reliability._outlook import Doubt, Outlook, outlook
from windtwin.turbine._conditions import AS_BOOKED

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


#: In deviations: the mean, and the bounds of 95 %.
BOUNDS = np.array([0.0, -1.959964, 1.959964])


@dataclass(frozen=True, eq=False)
class WeldDamage:
    """Arrays are (headings, stress scales)."""

    measured: Floats
    modelled: Floats
    per_year: Floats
    seconds: dict[str, float]
    sensed_seconds: float
    stochastic: StochasticModel
    correction: Correction | None
    #: In the modelled damage, and in a year without data.
    past_error: ModelError
    future_error: ModelError
    outlook: Outlook
    #: Of the modelled windows, the share with the design class's turbulence or sea.
    guessed_share: float

    @cached_property
    def assumed(self) -> Floats:
        return self.per_year * self.seconds["assumed"] / YEAR_S

    @cached_property
    def worst(self) -> int:
        """The heading with the most damage; the first, in a tie."""
        # Much that is the same at every heading would round the differences away.
        uneven = (self.measured + self.modelled + (self.assumed - self.assumed.min(axis=0)))[
            :, NOMINAL
        ]
        return int(np.argmax(uneven >= uneven.max() * (1 - 1e-6)))

    @property
    def yearly(self) -> Floats:
        """The future is taken at its own worst heading, which errs on the safe side."""
        return self.per_year[self.per_year[:, NOMINAL].argmax()]

    def terms(self) -> list[DamageTerm]:
        return damage_terms(
            measured=self.measured[self.worst],
            modelled=self.modelled[self.worst],
            assumed=self.assumed[self.worst],
            per_year=self.yearly,
            stochastic=self.stochastic,
            model_errors=(self.past_error, self.future_error),
            parameters=self.outlook.parameters,
            guessed_shares=(self.guessed_share, self.outlook.guessed_share),
            climate_spread=self.outlook.climate_spread,
        )

    def yearly_range(self) -> Floats:
        """The mean, and the bounds of 95 % of the climate's error."""
        return damage_at(self.yearly, self._climate_errors)

    def range_after(self, years: float) -> Floats:
        """The same for all the damage that there will be by then."""
        booked, unseen = self.measured + self.modelled, self.assumed + years * self.per_year
        at = int((booked + unseen)[:, NOMINAL].argmax())
        guessed = self.guessed_share * log_spread(self.stochastic.assumed_cov)
        return (
            self.measured[at, NOMINAL]
            + damage_at(self.modelled[at], guessed * BOUNDS)
            + damage_at(unseen[at], self._climate_errors)
        )

    @property
    def _climate_errors(self) -> Floats:
        guessed = self.outlook.guessed_share * log_spread(self.stochastic.assumed_cov)
        return math.hypot(self.outlook.climate_spread, guessed) * BOUNDS


def weld_damages(
    farm: Farm,
    asset: Asset,
    estimate: Estimate,
    age_s: float,
    corrections: Sequence[Correction | None],
) -> list[WeldDamage]:
    ledger, found = estimate.ledger, []
    futures = outlook(asset, farm.headings_deg, estimate.posterior, estimate.site)
    guessed = max(ledger.without_turbulence, ledger.without_waves) / max(ledger.with_scada, 1)
    for weld, (future, correction) in enumerate(zip(futures, corrections, strict=True)):
        seconds = {"measured": ledger.measured_s[weld], "modelled": ledger.modelled_s[weld]}
        seconds["assumed"] = max(age_s - sum(seconds.values()), 0.0)
        modelled, spread = ledger.modelled[weld], asset.model_spread(weld)
        past = _error(correction, _regimes(ledger, weld), modelled, spread)
        ahead = _error(correction, np.append(future.regimes, 0.0), future.per_year, spread)
        found.append(
            WeldDamage(
                ledger.measured[weld],
                rescaled(modelled, past.log_factor),
                rescaled(future.per_year, ahead.log_factor),
                seconds,
                ledger.sensed_s[weld] if ledger.sensed_s else 0.0,
                asset.stochastic[weld],
                correction,
                past,
                ahead,
                future,
                guessed,
            )
        )
    return found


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
