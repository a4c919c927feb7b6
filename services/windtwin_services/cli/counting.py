"""The count of one column of a file of any length."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from windtwin._arrays import Ints
from windtwin._errors import InputError
from windtwin._readers.channel import Channel
from windtwin._time import SECOND
from windtwin.fatigue import count_cycles, equivalent_range
from windtwin.fatigue._rainflow import power_sum
from windtwin_services.cli.terminal import note

#: A jump of more steps than this is a gap between records, and not part of their duration.
_GAP_STEPS = 100


def count_file(
    path: Path,
    progress: Callable[[str, float], None],
    *,
    channel: str | None,
    slope: float,
    scale: float,
    rate_hz: float | None,
    turbine: str | None,
) -> dict[str, Any]:
    source = Channel(path, channel, turbine, timed=rate_hz is None)
    for text in source.notes:
        note(text)
    clock, tail = _Clock(path), count_cycles([])
    rows = missing = closed = 0
    total = 0.0
    for values, times, share in source:
        with np.errstate(over="ignore"):
            count = count_cycles(values * scale)
        if count.missing > np.count_nonzero(~np.isfinite(values)):
            raise InputError(f"{path}: the scaled values are too large. Give a smaller --scale.")
        # With --rate the clock runs in rows, so that missing samples count as they do with times.
        ticks = rows + np.arange(len(values)) if times is None else times
        clock.advance(ticks[np.isfinite(values)])
        joined = tail + count
        total += power_sum(joined.closed, slope)
        rows, missing, closed = (
            rows + len(values),
            missing + count.missing,
            closed + joined.closed.size,
        )
        tail = count_cycles(joined.residue)
        progress("Counting", share)
    if rows == missing:
        whose = f" for turbine {turbine}" if turbine else ""
        raise InputError(f"{path}: the column has no values{whose}. Check the file and --channel.")
    total += tail.sum_range_power(slope)
    if not math.isfinite(total):
        raise InputError(f"{path}: range^{slope:g} is too large a number. Reduce it with --scale.")
    covered = clock.covered(source.has_both_ends)
    seconds = max(covered, 1) / rate_hz if rate_hz else covered / SECOND
    if not seconds:
        raise InputError(f"{path}: the times do not move. Give the rate with --rate HZ.")
    return {
        "version": 1,
        "channel": source.column.title or None,
        "samples": rows - missing,
        "missing": missing,
        "cycles": closed + tail.count,
        "slope": int(slope) if slope.is_integer() else slope,
        "sum_range_power": total,
        "equivalent_cycles": seconds,
        "del": equivalent_range(total, slope, seconds),
    }


class _Clock:
    """The time that samples cover. Each lasts until the next, or one usual step before a gap."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last: Ints = np.empty(0, np.int64)
        self._within = self._step = self._direction = 0

    def advance(self, times: Ints) -> None:
        times = np.concatenate([self._last, times])
        steps, self._last = np.diff(times), times[-1:]
        moving = steps[steps != 0]
        if not moving.size:
            return
        self._direction = self._direction or int(np.sign(moving[0]))
        if (moving * self._direction < 0).any():
            raise InputError(
                f"{self._path}: the times go both back and forth. Sort the rows by time, or count "
                "them as they stand with --rate HZ."
            )
        lengths = np.abs(moving)
        # A chunk of a few rows may hold little but a gap, which is not the usual step.
        if not self._step or lengths.size >= _GAP_STEPS:
            self._step = int(np.quantile(lengths, 0.5, method="lower"))
        self._within += int(np.where(lengths > _GAP_STEPS * self._step, self._step, lengths).sum())

    def covered(self, has_both_ends: bool) -> int:
        return self._within + (0 if has_both_ends else self._step)
