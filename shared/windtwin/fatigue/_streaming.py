"""Rainflow counts that go on as data comes: of one signal, at every heading, and across windows.

Only a window's highest and lowest stress can belong to a cycle that reaches beyond it, so counting
those two stands in for counting the joined signal.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.fatigue._curves import SNCurve, constants
from windtwin.fatigue._kernels import (
    CLOSED,
    DAMAGE,
    DEPTH,
    MISSING,
    RESIDUE,
    count_on,
    four_point,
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


class Counts(NamedTuple):
    #: Miner's sums of the closed cycles and of the half cycles, (headings, curves).
    closed: Floats
    halves: Floats
    #: One row a heading, padded with NaN. Counting skips that, so tables join side by side.
    residues: Floats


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
    sums, residues = np.empty((2, headings, len(curves))), np.empty((headings, rows.shape[1]))
    depth = _count(section, np.ascontiguousarray(rows), curves, sums, residues)
    return Counts(sums[0], sums[1], residues[:, :depth].copy())


@compiled()
def _count(section: Floats, rows: Floats, curves: Floats, sums: Floats, residues: Floats) -> int:
    """Returns the columns of `residues` that it has filled. Without a section, rows are stress."""
    work, deepest = np.empty(rows.shape[1]), 0
    for heading in range(len(residues)):
        if len(section):
            axial, north, east = section[heading, 0], section[heading, 1], section[heading, 2]
            for index in range(len(work)):
                work[index] = (
                    axial * rows[0, index] + north * rows[1, index] + east * rows[2, index]
                )
        closed, residue, _ = four_point(work if len(section) else rows[heading])
        for index in range(len(residue) - 1):
            work[index] = abs(residue[index + 1] - residue[index])
        halves = work[: len(residue) - 1 if len(residue) else 0]
        for curve in range(len(curves)):
            sums[0, heading, curve] = miner_sum(closed, curves[curve])
            sums[1, heading, curve] = miner_sum(halves, curves[curve]) / 2
        while deepest < len(residue):
            for earlier in range(heading):
                residues[earlier, deepest] = np.nan
            deepest += 1
        for index in range(deepest):
            residues[heading, index] = residue[index] if index < len(residue) else np.nan
    return deepest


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
