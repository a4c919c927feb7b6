"""Damage from records of cycles, on the curves of the farm file in force, window by window."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.evidence import Recollection, SensedWeld
from windtwin.core.time import SECOND, WINDOW
from windtwin.farm.assets import Asset
from windtwin.fatigue._records import (
    HIGHEST,
    LOWEST,
    MEAN,
    MISSED,
    RANGE_POWER,
    CycleRecord,
    stand_in_damage,
    widest_damage,
)
from windtwin.fatigue._streaming import count_joined, curve_table
from windtwin.fatigue._stress_scales import NOMINAL, STRESS_SCALES, damage_at
from windtwin.twin.bookings import Levels, Stretch, best_sensed, is_whole, stretches_of
from windtwin.twin.damage._coverage import StretchCounts
from windtwin.twin.damage.recalled import Recalled
from windtwin.twin.damage.state import RingShare

#: A record, and the factor on its stress in each window.
Used = tuple[CycleRecord, Floats]
_NEXT_TO_NONE = 1e-250
_LOG_FACTORS = np.linspace(-4, 4, 161)


def _curves(asset: Asset, weld: str, time: int) -> Floats:
    """At each stress scale."""
    return curve_table(next(w for w in asset.at(time).turbine.welds if w.name == weld).curve)[:-1]


class _Windows(NamedTuple):
    """A record's damage, (windows, headings, stress scales)."""

    #: Of the cycles that the record has closed.
    damage: Floats
    #: In proportion to each window's part in the others.
    weights: Floats


class RingRecount:
    """One ring's count, taken up again day by day."""

    def __init__(self, asset: Asset, weld: str, sealed_before: int, step: int) -> None:
        self._asset, self._weld, self._levels = asset, weld, Levels()
        self._sealed_before, self._step = sealed_before, step or SECOND
        self._count = StretchCounts()

    def count(self) -> StretchCounts:
        """For the damage stage to go on with, from the level at which its samples ended."""
        self._count.residues = [each - self._levels.offset for each in self._count.residues]
        return self._count

    def add_day(self, records: list[Used]) -> Iterator[Recalled]:
        before, parts = self._count.total, [self._closed(*used) for used in records]
        for part in parts:
            self._count.closed = self._count.closed + part.damage.sum(axis=0)
        stretches = [
            (stretch, used[0], part)
            for used, part in zip(records, parts, strict=True)
            for stretch in (stretches_of(*used) if used[0].matrix else ())
        ]
        for stretch, record, part in sorted(stretches, key=lambda each: each[0].first):
            own = (record.starts > stretch.first - WINDOW) & (record.starts <= stretch.last)
            weights = part.weights[own]
            part.damage[own] += self._join(stretch) * weights / weights.sum(axis=0)
        windows = [
            (
                record.starts.item(row),
                self._share(record, row, factors.item(row), part),
                part.damage[row],
            )
            for (record, factors), part in zip(records, parts, strict=True)
            for row in np.flatnonzero(factors).tolist()
        ]
        for start, alike in groupby(
            sorted(windows, key=lambda each: each[0]), lambda each: each[0]
        ):
            (_, share, rise), *others = alike
            for _, more, further in others:
                share, rise = share.plus(more), rise + further
            before = before + rise
            yield Recalled(self._asset.id, start, {self._weld: share}, {self._weld: before})

    def _join(self, stretch: Stretch) -> Floats:
        curves = _curves(self._asset, self._weld, stretch.first)
        piece, span = count_joined([self._levels.scaled(stretch)], curves), np.array([stretch[:2]])
        return self._count.add(
            span, [piece], curves, step=self._step, sealed_before=self._sealed_before
        )

    def _closed(self, record: CycleRecord, factors: Floats) -> _Windows:
        if record.matrix is None:
            damage = from_sums(self._asset, self._weld, record, factors)
            return _Windows(damage, damage)
        curves, each = _curves(self._asset, self._weld, record.start), factors[:, None]
        within = stand_in_damage(record.sums, curves, each) * (each > 0)[..., None]
        weights = within + widest_damage(record.sums, curves, each) + _NEXT_TO_NONE
        if not is_whole(record, factors):
            return _Windows(within, weights)
        as_counted = factors[0] == 1 and tuple(curves[NOMINAL].tolist()) == record.origin.curve
        closed = record.closed if as_counted else record.matrix.damage(curves, factors[0])
        return _Windows(closed * weights / weights.sum(axis=0), weights)

    def _share(self, record: CycleRecord, row: int, factor: float, part: _Windows) -> RingShare:
        sums, (seconds, samples, slow) = record.sums[row], record.tallies[row].tolist()
        power, mean = factor**4 * sums[RANGE_POWER], factor * sums[MEAN]
        summary = np.array([power, *(mean + factor * sums[[HIGHEST, LOWEST]]), mean], np.float32)
        share = RingShare(seconds, int(samples), part.damage[row, :, NOMINAL], summary)
        if sums[MISSED].any():  # The peaks that slow samples missed would have widened each range.
            curves = _curves(self._asset, self._weld, record.starts.item(row))
            whole, counted = (
                stand_in_damage(sums[None], curves, wider)
                + widest_damage(sums[None], curves, wider)
                for wider in (factor * (1 + sums[MISSED]) ** 0.25, factor)
            )
            missed = np.column_stack([(whole - counted)[0], sums[MISSED] * power])
            share.missed, share.undersampled = missed.astype(np.float32), round(slow)
        return share


def sensed_day(asset: Asset, records: dict[str, list[Used]]) -> Iterator[Recalled]:
    """`records` are by weld."""
    windows: dict[int, dict[str, SensedWeld]] = defaultdict(dict)
    for weld, own in records.items():
        for record, factors in (used for used in best_sensed(own) if used[1].any()):
            damage, by_gauges = (
                _sensed(asset, weld, record, factors),
                record.origin.source == "gauges",
            )
            for row in np.flatnonzero(factors).tolist():
                sums, factor = record.sums[row], factors.item(row)
                extremes = factor * sums[[LOWEST, HIGHEST]].T
                windows[record.starts.item(row)][weld] = SensedWeld(
                    damage[row],
                    extremes if record.matrix else np.full_like(extremes, np.nan),
                    factor**4 * sums[RANGE_POWER],
                    by_gauges,
                    joined=record.matrix is None,
                )
    for start, welds in windows.items():
        yield Recalled(asset.id, start, recollection=Recollection(sensed=welds))


def _sensed(asset: Asset, weld: str, record: CycleRecord, factors: Floats) -> Floats:
    if record.matrix is None:
        return from_sums(asset, weld, record, factors)
    curves, used = _curves(asset, weld, record.start), factors > 0
    each = np.where(used, factors, factors.max())[:, None]
    within = stand_in_damage(record.sums, curves, each) + _NEXT_TO_NONE
    # The matrix says by how much the stand-ins err, unless it is mostly of other windows.
    if not np.ptp(each) and 2 * within[used].sum() >= within.sum():
        within *= record.matrix.damage(curves, each.item(0)) / within.sum(axis=0)
    return within + widest_damage(record.sums, curves, each)


def from_sums(asset: Asset, weld: str, record: CycleRecord, factors: Floats) -> Floats:
    """For a record without cycles. Each window's damage moves as that of its stand-ins does. Where
    the total is known at four stress scales, it is read at the scale that moves those as much."""
    old = stand_in_damage(record.sums, np.array([record.origin.curve])) + _NEXT_TO_NONE
    damage = np.zeros((*record.booked.shape, len(STRESS_SCALES)))
    groups = defaultdict[tuple[bytes, float], list[int]](list)
    for row in np.flatnonzero(factors).tolist():
        curves = _curves(asset, weld, record.starts.item(row))
        groups[curves.tobytes(), factors.item(row)].append(row)
    for (packed, factor), rows in groups.items():
        curves = np.frombuffer(packed).reshape(len(STRESS_SCALES), -1)
        new = stand_in_damage(record.sums, curves, factor) + _NEXT_TO_NONE
        booked = np.maximum(record.booked, 0.0, dtype=float)[..., None]
        # Under a cut-off, either the stand-ins or the cycles may have done no damage.
        known = (booked > 0) & (old > 2 * _NEXT_TO_NONE)
        moved = np.where(known, booked * (new / old), np.maximum(new, booked))
        if record.closed.size:
            as_booked = factor == 1 and tuple(curves[NOMINAL].tolist()) == record.origin.curve
            total = record.closed if as_booked else _read_off(record, new, moved)
            moved *= total / moved.sum(axis=0)
        damage[rows] = moved[rows]
    return damage


def _read_off(record: CycleRecord, new: Floats, otherwise: Floats) -> Floats:
    total, curve = otherwise.sum(axis=0), np.array([record.origin.curve])
    by_factor = [stand_in_damage(record.sums, curve, f).sum(axis=0) for f in np.exp(_LOG_FACTORS)]
    logs = np.log(np.concatenate(by_factor, axis=1) + _NEXT_TO_NONE)
    for heading, wanted in enumerate(np.log(new.sum(axis=0))):
        if record.closed[heading].all() and wanted.min() > np.log(_NEXT_TO_NONE) / 2:
            log_factors = np.interp(wanted, logs[heading], _LOG_FACTORS)
            total[heading] = damage_at(record.closed[heading], log_factors)
    return total
