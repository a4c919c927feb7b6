"""What one channel shows of itself: spikes, and values that repeat."""

from dataclasses import dataclass

import numpy as np

from windtwin._arrays import Floats, Ints, Mask, chosen
from windtwin._messages import Fault
from windtwin._time import SECOND

#: Nothing on a tower is this still for so long.
FROZEN = 30 * SECOND
#: Fewer samples say too little of their own noise.
FEWEST = 16
_MEDIAN_OF, _NEIGHBOURS, _TIMES_THEIR_STEPS = 7, 20, 10
_LEAST_ACCELERATION = 0.3
_CLIPPED_SHARE, _LEVELS = 0.005, 50


@dataclass(frozen=True)
class Finding:
    #: The channel's row, or None for the ring as a whole.
    channel: int | None
    fault: Fault
    first: int
    last: int
    left_out: int = 0


def finding(channel: int | None, fault: Fault, times: Ints, values: int = 1) -> Finding:
    return Finding(channel, fault, int(times.min()), int(times.max()), values * len(times))


def runs(mask: Mask) -> Ints:
    """The first index of each run of True, and the one after its last, (runs, 2)."""
    if not np.count_nonzero(mask):
        return np.empty((0, 2), np.int64)
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def plateaus(values: Floats) -> Ints:
    """The same for each run of three or more equal values."""
    repeats = values[1:] == values[:-1]
    found = runs(repeats[1:] & repeats[:-1])
    found[:, 1] += 2
    return found


def lone_spikes(values: Floats, least: float) -> Ints:
    """Up to three samples that stand far off while those around them move little.

    A real shock rings on, so it moves its neighbours too.
    """
    series = chosen(values, np.isfinite(values))
    steps = np.abs(series[1:] - series[:-1])
    if len(series) < FEWEST or steps.max() <= least:
        return np.empty(0, np.int64)
    known = np.flatnonzero(np.isfinite(values))
    jumps = np.flatnonzero(steps > max(least, _TIMES_THEIR_STEPS * np.quantile(steps, 0.1)))
    near = np.unique(np.clip(jumps[:, None] + np.arange(-1, 3), 0, len(series) - 1))
    off = np.abs(series[near] - np.median(_around(series, near, _MEDIAN_OF // 2), axis=1))
    near, off = near[off > least], off[off > least]
    usual = np.quantile(_around(np.append(steps, 0), near, _NEIGHBOURS), 0.75, axis=1)
    return known[near[off > least + _TIMES_THEIR_STEPS * usual]]


def _around(series: Floats, centres: Ints, reach: int) -> Floats:
    return np.pad(series, reach, "reflect")[centres[:, None] + np.arange(2 * reach + 1)]


@dataclass
class Stillness:
    """Carries a run of equal samples from block to block."""

    values: tuple[float | None, ...] = ()
    since: int = 0
    until: int = 0

    def frozen(self, times: Ints, logged: Floats, step: int) -> Mask:
        """The samples that repeat the one before in every channel, in runs that are too long."""
        frozen, repeats = np.zeros(len(times), dtype=bool), np.empty(len(times), dtype=bool)
        repeats[0] = 0 < times[0] - self.until <= 2 * step and _plain(logged[:, 0]) == self.values
        missing = np.isnan(logged)
        same = (logged[:, 1:] == logged[:, :-1]) | (missing[:, 1:] & missing[:, :-1])
        np.logical_and.reduce(same, out=repeats[1:])
        since = times[-1]
        if len(spans := runs(repeats)):
            began = np.where(spans[:, 0] == 0, self.since, times[spans[:, 0] - 1])
            for first, end in spans[times[spans[:, 1] - 1] - began >= FROZEN]:
                frozen[first:end] = True
            since = began[-1] if repeats[-1] else since
        if times[-1] > self.until:
            self.since = int(since)
            self.values, self.until = _plain(logged[:, -1]), int(times[-1])
        return frozen


def _plain(values: Floats) -> tuple[float | None, ...]:
    return tuple(value if value == value else None for value in values.tolist())


def screen_acceleration(
    stillness: Stillness, times: Ints, logged: Floats, step: int
) -> tuple[Mask, list[Finding]]:
    """Which samples are good. An accelerometer has no ring to vouch for it."""
    faults: dict[Fault, Mask] = {"stuck": stillness.frozen(times, logged[None], step)}
    faults["spike"], faults["saturated"] = np.zeros((2, len(times)), dtype=bool)
    faults["spike"][lone_spikes(logged, _LEAST_ACCELERATION)] = True
    if len(flat := plateaus(logged)) > 2 and len(np.unique(logged)) > _LEVELS:
        for limit in (logged.min(), logged.max()):
            clipped = logged == limit
            if clipped[flat[:, 0]].sum() > 2 and clipped.mean() > _CLIPPED_SHARE:
                faults["saturated"] |= clipped & ~faults["stuck"]
    found = [finding(0, f, times[mask]) for f, mask in faults.items() if np.count_nonzero(mask)]
    return ~(faults["stuck"] | faults["spike"] | faults["saturated"]), found
