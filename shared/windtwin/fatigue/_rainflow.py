"""Unbinned rainflow counts that can be joined, and the damage-equivalent load (DEL)."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.fatigue._curves import SNCurve
from windtwin.fatigue._kernels import branch_sums, count_into

if TYPE_CHECKING:
    import polars as pl

#: The slope of the damage-equivalent range that each window reports.
DEL_SLOPE = 4


@dataclass(frozen=True, eq=False)
class Cycles:
    """The ASTM E1049 count of one stretch of signal.

    `earlier + later` is exactly the count of the two stretches joined, and `sum` joins any
    number of them in their order.
    """

    #: The range of each closed cycle.
    closed: Floats
    #: The reversals still open, with both end samples. They count as half cycles.
    residue: Floats
    #: Samples left out because they were NaN or infinite.
    missing: int = 0
    #: The mean of each closed cycle. NaN in a count that was made from ranges alone.
    means: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.means):
            object.__setattr__(self, "means", np.full(len(self.closed), np.nan))

    def __add__(self, later: "Cycles") -> "Cycles":
        seam = count_cycles(np.concatenate([self.residue, later.residue]))
        closed = np.concatenate([self.closed, later.closed, seam.closed])
        means = np.concatenate([self.means, later.means, seam.means])
        return Cycles(closed, seam.residue, self.missing + later.missing, means)

    def __radd__(self, zero: int) -> "Cycles":
        """`sum` starts from 0."""
        return self if zero == 0 else NotImplemented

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

    def to_frame(self) -> "pl.DataFrame":
        """Each cycle's `range`, `mean` and `count`, which is 1 if it is closed and else 0.5."""
        import polars as pl  # Most services have no other use for it.

        half_means = (self.residue[1:] + self.residue[:-1]) / 2
        columns = {
            "range": np.concatenate([self.closed, self.halves]),
            "mean": np.concatenate([self.means, half_means]),
            "count": np.repeat([1.0, 0.5], [len(self.closed), len(half_means)]),
        }
        return pl.DataFrame(columns, nan_to_null=True)


def count_cycles(signal: ArrayLike) -> Cycles:
    """Count a signal by the four-point rule, in float64, joining it across missing samples."""
    samples = np.asanyarray(signal, dtype=np.float64)
    if type(samples) is not np.ndarray:
        samples = np.asarray(np.ma.filled(samples, np.nan))
    if samples.ndim != 1:
        raise InputError(f"A signal has one dimension, but this one has shape {samples.shape}.")
    # numpy asks for huge pages. In the kernel's own arrays, page faults take a third of the time.
    (closed, means), stack = np.empty((2, samples.size // 2 + 1)), np.empty(samples.size + 1)
    samples = np.ascontiguousarray(samples)
    depth, cycles, missing = count_into(samples, stack, np.int64(0), closed, means)
    return Cycles(closed[:cycles], stack[:depth].copy(), missing, means[:cycles])


def power_sum(ranges: Floats, slope: float) -> float:
    return branch_sums(ranges, 0.0, 0.0, float(slope), float(slope))[0]


def equivalent_range(sum_range_power: float, slope: float, cycles: float) -> float:
    """The constant range that gives `sum_range_power` in `cycles` cycles: the DEL."""
    return float((sum_range_power / cycles) ** (1 / slope))
