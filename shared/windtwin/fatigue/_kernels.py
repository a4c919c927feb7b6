"""The compiled loops of counting. Nothing else in the library needs numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from windtwin._arrays import Floats

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: Samples reduced to reversals at a time, so that both passes stay in the first-level cache.
_STRETCH = 2048


def _compiled(**options: Any) -> Callable[[_Function], _Function]:
    def decorate(function: _Function) -> _Function:
        try:
            return numba.njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:  # No writable folder for the cache: compile at each start.
            return numba.njit(nogil=True, **options)(function)

    return decorate


@_compiled()
def four_point(samples: Floats) -> tuple[Floats, Floats, int]:
    """Ranges of the closed cycles, the residue, and how many samples were not finite.

    The residue keeps both end samples. An end may stop being a reversal once more signal is
    joined, but it can only move outwards, so no cycle closed here is ever reopened.
    """
    size = samples.size
    closed = np.empty(size // 2 + 1)
    stack = np.empty(size + 1)
    turns = np.empty(_STRETCH + 2)
    cycles = depth = missing = 0
    last = 0.0
    direction = 0  # Zero until the signal first moves, which makes the first sample a reversal.
    first = 0
    while first < size and not np.isfinite(samples[first]):
        first += 1
    if first == size:
        return closed[:0], stack[:0].copy(), size
    last = samples[first]

    for start in range(first, size, _STRETCH):
        found = 0
        for value in samples[start : start + _STRETCH]:
            if not np.isfinite(value):
                missing += 1
                continue
            if value == last:
                continue
            # Noise makes reversals unpredictable, so always write and advance by a comparison.
            heading = 2 * (value > last) - 1
            turns[np.uint64(found)] = last
            found += heading != direction
            direction = heading
            last = value
        if start + _STRETCH >= size:
            turns[found] = last
            found += 1

        for point in turns[:found]:
            while depth >= 3:
                near = stack[np.uint64(depth - 1)]
                far = stack[np.uint64(depth - 2)]
                inner = abs(near - far)
                if inner > min(abs(point - near), abs(far - stack[np.uint64(depth - 3)])):
                    break
                closed[np.uint64(cycles)] = inner
                cycles += 1
                depth -= 2
            stack[np.uint64(depth)] = point
            depth += 1
    return closed[:cycles], stack[:depth].copy(), missing + first


@_compiled(inline="always")
def _power(value: float, slope: float) -> float:
    # The usual slopes avoid pow(), which would cost more than the counting.
    square = value * value
    if slope == 3.0:
        return square * value
    if slope == 4.0:
        return square * square
    if slope == 5.0:
        return square * square * value
    return value**slope


@_compiled()
def branch_sums(
    ranges: Floats, cutoff: float, knee: float, upper_slope: float, lower_slope: float
) -> tuple[float, float]:
    """Sums of range^slope above the knee, and between the cut-off and the knee."""
    upper = lower = 0.0
    for value in ranges:
        if value >= knee:
            upper += _power(value, upper_slope)
        elif value >= cutoff:
            lower += _power(value, lower_slope)
    return upper, lower


@_compiled()
def miner_sum(ranges: Floats, curve: Floats) -> float:
    """`curve` is the cut-off, the knee, the two slopes and the two intercepts."""
    upper, lower = branch_sums(ranges, curve[0], curve[1], curve[2], curve[3])
    return upper / curve[4] + lower / curve[5]


@_compiled()
def _half_cycles(points: Floats, curve: Floats) -> float:
    ranges = np.empty(max(len(points) - 1, 0))
    for index in range(len(ranges)):
        ranges[index] = abs(points[index + 1] - points[index])
    return miner_sum(ranges, curve) / 2


# Array expressions would be shorter, and take five seconds to compile at the first run.
@_compiled()
def joining_damage(residues: Floats, extremes: Floats, curves: Floats, added: Floats) -> None:
    """Fills in what each window's two extremes add to a running count, beyond their own cycle.

    `extremes` is (points, windows, 2) and `added` (points, windows, curves). `residues`, a row for
    each point, padded with NaN, is advanced in place. Its oldest reversals make room for new ones.
    """
    for point in range(len(residues)):
        row, depth = residues[point], 0
        while np.isfinite(row[depth]):
            depth += 1
        for window in range(extremes.shape[1]):
            row[depth], row[depth + 1] = extremes[point, window, 0], extremes[point, window, 1]
            closed, after, _ = four_point(row[: depth + 2])
            for index in range(len(curves)):
                curve = curves[index]
                own = _half_cycles(row[depth : depth + 2], curve) * (2 if depth else 1)
                rise = _half_cycles(after, curve) - _half_cycles(row[:depth], curve)
                added[point, window, index] = miner_sum(closed, curve) + rise - own
            depth = min(len(after), len(row) - 2)
            for index in range(len(row)):
                row[index] = after[len(after) - depth + index] if index < depth else np.nan
