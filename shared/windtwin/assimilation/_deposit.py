"""The compiled loop of `deposit`."""

from windtwin._arrays import Floats, Ints
from windtwin._compiling import compiled


@compiled()
def spread(grid: Floats, offsets: Ints, cells_per_us: float, values: Floats) -> None:
    for index in range(len(offsets)):
        position = offsets[index] * cells_per_us
        if not 0 <= position < grid.shape[1] - 1:
            raise ValueError("a sample lies outside its window")
        cell = int(position)
        late = position - cell
        for row in range(len(grid)):
            value = values[row - 2, index] if row > 1 else late * (1 - late) if row else 1.0
            grid[row, cell] += value * (1 - late)
            grid[row, cell + 1] += value * late
