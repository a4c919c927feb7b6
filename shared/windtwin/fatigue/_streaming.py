"""Rainflow counts that go on as data comes: of one signal, at every heading, and across windows.

Only a window's highest and lowest stress can belong to a cycle that reaches beyond it, so counting
those two stands in for counting the joined signal.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints
from windtwin.fatigue._curves import SNCurve, constants
from windtwin.fatigue._kernels import (
    CLOSED,
    DAMAGE,
    DEPTH,
    MISSING,
    RESIDUE,
    count_into,
    count_on,
    joining_damage,
    miner_sum,
)
from windtwin.fatigue._rainflow import DEL_SLOPE, Cycles
from windtwin.fatigue._stress_scales import STRESS_SCALES, scaled_curves


class RunningCount:
    """Keeps the residue and the totals on one curve, where `Cycles` would keep every range."""

    def __init__(self, curve: SNCurve) -> None:
        self._curve = curve
        self._state = np.zeros(RESIDUE)
        self._state[:DAMAGE] = constants(curve)

    def add(self, samples: Floats) -> None:
        while not count_on(samples, self._state):
            used = RESIDUE + int(self._state[DEPTH])
            wider = np.empty(4 * (used + len(samples)))
            wider[:used] = self._state[:used]
            self._state = wider

    @property
    def missing(self) -> int:
        return int(self._state[MISSING])

    @property
    def count(self) -> float:
        return float(self._state[CLOSED]) + self._open.count

    @property
    def damage(self) -> float:
        """Miner's sum so far, with the residue as half cycles."""
        return float(self._state[DAMAGE]) + self._open.damage(self._curve)

    @property
    def _open(self) -> Cycles:
        return Cycles(np.empty(0), self._state[RESIDUE : RESIDUE + int(self._state[DEPTH])])


#: The curve on which Miner's sum is the sum of n x range^4.
RANGE_POWER: Floats = np.array([constants(SNCurve(m1=float(DEL_SLOPE), log_a1=0.0))])

_NO_SECTION = np.empty((0, 3))


class Closed(NamedTuple):
    """Closed cycles, as the counter hands them to its recorders, heading after heading."""

    ranges: Floats
    means: Floats
    #: Where each heading's cycles end.
    ends: Ints


class Counts(NamedTuple):
    #: Miner's sums of the closed cycles and of the half cycles, (headings, curves).
    closed: Floats
    halves: Floats
    #: One row a heading, padded with NaN. Counting skips that, so tables join side by side.
    residues: Floats
    cycles: Closed


@lru_cache(maxsize=1024)
def curve_table(curve: SNCurve) -> Floats:
    """A row for each stress scale, and `RANGE_POWER` as the last."""
    return np.array([*map(constants, scaled_curves(curve)), *RANGE_POWER])


def count_section(section: Floats, terms: Floats, curves: Floats) -> Counts:
    """Of the stress `section @ terms`, which is never held for more than one heading."""
    return _counts(len(section), section, terms, curves)


def count_joined(residues: Sequence[Floats], curves: Floats) -> Counts:
    """Of stretches that follow each other, given by their tables of residues."""
    return _counts(len(residues[0]), _NO_SECTION, np.concatenate(residues, axis=1), curves)


def _counts(headings: int, section: Floats, rows: Floats, curves: Floats) -> Counts:
    samples, ends = rows.shape[1], np.empty(headings, np.int64)
    ranges, means = np.empty((2, headings * (samples // 2) + 1))
    residues = _detect(section, np.ascontiguousarray(rows), ranges, means, ends)
    cycles = Closed(ranges[: ends[-1]], means[: ends[-1]], ends)
    return Counts(miner_sums(cycles, curves), _half_sums(residues, curves), residues, cycles)


@compiled()
def _detect(section: Floats, rows: Floats, ranges: Floats, means: Floats, ends: Ints) -> Floats:
    """The counter. It knows no curve, and returns residues. Without a section, rows are stress."""
    work, stack = np.empty(rows.shape[1]), np.empty(rows.shape[1] + 1)
    residues, found, deepest = np.full((len(ends), 32), np.nan), 0, 0
    for heading in range(len(ends)):
        if len(section):
            axial, north, east = section[heading, 0], section[heading, 1], section[heading, 2]
            for index in range(len(work)):
                work[index] = (
                    axial * rows[0, index] + north * rows[1, index] + east * rows[2, index]
                )
        stress = work if len(section) else rows[heading]
        depth, cycles, _ = count_into(stress, stack, np.int64(0), ranges[found:], means[found:])
        ends[heading] = found = found + int(cycles)
        if depth > residues.shape[1]:
            narrow, residues = residues, np.full((len(ends), 2 * int(depth)), np.nan)
            for earlier in range(heading):
                for index in range(deepest):
                    residues[earlier, index] = narrow[earlier, index]
        for index in range(depth):
            residues[heading, index] = stack[index]
        deepest = max(deepest, int(depth))
    return residues[:, :deepest].copy()


def miner_sums(cycles: Closed, curves: Floats) -> Floats:
    """The exact recorder, (headings, curves)."""
    return _miner_sums(cycles.ranges, cycles.ends, curves)


@compiled()
def _miner_sums(ranges: Floats, ends: Ints, curves: Floats) -> Floats:
    sums = np.empty((len(ends), len(curves)))
    for heading in range(len(ends)):
        own = ranges[ends[heading - 1] if heading else 0 : ends[heading]]
        for curve in range(len(curves)):
            sums[heading, curve] = miner_sum(own, curves[curve])
    return sums


@compiled()
def _half_sums(residues: Floats, curves: Floats) -> Floats:
    sums, halves = np.empty((len(residues), len(curves))), np.empty(residues.shape[1])
    for heading in range(len(residues)):
        row, count = residues[heading], 0
        while count + 1 < len(row) and np.isfinite(row[count + 1]):
            halves[count] = abs(row[count + 1] - row[count])
            count += 1
        for curve in range(len(curves)):
            sums[heading, curve] = miner_sum(halves[:count], curves[curve]) / 2
    return sums


#: Open reversals kept at a point. Their number grows with the logarithm of the age.
_DEPTH = 48


def no_residues(welds: int, headings: int) -> Floats:
    return np.full((welds, headings, _DEPTH), np.nan)


def slow_damage(residues: Floats, extremes_mpa: Floats, curves: Sequence[SNCurve]) -> Floats:
    """The damage that joining adds, (windows, welds, headings, scales).

    A window's own damage is that among others like it, in which its residue closes too.
    `extremes_mpa` is (windows, welds, headings, lowest and highest), in time order. `residues` is
    advanced in place. One window's share can be below zero, where its next one makes up for it.
    """
    extremes = np.ascontiguousarray(np.moveaxis(extremes_mpa, 0, 2))
    added = np.empty((*extremes.shape[:3], len(STRESS_SCALES)))
    for weld, curve in enumerate(curves):
        scales = np.array([constants(scaled) for scaled in scaled_curves(curve)])
        joining_damage(residues[weld], extremes[weld], scales, added[weld])
    return np.moveaxis(added, 2, 0)
