"""Crack growth as a limit state at one toe: what inspections saw, and when the wall is breached.

A crack starts from a random flaw, and uses up its growth in step with the weld's damage. It is
through the wall when that damage reaches the resistance R, which is all its growth over Paris's
constant. The constant's law is calibrated so that R has the law of the S-N limit state.

The integrals run over the flaw, and over the odds of the damage so far against the damage that is
left, at the last inspection. Nothing is sampled.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np
from scipy.interpolate import PPoly
from scipy.special import expit, exprel, log_expit, logsumexp, ndtr

from windtwin.core.arrays import Floats, Mask
from windtwin.core.inspections import DetectionCurve
from windtwin.reliability._crack_growth import CrackGrowth
from windtwin.reliability._resistance import Law, Resistance

#: In deviations of the flaw's logarithm.
_FLAW_STEP, _SMALLEST_FLAW = 0.4, -6.0
#: In sizing errors. However unlikely a crack was, it is not explained away as a wrong reading.
_SIZING_REACH = np.array([-3.0, 6.0])
_SIZED_FLAWS = (np.arange(32) + 0.5) / 32
#: Paris's constant keeps this share of the resistance's scatter, however much the flaw has.
_LEAST_RATE_SPREAD = 0.5
#: So many welds have a fault or a load that the model lacks, within each unit of log resistance.
#: It counts only once a crack is found, which would else be put down to a huge, idle flaw.
GROSS_ERROR = 1e-4
_LOG_NONE = -700.0


@dataclass(frozen=True, eq=False)
class Examination:
    """An inspection, as the crack model takes it."""

    age: float
    #: None for a crack that was found by a method without a curve.
    detection: DetectionCurve | None
    #: Which of the places round the weld it covered.
    covers: Mask
    #: The crack's measured depth, and the deviation of that.
    crack_mm: tuple[float, float] | None = None

    def likelihood(self, depth_mm: Floats) -> Floats:
        """Of its result, if the crack lay in the part that it covered."""
        odds = np.full(depth_mm.shape, np.inf)
        if curve := self.detection:
            odds = curve.exponent * np.log(depth_mm / curve.x0_mm)
        if self.crack_mm is None:
            return expit(-odds)
        size, error = self.crack_mm
        return expit(odds) * np.exp(-(((depth_mm - size) / error) ** 2) / 2)


class ResistanceTable:
    """The law of the logarithm of a resistance, for whole arrays."""

    def __init__(self, law: Law) -> None:
        score = PPoly(law.cubics.T, law.knots)
        coarse = np.linspace(max(law.knots[0], -80.0), min(law.knots[-1], 20.0), 4001)
        low, high = np.interp([-25.0, 9.0], np.minimum(score(coarse), 40), coarse)
        self._logs = np.linspace(low, high, 8001)
        self._scores, slopes = score(self._logs), np.maximum(score(self._logs, 1), 1e-300)
        self._log_density = np.log(slopes / math.sqrt(2 * math.pi)) - self._scores**2 / 2

    def at_score(self, score: float) -> float:
        return float(np.interp(score, self._scores, self._logs))

    def log_density(self, logs: Floats) -> Floats:
        return np.interp(logs, self._logs, self._log_density, _LOG_NONE, _LOG_NONE)

    def failed(self, damage: Floats) -> Floats:
        return ndtr(np.interp(np.log(np.maximum(damage, 1e-300)), self._logs, self._scores, -40))


@lru_cache(maxsize=64)
def table_of(resistance: Resistance) -> ResistanceTable:
    return ResistanceTable(resistance.scores)


@dataclass(frozen=True, eq=False)
class CrackModel:
    growth: CrackGrowth
    #: The mean and the deviation of the logarithm of the initial depth in mm.
    flaw: tuple[float, float]
    #: The same of Paris's constant, as growth for a unit of damage.
    rate: tuple[float, float]
    resistance: ResistanceTable
    gross_error: float = 0.0

    @classmethod
    def calibrated(
        cls, growth: CrackGrowth, flaw: tuple[float, float], resistance: ResistanceTable
    ) -> "CrackModel":
        """The constant takes the median and the scatter of the resistance, less the flaw's."""
        low, median, high = map(resistance.at_score, (-1.0, 0.0, 1.0))
        most, usual, least = growth.log_left(np.exp(flaw[0] + flaw[1] * np.array([-1, 0, 1])))
        spread, of_flaw = (high - low) / 2, (most - least) / 2
        left = math.sqrt(max(spread**2 - of_flaw**2, (_LEAST_RATE_SPREAD * spread) ** 2))
        return cls(growth, flaw, (float(usual) - median, left), resistance, GROSS_ERROR)

    def flaw_mm(self, scores: Floats) -> Floats:
        return np.exp(self.flaw[0] + self.flaw[1] * scores)

    def flaw_score(self, depth_mm: Floats) -> Floats:
        return (np.log(depth_mm) - self.flaw[0]) / self.flaw[1]

    @cached_property
    def flaws(self) -> Floats:
        """Their scores, up to the wall."""
        deepest = float(self.flaw_score(np.array(0.99 * self.growth.wall_mm)))
        return np.arange(deepest, _SMALLEST_FLAW, -_FLAW_STEP)[::-1]

    def _log_joint(self, flaws: Floats, log_resistances: Floats) -> Floats:
        """Their density by crack growth alone, with the resistances on a new last axis."""
        mean, spread = self.rate
        whole = self.growth.log_left(self.flaw_mm(flaws))[..., None]
        rates = (whole - mean - log_resistances) / spread
        return -(flaws[..., None] ** 2 + rates**2) / 2 - math.log(2 * math.pi * spread)

    def joint(self, flaws: Floats, log_resistances: Floats) -> Floats:
        """The same, with the resistance given its S-N law."""
        own = logsumexp(self._log_joint(self.flaws, log_resistances), axis=0) + math.log(_FLAW_STEP)
        factor = self.resistance.log_density(log_resistances) - own
        return np.exp(np.minimum(self._log_joint(flaws, log_resistances) + factor, -_LOG_NONE))


class InspectedToe:
    """One toe's outlook after its inspections, at each node of the errors in stress."""

    def __init__(
        self,
        model: CrackModel,
        inspections: Sequence[Examination],
        shares: Sequence[float],
        places: Floats,
        damage: Floats,
    ) -> None:
        """`damage` is each node's at the last inspection, and `shares` of it had been done at each.
        `places` are the chances that the worst crack lies at each place round the weld."""
        self._model, self._damage = model, np.maximum(damage, 1e-14)
        logs, crack = np.log(self._damage), inspections[-1].crack_mm
        law, step = model.resistance, 0.3 * model.rate[1]
        lowest = min(law.at_score(-10.0), law.at_score(0.0) - 5)
        lowest = max(lowest, law.at_score(0.0) - 16)
        resistances = np.arange(min(lowest, logs.min()) if crack else lowest, law.at_score(7), step)
        self._odds = odds = self._odds_for(logs, resistances, crack)
        flaws, widths = self._flaws(crack)
        likely = widths * self._likelihood(flaws, inspections, shares, places)
        table, usual = np.zeros((len(odds), len(resistances))), resistances >= lowest
        table[:, usual] = (likely[:, None, :] @ model.joint(flaws, resistances[usual]))[:, 0]
        if crack:
            ordinary = (likely * np.exp(-(flaws**2) / 2)).sum(axis=1) / math.sqrt(2 * math.pi)
            table[:, resistances < law.at_score(0.0)] += model.gross_error * ordinary[:, None]
        table, prior = np.log(np.maximum(table, math.exp(_LOG_NONE))), law.log_density(resistances)
        # At each node, the odds fix the resistance.
        at = (logs[:, None] - log_expit(odds) - resistances[0]) / step
        self._log_density = _read(table, at) + log_expit(-odds)
        masses = _masses(odds, self._log_density)
        self._beyond = np.cumsum(masses[:, ::-1], axis=1)[:, ::-1] - masses
        #: The chance of the findings and of survival until the last, and of survival alone.
        self.evidence = masses.sum(axis=1)
        self.survival = _masses(odds, _read(prior[None], at) + log_expit(-odds)).sum(axis=1)

    def _odds_for(
        self, logs: Floats, resistances: Floats, crack: tuple[float, float] | None
    ) -> Floats:
        """Their logarithms, close together where the findings change the density quickly."""
        model, step = self._model, min(0.1, 0.35 * self._model.rate[1])
        first = min(logs.min() - resistances[-1], -3.0)
        used = logs.max() - resistances[0]
        odds = np.append(np.arange(first, min(used + 1, 3.0), step), np.arange(3.1, 12, 0.25))
        if crack:
            whole, left = model.growth.log_left(np.array([math.exp(model.flaw[0]), crack[0]]))
            usual = math.log(max(math.expm1(whole - left), 0.1))
            fine = usual + np.arange(-2, 3, 0.04)
            odds = np.concatenate([odds[odds < fine[0] - 0.01], fine, odds[odds > fine[-1] + 0.01]])
        return odds

    def _flaws(self, crack: tuple[float, float] | None) -> tuple[Floats, Floats]:
        """The scores to sum over, and their steps, each with a row for all odds or for every one.
        Only a narrow range of flaws has grown to a measured depth."""
        model, growth = self._model, self._model.growth
        if crack is None:
            return model.flaws[None], np.full((1, 1), _FLAW_STEP)
        depths = crack[0] + crack[1] * _SIZING_REACH
        whole = growth.log_left(depths)[:, None] - log_expit(-self._odds)
        low, high = np.clip(model.flaw_score(growth.depth_mm(whole)), _SMALLEST_FLAW, None)
        reach = (np.minimum(high, np.maximum(low, -_SMALLEST_FLAW) + 2) - low)[:, None]
        return low[:, None] + reach * _SIZED_FLAWS, reach / len(_SIZED_FLAWS)

    def _likelihood(
        self,
        flaws: Floats,
        inspections: Sequence[Examination],
        shares: Sequence[float],
        places: Floats,
    ) -> Floats:
        """(odds, flaws). Inspections of the same part miss or cover the crack together."""
        growth, used = self._model.growth, expit(self._odds)[:, None]
        whole = growth.log_left(self._model.flaw_mm(flaws))
        each = [
            inspection.likelihood(growth.depth_mm(whole + np.log1p(-used * min(share, 1.0))))
            for inspection, share in zip(inspections, shares, strict=True)
        ]
        if inspections[-1].crack_mm:
            places = places * inspections[-1].covers / (places @ inspections[-1].covers)
        covered = np.array([inspection.covers for inspection in inspections]).T
        patterns, which = np.unique(covered, axis=0, return_inverse=True)
        total = np.zeros_like(each[0])
        for pattern, chance in zip(patterns, np.bincount(which.ravel(), places), strict=True):
            total += chance * math.prod(compress(each, pattern))
        return total

    def failed(self, damage: Floats) -> Floats:
        """The chance by the time of each `damage`, (times, nodes), given the findings."""
        more = np.maximum(damage / self._damage - 1, 1e-300)
        odds = np.clip(-np.log(more), self._odds[0], self._odds[-1])
        piece = np.minimum(self._odds.searchsorted(odds, side="right"), len(self._odds) - 1) - 1
        nodes, width = np.arange(len(self._damage)), np.diff(self._odds)[piece]
        start, end = self._log_density[nodes, piece], self._log_density[nodes, piece + 1]
        part = self._odds[piece + 1] - odds
        within = _exponential(end + (start - end) * part / width, end) * part
        return np.minimum((self._beyond[nodes, piece] + within) / self.evidence, 1.0)


def _read(table: Floats, at: Floats) -> Floats:
    """Along its rows, of which it has one for all odds or for every one. `at` is (nodes, odds)."""
    column = np.clip(at, 0, table.shape[1] - 2).astype(np.intp)
    flat = column + table.shape[1] * np.arange(len(table))
    low = table.take(flat)
    found = low + (at - column) * (table.take(flat + 1) - low)
    return np.where((at < 0) | (at > table.shape[1] - 1), _LOG_NONE, found)


def _exponential(start: Floats, end: Floats) -> Floats:
    """The mean of a function whose logarithm runs straight between these."""
    return np.exp(np.maximum(start, end)) * exprel(-np.abs(end - start))


def _masses(odds: Floats, log_density: Floats) -> Floats:
    return _exponential(log_density[:, :-1], log_density[:, 1:]) * np.diff(odds)
