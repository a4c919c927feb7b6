"""The compiled loops of counting."""

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats

#: Samples reduced to reversals at a time, so that both passes stay in the first-level cache.
_STRETCH = 2048
#: Fewer reversals than this are not worth a sweep.
_FEW = 12
#: Places in a running count's state. It begins with a curve, as `miner_sum` takes one.
DAMAGE, CLOSED, MISSING, DEPTH, RESIDUE = range(6, 11)


@compiled()
def count_into(
    samples: Floats, stack: Floats, depth: np.int64, closed: Floats, means: Floats
) -> tuple[np.int64, np.int64, int]:
    """Counts on from the residue `stack[:depth]`. Returns its new length, that of `closed`, and
    the samples missing. `stack` has room for all the samples, and `closed` for half of both.
    `means` is as long as `closed`, or empty if the cycles' means are not wanted.

    The residue keeps both end samples. An end may stop being a reversal once more signal is
    joined, but it can only move outwards, so no cycle closed here is ever reopened.
    """
    cycles, missing = np.int64(0), 0
    for start in range(0, samples.size, _STRETCH):
        top, skipped = _reversals(samples[start : start + _STRETCH], stack, depth)
        depth, cycles = _close(stack, depth, top, closed, means, cycles)
        missing += skipped
    return depth, cycles, missing


@compiled()
def count_on(samples: Floats, state: Floats) -> bool:
    """Adds samples to a running count. False, with nothing done, if `state` has too little room.

    All is in one array, since passing another takes as long as counting fifty samples.
    """
    depth = np.int64(state[DEPTH])
    if state.size < RESIDUE + 2 * (depth + samples.size + 1):
        return False
    end = RESIDUE + depth + samples.size + 1
    stack, closed = state[RESIDUE:end], state[end:]
    for start in range(0, samples.size, _STRETCH):
        stretch = samples[start : start + _STRETCH]
        depth, cycles, skipped = count_into(stretch, stack, depth, closed, closed[:0])
        state[DAMAGE] += miner_sum(closed[:cycles], state)
        state[CLOSED] += cycles
        state[MISSING] += skipped
    state[DEPTH] = depth
    return True


# Noise makes reversals and cycles unpredictable, so these loops always write, and advance by a
# comparison. Unsigned indices spare them the test for a negative one.
@compiled()
def _reversals(samples: Floats, stack: Floats, depth: np.int64) -> tuple[np.int64, int]:
    """Continues the residue `stack[:depth]` with the reversals and the last sample. Returns the
    new length, and how many samples were not finite."""
    index = missing = 0
    # Until the signal first moves it has no direction.
    while depth < 2 and index < samples.size:
        if not np.isfinite(samples[index]):
            missing += 1
        elif depth == 0 or samples[index] != stack[0]:
            stack[depth] = samples[index]
            depth += 1
        index += 1
    if depth < 2:
        return depth, missing
    at, last = np.uint64(depth - 1), stack[depth - 1]
    rising = np.uint64(last > stack[depth - 2])
    for position in range(np.uint64(index), np.uint64(samples.size)):
        value = samples[position]
        if not abs(value) < np.inf:
            missing += 1
            continue
        # An equal value, common from a converter of few bits, keeps the direction.
        now = np.uint64(value > last) | (rising & np.uint64(value >= last))
        stack[at] = last
        at += now ^ rising
        rising, last = now, value
    stack[at] = last
    return np.int64(at) + 1, missing


@compiled()
def _close(
    stack: Floats, depth: np.int64, top: np.int64, closed: Floats, means: Floats, cycles: np.int64
) -> tuple[np.int64, np.int64]:
    """Moves the cycles of `stack[:top]` to `closed[cycles:]`, and returns both new lengths. The
    first `depth` points were a residue, whose last may since have moved."""
    depth = max(depth - 1, np.int64(0))
    while top - depth >= _FEW:
        before = top
        top, cycles = _sweep(stack, depth, top, closed, means, cycles)
        if 4 * (before - top) < before - depth:  # Nested cycles, which go one to a sweep.
            break
    for position in range(np.uint64(depth), np.uint64(top)):
        point = stack[position]
        while depth >= 3:
            near, far = stack[np.uint64(depth - 1)], stack[np.uint64(depth - 2)]
            inner = abs(near - far)
            if inner > min(abs(point - near), abs(far - stack[np.uint64(depth - 3)])):
                break
            closed[np.uint64(cycles)] = inner
            if means.size:
                means[np.uint64(cycles)] = (near + far) / 2
            cycles += 1
            depth -= 2
        stack[np.uint64(depth)] = point
        depth += 1
    return depth, cycles


@compiled(inline="always")
def _sweep(
    stack: Floats, first: np.int64, top: np.int64, closed: Floats, means: Floats, cycles: np.int64
) -> tuple[np.int64, np.int64]:
    """Takes out at once each range that lies within both its neighbours: two thirds of the points
    of noise. That only widens the others, so the count is the same as in any other order."""
    kept, found = np.uint64(first + 3), np.uint64(cycles)
    before, last = stack[first + 1], stack[first + 2]
    earlier, inner = abs(before - stack[first]), abs(last - before)
    for position in range(np.uint64(first + 3), np.uint64(top)):
        point = stack[position]
        later = abs(point - last)
        # Strict on one side, or two equal ranges would both claim the point between them.
        shut = np.uint64((inner <= earlier) & (inner < later))
        closed[found] = inner
        if means.size:
            means[found] = (before + last) / 2
        found += shut
        kept -= shut + shut
        stack[kept] = point
        kept += np.uint64(1)
        earlier, inner, before, last = inner, later, last, point
    return np.int64(kept), np.int64(found)


@compiled(inline="always")
def _usual_power(value: float, slope: float) -> float:
    return value * value * value * (value if slope > 3 else 1.0) * (value if slope > 4 else 1.0)


@compiled(inline="always")
def power(value: float, slope: float) -> float:
    return _usual_power(value, slope) if slope in (3.0, 4.0, 5.0) else value**slope


@compiled(fastmath={"reassoc"})
def branch_sums(
    ranges: Floats, cutoff: float, knee: float, upper_slope: float, lower_slope: float
) -> tuple[float, float]:
    """Sums of range^slope above the knee, and between the cut-off and the knee."""
    upper = lower = 0.0
    # The usual slopes avoid pow(), which would cost more than the counting.
    if upper_slope in (3.0, 4.0, 5.0) and lower_slope in (3.0, 4.0, 5.0):
        for index in range(ranges.size):
            value = ranges[index]
            upper += _usual_power(value, upper_slope) if value >= knee else 0.0
            lower += _usual_power(value, lower_slope) if (value >= cutoff) & (value < knee) else 0.0
        return upper, lower
    for value in ranges:
        if value >= knee:
            upper += value**upper_slope
        elif value >= cutoff:
            lower += value**lower_slope
    return upper, lower


@compiled()
def miner_sum(ranges: Floats, curve: Floats) -> float:
    """`curve` is the cut-off, the knee, the two slopes and the two intercepts."""
    upper, lower = branch_sums(ranges, curve[0], curve[1], curve[2], curve[3])
    return upper / curve[4] + lower / curve[5]


# Array expressions would be shorter, and take five seconds to compile at the first run.
@compiled()
def joining_damage(residues: Floats, extremes: Floats, curves: Floats, added: Floats) -> None:
    """Fills in what each window's two extremes add to a running count, beyond their own cycle.

    `extremes` is (points, windows, 2) and `added` (points, windows, curves). `residues`, a row for
    each point, padded with NaN, is advanced in place. Its oldest reversals make room for new ones.
    """
    room = residues.shape[1]
    stack, closed = np.empty(room + 1), np.empty(room)
    for point in range(len(residues)):
        row, depth = residues[point], 0
        while np.isfinite(row[depth]):
            stack[depth] = row[depth]
            depth += 1
        for window in range(extremes.shape[1]):
            pair = extremes[point, window]
            counted = count_into(pair, stack, np.int64(depth), closed, closed[:0])
            after, cycles = int(counted[0]), int(counted[1])
            same = 0  # The half cycles between these points are as they were.
            while same < min(depth, after) and stack[same] == row[same]:
                same += 1
            for index in range(len(curves)):
                curve, first = curves[index], max(same - 1, 0)
                rise = -_one_cycle(abs(pair[1] - pair[0]), curve) * (1.0 if depth else 0.5)
                for cycle in range(cycles):
                    rise += _one_cycle(closed[cycle], curve)
                for at in range(first, after - 1):
                    rise += _one_cycle(abs(stack[at + 1] - stack[at]), curve) / 2
                for at in range(first, depth - 1):
                    rise -= _one_cycle(abs(row[at + 1] - row[at]), curve) / 2
                added[point, window, index] = rise
            depth = min(after, room - 2)
            for at in range(same if depth == after else 0, depth):
                row[at] = stack[at] = stack[after - depth + at]
        for at in range(depth, room):
            row[at] = np.nan


@compiled(inline="always", error_model="numpy")
def _one_cycle(value: float, curve: Floats) -> float:
    if not value >= curve[0]:
        return 0.0
    slope, intercept = (curve[2], curve[4]) if value >= curve[1] else (curve[3], curve[5])
    return power(value, slope) / intercept
