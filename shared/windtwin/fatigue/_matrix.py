"""Range-mean matrices: the recorder from which damage follows on any S-N curve.

Each cell keeps the range that gives its cycles' sum of n x range^4, and not its bin's middle. Cells
3 to 6 % wide then lose under 0.3 % of the damage at slopes 3 to 5, and under 1 % at slope 10. The
few largest cycles have cells a quarter as wide, since one of them at a cut-off can be 1 % of all.
"""

from dataclasses import dataclass

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints, Packed
from windtwin.fatigue._streaming import Closed

MEAN_STEP_MPA = 4.0
#: A float's exponent and first six digits are its row, in a tenth of a logarithm's time.
_SHIFT, _ROWS_AN_OCTAVE = 46, 64
#: So many rows are one bin, unless they have no more cycles than this.
_ROWS_A_BIN, _FEW = 4, 16
#: The smallest ranges, up to this share of the damage at slope 3, have one bin for each octave.
_SLIGHT = 0.01
#: Ranges so many octaves under the widest count with the lowest octave.
_OCTAVES = 13
_HALF_BIN = 0.022


@dataclass
class Matrix:
    """The cells that hold cycles, heading after heading, by rising range and then mean."""

    #: Rows: range, mean and count.
    cells: Packed
    ends: Packed

    @classmethod
    def empty(cls, headings: int) -> "Matrix":
        return cls(np.empty((3, 0), np.float32), np.zeros(headings, np.int64))

    def plus(self, cycles: Closed, counts: Floats | None = None) -> "Matrix":
        if not len(cycles.ranges):
            return self
        ends, each = np.empty_like(self.ends), np.empty(0) if counts is None else counts
        return Matrix(_binned(self.cells, self.ends, *cycles, each, ends), ends)

    def at(self, heading: int) -> Floats:
        first = self.ends[heading - 1] if heading else 0
        return self.cells[:, first : self.ends[heading]].astype(np.float64)

    def damage(self, curves: Floats, factor: float = 1.0) -> Floats:
        """Miner's sums with every range times `factor`, (headings, curves)."""
        ranges, _, counts = self.cells.astype(np.float64)
        headings = np.repeat(np.arange(len(self.ends)), np.diff(self.ends, prepend=0))
        ranges, spread = factor * ranges, _HALF_BIN * (counts > 2)
        each = (counts * one_cycle(ranges, curve, spread) for curve in curves)
        return np.column_stack([np.bincount(headings, own, len(self.ends)) for own in each])


def one_cycle(ranges: Floats, curve: Floats, spread: Floats | float = 0.0) -> Floats:
    """The damage of each. A range that stands for others, within the share `spread` of it, may
    lie partly under a cut-off."""
    cutoff, knee, upper_slope, lower_slope, upper, lower = curve.tolist()
    damage = np.where(ranges >= knee, ranges**upper_slope / upper, ranges**lower_slope / lower)
    if not cutoff:
        return damage
    return damage * np.clip(0.5 + (ranges / cutoff - 1) / np.maximum(2 * spread, 1e-12), 0, 1)


@compiled()
def _binned(
    cells: Floats,
    cell_ends: Ints,
    ranges: Floats,
    means: Floats,
    ends: Ints,
    counts: Floats,
    new_ends: Ints,
) -> Packed:
    """The cells with the cycles added, each once if `counts` is empty. Fills `new_ends`."""
    old_ranges, old_means = cells[0].astype(np.float64), cells[1].astype(np.float64)
    old_counts = cells[2].astype(np.float64)
    merged, filled = np.empty((3, len(old_ranges) + len(ranges)), np.float32), 0
    for heading in range(len(ends)):
        a, b = cell_ends[heading - 1] if heading else 0, cell_ends[heading]
        c, d = ends[heading - 1] if heading else 0, ends[heading]
        low, high, widest = np.inf, -np.inf, np.zeros(1)
        for own in (old_means[a:b], means[c:d]):
            for mean in own:
                low, high = min(low, mean), max(high, mean)
        for own in (old_ranges[a:b], ranges[c:d]):
            for size in own:
                widest[0] = max(widest[0], size)
        if low <= high:
            first, octave = _column(low), (widest.view(np.int64)[0] >> _SHIFT) // _ROWS_AN_OCTAVE
            corner = (octave + 1 - _OCTAVES) * _ROWS_AN_OCTAVE, first
            # By range and mean: the count, and the sum of n x range^4. And by range, at slope 3.
            grid = np.zeros((_OCTAVES * _ROWS_AN_OCTAVE, _column(high) - first + 1, 2))
            rows = np.zeros((len(grid), 2))
            _add(grid, rows, corner, old_ranges[a:b], old_means[a:b], old_counts[a:b])
            _add(grid, rows, corner, ranges[c:d], means[c:d], counts[c:d])
            _lump(grid, rows)
            for row in range(len(grid)):
                for column in range(grid.shape[1] if rows[row, 0] > 0 else 0):
                    count = grid[row, column, 0]
                    if count > 0:
                        merged[0, filled] = np.sqrt(np.sqrt(grid[row, column, 1] / count))
                        merged[1, filled] = (first + column) * MEAN_STEP_MPA
                        merged[2, filled] = count
                        filled += 1
        new_ends[heading] = filled
    return merged[:, :filled].copy()


@compiled(inline="always")
def _column(mean: float) -> int:
    return int(np.floor(mean / MEAN_STEP_MPA + 0.5))


@compiled()
def _add(
    grid: Floats,
    rows: Floats,
    corner: tuple[int, int],
    ranges: Floats,
    means: Floats,
    counts: Floats,
) -> None:
    bits = ranges.view(np.int64)
    for index in range(len(ranges)):
        row, column = max((bits[index] >> _SHIFT) - corner[0], 0), _column(means[index]) - corner[1]
        count, squared = counts[index] if len(counts) else 1.0, ranges[index] * ranges[index]
        grid[row, column, 0] += count
        grid[row, column, 1] += count * squared * squared
        rows[row, 0] += count
        rows[row, 1] += count * squared * ranges[index]


@compiled()
def _lump(grid: Floats, rows: Floats) -> None:
    """Noise would otherwise fill most of the cells."""
    allowed, bottom = _SLIGHT * rows[:, 1].sum(), 0
    while bottom < len(rows):
        if bottom % _ROWS_AN_OCTAVE == 0:
            allowed -= rows[bottom : bottom + _ROWS_AN_OCTAVE, 1].sum()
        top = bottom + (_ROWS_AN_OCTAVE if allowed > 0 else _ROWS_A_BIN)
        if allowed > 0 or rows[bottom:top, 0].sum() > _FEW:
            for row in range(bottom + 1, top):
                for column in range(grid.shape[1] if rows[row, 0] > 0 else 0):
                    grid[bottom, column, 0] += grid[row, column, 0]
                    grid[bottom, column, 1] += grid[row, column, 1]
                rows[bottom, 0] += rows[row, 0]
                rows[row, 0] = 0.0
        bottom = top
