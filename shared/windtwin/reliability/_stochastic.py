"""The random variables of a weld's limit states, as the farm file sets them."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from windtwin.core._schema import Section, Word, mistake
from windtwin.core.arrays import Floats
from windtwin.reliability._survival import Law

Method = Literal["integration", "form", "form_is", "subset"]
MODEL_COV, GENERIC_MODEL_COV = 0.12, 0.25
_EXTREME_LOAD_COV = 0.15
#: With less, failure is so nearly a step in stress that the integration would need too many nodes.
_LEAST_RESISTANCE_SPREAD = 0.2
_Cov = Annotated[float, Field(ge=0, le=0.6)]
_LOG_DAMAGES = np.concatenate([-np.geomspace(500, 8.1, 80), np.arange(-8, 8, 0.05)])


def log_spread(cov: float) -> float:
    """The deviation of the logarithm of a lognormal factor with this coefficient of variation."""
    return math.sqrt(math.log1p(cov**2))


class StochasticModel(Section):
    method: Annotated[Method, Word] = "integration"
    critical_damage: Annotated[Literal["lognormal", "truncated_normal"], Word] = "lognormal"
    critical_damage_mean: Annotated[float, Field(ge=0.1, le=5)] = 1.0
    critical_damage_cov: Annotated[float, Field(ge=0.01, le=1)] = 0.3
    #: The deviation of log10 N, or as in HIPERWIND D4.3 the coefficient of variation of N.
    curve_scatter: Annotated[float, Field(ge=0, le=1)] = 0.2
    curve_scatter_of: Annotated[Literal["log10_n", "n"], Word] = "log10_n"
    #: How many deviations the design curve lies below the median.
    curve_margin: Annotated[float, Field(ge=0, le=4)] = 2.0
    #: Between the strengths, notches and gauges of one turbine's welds.
    weld_correlation: Annotated[float, Field(ge=0, le=1)] = 0.0
    # Lognormal factors on stress, with a mean of one.
    stress_concentration_cov: _Cov = 0.10
    measured_cov: _Cov = 0.05
    #: Without it, by the kind of model.
    modelled_cov: Annotated[float, Field(ge=0.01, le=0.6)] | None = None
    #: Of the design class's climate. Assumed damage has it on top of the model's error.
    assumed_cov: Annotated[float, Field(ge=0.01, le=0.6)] = 0.12
    # Yielding.
    yield_mpa: Annotated[float, Field(ge=30, le=1200)] = 355.0
    yield_cov: Annotated[float, Field(ge=0.02, le=0.3)] = 0.07
    #: The mean strength over the specified one. The default makes that its 5 % quantile.
    yield_bias: Annotated[float, Field(ge=0.8, le=1.5)] = 1.125
    #: On the bending stress. Without it, by the kind of model.
    extreme_load_cov: Annotated[float, Field(ge=0.02, le=0.6)] | None = None
    extreme_climate_cov: _Cov = 0.10

    @model_validator(mode="after")
    def _has_scatter(self) -> Self:
        if math.hypot(self.critical_damage_cov, self.curve_spread) < _LEAST_RESISTANCE_SPREAD:
            raise mistake(
                "The curve and the critical damage together scatter by under "
                f"{_LEAST_RESISTANCE_SPREAD:.0%} in life, which no weld does. Raise one."
            )
        return self

    @property
    def curve_spread(self) -> float:
        """Of the natural logarithm of N."""
        on_n = self.curve_scatter_of == "n"
        return log_spread(self.curve_scatter) if on_n else self.curve_scatter * math.log(10)

    def model_cov(self, generic: bool) -> float:
        return self.modelled_cov or (GENERIC_MODEL_COV if generic else MODEL_COV)

    def load_cov(self, generic: bool) -> float:
        return self.extreme_load_cov or (GENERIC_MODEL_COV if generic else _EXTREME_LOAD_COV)

    @property
    def resistance(self) -> "Resistance":
        return _resistance(
            self.critical_damage == "truncated_normal",
            self.critical_damage_mean,
            self.critical_damage_cov,
            self.curve_margin * self.curve_spread,
            self.curve_spread,
        )


@dataclass(frozen=True)
class Resistance:
    """The design-curve damage that breaks a weld: the critical sum times its own curve's gain."""

    #: If so, the mean and the scatter are those of the normal before it is cut at zero.
    truncated: bool
    mean: float
    cov: float
    #: Of the logarithm of that gain.
    curve_mean: float
    curve_spread: float

    @property
    def spread(self) -> float:
        """Of its logarithm, on its narrower side."""
        own = self.cov / (1 + 3 * self.cov) if self.truncated else log_spread(self.cov)
        return math.hypot(own, self.curve_spread)

    @cached_property
    def scores(self) -> Law:
        if self.truncated:
            return Law(_LOG_DAMAGES, np.ascontiguousarray(self._truncated_scores().c.T))
        median = math.log(self.mean) - log_spread(self.cov) ** 2 / 2 + self.curve_mean
        # Forty deviations leave no probability that a float holds.
        knots = median + self.spread * np.array([-40.0, 40.0])
        return Law(knots, np.array([[0.0, 0.0, 1 / self.spread, -40.0]]))

    def log_critical(self, score: Floats) -> Floats:
        """The logarithm of the critical sum that has this normal score."""
        if not self.truncated:
            spread = log_spread(self.cov)
            return math.log(self.mean) + spread * (score - spread / 2)
        cut, kept = -1 / self.cov, log_ndtr(1 / self.cov)
        above = -ndtri_exp(np.minimum(log_ndtr(-score) + kept, -1e-300)) - cut
        # Close to the cut that difference has no digits left, and the density is flat.
        near = log_ndtr(score) + kept + cut**2 / 2 + math.log(2 * math.pi) / 2
        logs = np.where(near < -12, near, np.log(np.maximum(above, 1e-300)))
        return logs + math.log(self.mean * self.cov)

    def _truncated_scores(self) -> CubicSpline:
        nodes = np.arange(-12, 12.01, 0.02)
        weights = -(nodes**2) / 2 - logsumexp(-(nodes**2) / 2)
        logs = _LOG_DAMAGES[:, None] - self.curve_mean - self.curve_spread * nodes
        logs -= math.log(self.mean * self.cov)
        cut, kept = -1 / self.cov, log_ndtr(1 / self.cov)
        near = logs - cut**2 / 2 - math.log(2 * math.pi) / 2
        below = np.log(np.maximum(ndtr(cut + np.exp(logs)) - ndtr(cut), 1e-300))
        failed = logsumexp(np.where(logs < -12, near, below) + weights, axis=1) - kept
        sound = logsumexp(log_ndtr(-cut - np.exp(logs)) + weights, axis=1) - kept
        smaller = ndtri_exp(np.minimum(failed, sound))
        return CubicSpline(_LOG_DAMAGES, np.where(failed < sound, smaller, -smaller))


_resistance = lru_cache(maxsize=64)(Resistance)
