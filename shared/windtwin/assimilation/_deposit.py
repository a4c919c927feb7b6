"""The compiled loop of `deposit`."""

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints


@compiled()
def spread(grid: Floats, offsets: Ints, cells_per_us: float, values: Floats) -> None:
    first = 0
    while first < len(offsets):
        position = offsets[first] * cells_per_us
        if not 0 <= position < grid.shape[1] - 1:
            raise ValueError("a sample lies outside its window")
        cell, end = int(position), first + 1
        while end < len(offsets) and cell <= offsets[end] * cells_per_us < cell + 1:
            end += 1
        # A cell's samples are summed in registers, in the order in which they would be one by one.
        for row in range(len(grid)):
            here, there = grid[row, cell], grid[row, cell + 1]
            for index in range(np.uint64(first), np.uint64(end)):
                late = offsets[index] * cells_per_us - cell
                value = values[row - 2, index] if row > 1 else late * (1 - late) if row else 1.0
                here += value * (1 - late)
                there += value * late
            grid[row, cell], grid[row, cell + 1] = here, there
        first = end
