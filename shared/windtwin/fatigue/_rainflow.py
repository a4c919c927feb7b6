"""Unbinned rainflow counts that can be joined in any order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.fatigue._curves import SNCurve
from windtwin.fatigue._kernels import branch_sums, count_into

#: The slope of the damage-equivalent range that each window reports.
DEL_SLOPE = 4


@dataclass(frozen=True, eq=False)
class Cycles:
    """The ASTM E1049 count of one stretch of signal.

    `earlier + later` is exactly the count of the two stretches joined.
    """

    #: The range of each closed cycle.
    closed: Floats
    #: The reversals still open, with both end samples. They count as half cycles.
    residue: Floats
    #: Samples left out because they were NaN or infinite.
    missing: int = 0

    def __add__(self, later: "Cycles") -> "Cycles":
        seam = count_cycles(np.concatenate([self.residue, later.residue]))
        closed = np.concatenate([self.closed, later.closed, seam.closed])
        return Cycles(closed, seam.residue, self.missing + later.missing)

    @property
    def halves(self) -> Floats:
        """The range of each half cycle."""
        return np.abs(np.diff(self.residue))

    @property
    def count(self) -> float:
        return self.closed.size + self.halves.size / 2

    def sum_range_power(self, slope: float) -> float:
        """The sum of n x range^slope."""
        return power_sum(self.closed, slope) + power_sum(self.halves, slope) / 2

    def damage(self, curve: SNCurve) -> float:
        """Miner's sum, for a signal in MPa."""
        return curve.damage(self.closed) + curve.damage(self.halves) / 2


def count_cycles(signal: ArrayLike) -> Cycles:
    """Count a signal by the four-point rule, in float64, joining it across missing samples."""
    samples = np.asanyarray(signal, dtype=np.float64)
    if type(samples) is not np.ndarray:
        samples = np.asarray(np.ma.filled(samples, np.nan))
    if samples.ndim != 1:
        raise InputError(f"A signal has one dimension, but this one has shape {samples.shape}.")
    # numpy asks for huge pages. In the kernel's own arrays, page faults take a third of the time.
    closed, stack = np.empty(samples.size // 2 + 1), np.empty(samples.size + 1)
    depth, cycles, missing = count_into(np.ascontiguousarray(samples), stack, np.int64(0), closed)
    return Cycles(closed[:cycles], stack[:depth].copy(), missing)


def power_sum(ranges: Floats, slope: float) -> float:
    return branch_sums(ranges, 0.0, 0.0, float(slope), float(slope))[0]


def equivalent_range(sum_range_power: float, slope: float, cycles: float) -> float:
    """The constant range that gives `sum_range_power` in `cycles` cycles: the DEL."""
    return float((sum_range_power / cycles) ** (1 / slope))
