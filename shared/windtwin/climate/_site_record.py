"""The conditions that one turbine has seen, by month of the year. This is a stored format.

A month keeps the sum of the model's damage over all its windows, which is exact, and a few of those
windows. When the model changes, they tell by how much the sum would.

All damage is on the walls as built, so that the years can be added. A weld that changes its curve
has a sum on each.
"""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from windtwin.climate._design import DesignClimate, normal_turbulence
from windtwin.climate._prior import coverage
from windtwin.climate._storm_statistics import TERMS, weather_terms
from windtwin.core.arrays import Floats, Ints, Packed
from windtwin.core.estimates import SiteClimate
from windtwin.core.time import DAY, WINDOW, WINDOW_S, YEAR_S, months_of
from windtwin.fatigue._stress_scales import NOMINAL, local_slopes, rescaled
from windtwin.turbine._conditions import (
    COLUMNS,
    PRODUCING,
    REGIMES,
    Conditions,
    RotorFaults,
    regimes_of,
)
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine
from windtwin.turbine._wind import AIR_DENSITY

_KEPT_A_MONTH = 24
#: A month starts to count, and counts in full, at these shares of the windy time spent producing.
_AVAILABLE = (0.5, 0.8)
#: The columns of a window's row. Then come each weld's damage as booked, and by the row's model.
_CASE = slice(0, COLUMNS)
#: As many of them as release 0.2 had.
_FIRST_COLUMNS = 12
_GUESSED = slice(COLUMNS, COLUMNS + 2)
_MODEL, _LOT, _FIRST_WELD = range(COLUMNS + 2, COLUMNS + 5)


@dataclass(frozen=True)
class Model:
    """What a window's damage depends on, beside its conditions."""

    log_mean: tuple[float, ...]
    faults: RotorFaults

    @property
    def key(self) -> int:
        return zlib.crc32(repr(self).encode())


@dataclass
class Seen:
    """One window, which a revision may still replace."""

    row: Packed
    #: The model's for the whole window, (welds, headings, stress scales).
    damage: Packed
    #: The slow cycles' part in it, if the ledger has theirs for welds that have aged.
    slow: Packed | None = None
    #: On each later curve, its weld's damage and the slow cycles' part, (2, headings, scales).
    later: dict[str, Packed] = field(default_factory=dict)


def rows_of(
    starts: Ints, conditions: Conditions, guessed: Floats, rates: Floats, model: Model
) -> Floats:
    """`guessed` tells of turbulence and of waves. `rates` is a second's damage at each weld."""
    lots = (starts // WINDOW).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    lots = ((lots ^ (lots >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9) + 1.0) / 2**64
    keys = np.full(len(starts), model.key)
    return np.column_stack([conditions.table(), guessed, keys, lots, rates, rates])


@dataclass
class Month:
    #: All, those without turbulence and without waves, those producing, and those that could have.
    windows: Packed
    damage: Packed
    #: The nominal damage's mean round the wall, (regimes, welds).
    regimes: Packed
    #: Sums of `weather_terms`.
    weather: Packed
    #: A priority sample (Duffield et al., 2007), the highest first. The last only sets the bar.
    rows: Packed
    #: On each later curve, its weld's `damage`.
    later: dict[str, Packed] = field(default_factory=dict)

    def add_later(self, seen: list[Seen]) -> None:
        """To come before `add`. A sum that would lack some windows is dropped."""
        sums = self.later if self.windows[0] else dict.fromkeys(seen[0].later, np.zeros(()))
        self.later = {
            key: total + np.sum([window.later[key][0] for window in seen], axis=0, dtype=np.float64)
            for key, total in sums.items()
            if all(key in window.later for window in seen)
        }

    def estimate(
        self, built: Turbine, changed: Turbine, weld: int, headings_deg: Floats, model: Model
    ) -> Floats:
        """The sum on a curve that was named after the month's windows had come."""
        conditions = Conditions.of_table(self.rows[:, _CASE]).with_faults(model.faults)
        parameters = Parameters(*np.exp(model.log_mean).tolist())
        first, later = (
            np.tensordot(self.weights(), rates[:, weld], 1)
            for rates in (
                turbine.damage_per_second(conditions, parameters, headings_deg)
                for turbine in (built, changed)
            )
        )
        return np.divide(self.damage[weld] * later, first, out=later.copy(), where=first > 0)

    def add(self, rows: Floats, damage: Floats, regimes: Ints, weather: Floats) -> None:
        producing = (regimes < PRODUCING).sum()
        counts = len(rows), *rows[:, _GUESSED].sum(axis=0), producing, (regimes != PRODUCING).sum()
        self.weather = self.weather + weather.sum(axis=0)
        self.windows = self.windows + np.array(counts)
        self.damage = self.damage + damage.sum(axis=0)
        self.regimes = self.regimes.copy()
        np.add.at(self.regimes, regimes, damage[..., NOMINAL].mean(axis=2))
        rows = np.concatenate([self.rows, rows])
        order = np.argsort(-_importance(rows) / rows[:, _LOT], kind="stable")
        self.rows = rows[order[: _KEPT_A_MONTH + 1]]

    @property
    def days(self) -> float:
        """Of data. They do not count if an outage filled them, which other years lacked."""
        everything, _, _, producing, windy = self.windows.tolist()
        available = producing / windy if windy else 1.0
        return float(np.interp(available, _AVAILABLE, (0, everything * WINDOW / DAY)))

    def weights(self) -> Floats:
        """How many windows each row stands for."""
        if len(self.rows) <= _KEPT_A_MONTH:
            return np.ones(len(self.rows))
        importance = _importance(self.rows)
        weights = np.maximum(importance[-1] / self.rows[-1, _LOT] / importance, 1.0)
        return np.append(weights[:-1], 0.0)

    def moved(self) -> Floats:
        """Each weld's damage by the rows' present model, over that as booked."""
        booked, now = np.split(self.weights() @ self.rows[:, _FIRST_WELD:], 2)
        return np.divide(now, booked, out=np.ones_like(now), where=booked > 0)


def _importance(rows: Floats) -> Floats:
    """Flatter than the damage, since another model may be hurt by other windows."""
    booked, _ = np.split(rows[:, _FIRST_WELD:], 2, axis=1)
    return np.sqrt(booked.sum(axis=1)) + 1e-30


def _turbulence_scatter(months: list[Month]) -> float | None:
    """In the windows that were kept, which are mostly those that do damage."""
    rows = np.concatenate([month.rows for month in months])
    cases = Conditions.of_table(rows[rows[:, _GUESSED.start] == 0, _CASE])
    if len(cases := cases[cases.wind_speed_std > 0]) < _KEPT_A_MONTH:
        return None
    return float(np.log(cases.wind_speed_std / normal_turbulence(cases.wind_speed)).std())


@dataclass
class SiteRecord:
    #: From 0 for January.
    months: dict[int, Month] = field(default_factory=dict)
    #: The last day or two, by start.
    recent: dict[int, Seen] = field(default_factory=dict)

    def upgrade(self) -> None:
        """Rows from before the power limit, the air's density and the tide get their usual values.
        The model that they name is then none, so that the future rests on today's."""
        usual = 1.0, AIR_DENSITY, 0.0

        def widened(rows: Floats) -> Floats:
            rows = np.insert(rows, [_FIRST_COLUMNS] * len(usual), usual, axis=1)
            rows[:, _MODEL] = -1
            return rows

        for month in self.months.values():
            month.rows = widened(month.rows)
        for seen in self.recent.values():
            seen.row = widened(seen.row[None])[0]

    def settle(self, turbine: Turbine, design: DesignClimate, before: int) -> None:
        """Moves the windows that start before then into their months."""
        starts = np.array(sorted(start for start in self.recent if start < before), np.int64)
        months = months_of(starts)
        for number in np.unique(months).tolist():
            seen = [self.recent.pop(start) for start in starts[months == number].tolist()]
            rows = np.array([window.row for window in seen])
            damage = np.array([window.damage for window in seen], np.float64)
            by_regime = np.zeros((REGIMES, damage.shape[1]))
            empty = Month(np.zeros(5), 0 * damage[0], by_regime, np.zeros(TERMS), rows[:0])
            cases = Conditions.of_table(rows[:, _CASE])
            std, hs = np.where(rows[:, _GUESSED].T, np.nan, [cases.wind_speed_std, cases.hs])
            weather = weather_terms(design, cases.wind_speed, std, hs)
            regimes = regimes_of(cases, turbine.rotor.rated_wind)
            month = self.months.setdefault(number, empty)
            month.add_later(seen)
            month.add(rows, damage, regimes, weather)

    def summary(
        self,
        turbine: Turbine,
        headings_deg: Floats,
        model: Model,
        later_curves: Mapping[str, tuple[Turbine, int]] | None = None,
    ) -> SiteClimate | None:
        """A year of the months seen so far, each counted by its coverage and not by its data."""
        days = np.zeros(12)
        days[list(self.months)] = [month.days for month in self.months.values()]
        if not (covered := coverage(days)).any():
            return None
        months = {n: self.months[n] for n in np.flatnonzero(covered).tolist()}
        self._evaluate(list(months.values()), turbine, headings_deg, model)
        weights = np.array([covered[n] / covered.sum() / m.windows[0] for n, m in months.items()])

        def mean(of: Callable[[Month], Floats]) -> Floats:
            return np.einsum("m,m...->...", weights, [of(month) for month in months.values()])

        booked = mean(lambda month: month.damage) * YEAR_S / WINDOW_S
        before = mean(lambda month: month.regimes).sum(axis=0)
        regimes = mean(lambda month: month.regimes * month.moved())
        moved = np.divide(regimes.sum(axis=0), before, out=np.ones_like(before), where=before > 0)
        shift = np.log(np.maximum(moved, 1e-30)) / local_slopes(booked.sum(axis=1))
        on_later_curves = {}
        for key, (changed, weld) in (later_curves or {}).items():
            for month in (month for month in months.values() if key not in month.later):
                month.later[key] = month.estimate(turbine, changed, weld, headings_deg, model)
            sums = np.tensordot(weights, [month.later[key] for month in months.values()], 1)
            on_later_curves[key] = rescaled(sums * YEAR_S / WINDOW_S, shift[weld])
        return SiteClimate(
            on_later_curves=on_later_curves,
            days=tuple(days.tolist()),
            per_year=np.array([rescaled(*pair) for pair in zip(booked, shift, strict=True)]),
            regimes=regimes,
            weather=tuple(mean(lambda month: month.weather).tolist()),
            guessed=tuple(mean(lambda month: month.windows[1:3]).tolist()),
            log_mean=model.log_mean,
            imbalance_kg_m=model.faults.imbalance_kg_m,
            yaw_misalignment_deg=model.faults.yaw_misalignment_deg,
            turbulence_scatter=_turbulence_scatter(list(months.values())),
        )

    @staticmethod
    def _evaluate(
        months: list[Month], turbine: Turbine, headings_deg: Floats, model: Model
    ) -> None:
        rows = np.concatenate([month.rows for month in months])
        if not (stale := rows[:, _MODEL] != model.key).any():
            return
        conditions = Conditions.of_table(rows[stale, _CASE]).with_faults(model.faults)
        parameters = Parameters(*np.exp(model.log_mean).tolist())
        rates = turbine.damage_per_second(conditions, parameters, headings_deg)
        rows[stale, -len(turbine.welds) :] = rates[..., NOMINAL].mean(axis=2)
        rows[stale, _MODEL] = model.key
        ends = np.cumsum([len(month.rows) for month in months])[:-1]
        for month, own in zip(months, np.split(rows, ends), strict=True):
            month.rows = own
