"""Gauges that have stopped following the wall: flat, clipped, loose or noisy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.messages import Fault
from windtwin.core.time import SECOND
from windtwin.health._agreement import (
    MOST_CROSSTALK,
    Tolerance,
    about_level,
    checks_of,
    size,
    typical,
)
from windtwin.health._runs import FEWEST, plateaus, runs

_LONGEST_CLIP, _LEAST_REST = 20 * SECOND, 20
_SEGMENT, _SHORTEST_SEGMENT = 30 * SECOND, 5 * SECOND
#: A floor and a share of bending. Over them goes a gauge that shows only noise, one that stands out
#: otherwise, or else the whole ring.
_LOOSE, _ONE, _ALL = (0.2, 0.03), (2.0, 0.15), (5.0, MOST_CROSSTALK)
_NOISIER, _QUIETER, _ONLY_NOISE = 5.0, 0.3, 2.0
_THROUGHOUT = 0.75


@dataclass
class Condition:
    """What is known to be wrong with a gauge, so that it stays out while that lasts."""

    stuck_at: float | None = None
    #: The ends of its range that it has met.
    lowest: float | None = None
    highest: float | None = None
    loose: bool = False
    #: How many small jumps it has made of late, and whether those are too many.
    jumps: float = 0.0
    jumping: bool = False


def flat_spells(
    tolerance: Tolerance, gauge: int, times: Ints, strain: Floats, logged: Floats, known: Condition
) -> Iterator[tuple[Fault, Ints]]:
    """Where a gauge repeats a value that the others contradict.

    A plateau alone is no fault: a coarse logger has many, and so has a gauge on the neutral axis.
    """
    own, flat = logged[gauge], plateaus(logged[gauge])
    if not len(reading := np.flatnonzero(np.isfinite(own))):
        return
    low, high = float(own[reading].min()), float(own[reading].max())
    stuck = np.zeros(len(own), dtype=bool)
    stuck[reading] = np.logical_and.accumulate(own[reading] == known.stuck_at)
    known.lowest = known.lowest if known.lowest is not None and known.lowest <= low else None
    known.highest = known.highest if known.highest is not None and known.highest >= high else None
    wrong = _contradicted(tolerance, gauge, times, strain, flat)
    for first, end in flat[wrong | _alone_at_rest(tolerance, times, logged, flat)]:
        is_inner = reading[0] < first and end <= reading[-1]
        brief = is_inner and times[end - 1] - times[first] < _LONGEST_CLIP
        if brief and own[first] in (low, high) and (own[flat[:, 0]] == own[first]).sum() > 1:
            known.lowest = low if own[first] == low else known.lowest
            known.highest = high if own[first] == high else known.highest
        else:
            stuck[first:end] = True
    known.stuck_at = float(own[reading[-1]]) if stuck[reading[-1]] else None
    yield "saturated", np.flatnonzero((own == known.lowest) | (own == known.highest))
    yield "stuck", np.flatnonzero(stuck)


def _alone_at_rest(tolerance: Tolerance, times: Ints, logged: Floats, flat: Ints) -> Mask:
    """The plateaus that last while the other gauges, which have noise, keep changing."""
    first, last = flat[:, 0], flat[:, 1] - 1
    resting = (last - first >= _LEAST_REST) & (times[last] - times[first] >= SECOND)
    if not (resting.any() and tolerance.has_noise):
        return np.zeros_like(resting)
    changes = np.cumsum(np.abs(np.diff(logged, prepend=np.nan)) > 0, axis=1)
    lively = (changes[:, last] - changes[:, first]) > 0.8 * (last - first)
    return resting & (lively.sum(axis=0) >= 2)


def _contradicted(
    tolerance: Tolerance, gauge: int, times: Ints, strain: Floats, flat: Ints
) -> Mask:
    wrong = np.zeros(len(flat), dtype=bool)
    if not len(flat):
        return wrong
    known = np.flatnonzero(np.isfinite(strain[gauge]))
    before = known[np.maximum(np.searchsorted(known, flat[:, 0]) - 1, 0)]
    lengths = flat[:, 1] - flat[:, 0]
    starts = np.cumsum(lengths) - lengths
    within = np.arange(lengths.sum()) + np.repeat(flat[:, 0] - starts, lengths)
    origin, entry = np.repeat(before, lengths), np.repeat(flat[:, 0], lengths)
    off = tolerance.exceeded(strain[:, within] - strain[:, origin], times[entry] - times[origin])
    for index in np.flatnonzero(np.add.reduceat(off, starts)).tolist():
        first, start = flat[index, 0], starts[index]
        failing = first + int(off[start : start + lengths[index]].argmax())
        if not _another_jumped(tolerance, gauge, strain, first, failing):
            wrong[index] = _is_its_own(tolerance, gauge, strain, (before[index], first, failing))
    return wrong


def _another_jumped(
    tolerance: Tolerance, gauge: int, strain: Floats, first: int, failing: int
) -> bool:
    """A fast logger repeats a value at every slow peak, and a jump elsewhere must not blame it."""
    bends = np.nan_to_num(np.abs(np.diff(strain[:, max(first - 2, 0) : failing + 1], 2)))
    if not bends.size:
        return False
    *_, second, largest = np.sort(worst := bends.max(axis=1))
    return bool(worst.argmax() != gauge and largest > max(tolerance.floor / 2, 3 * second))


def _is_its_own(
    tolerance: Tolerance, gauge: int, strain: Floats, places: tuple[int, int, int]
) -> bool:
    """Not if another gauge jumped while this one happened to rest."""
    before, first, failing = places
    if failing == first:
        entry = strain[:, first] - strain[:, before]
        lax = replace(tolerance, crosstalk=MOST_CROSSTALK)
        return abs(entry[gauge]) > tolerance.floor and not lax.passes(entry, 0)
    steps = np.nan_to_num(np.abs(np.diff(strain[:, max(failing - 4, 0) : failing + 1])))
    return bool(steps[:, -1].max() <= 3 * steps[:, :-1].max(initial=0) + tolerance.floor)


def discords(
    design: Floats, strain: Floats, step: int, known: Sequence[Condition]
) -> Iterator[tuple[int | None, Mask]]:
    """Where the ring disagrees all the time, with the gauge if one stands out."""
    samples = strain.shape[1]
    if samples < FEWEST or samples * step < _SHORTEST_SEGMENT:
        return
    count = max(min(samples * step // _SEGMENT, samples // FEWEST), 1)
    edges = np.linspace(0, samples, count + 1).astype(int)
    segments = [_Segment(design, strain[:, first:end]) for first, end in pairwise(edges)]
    odd = [segment.odd_ones() for segment in segments]
    for gauge in (*range(len(design)), None):
        out = np.array([gauge in found for found in odd])
        if gauge is not None:
            # One that has come loose is not trusted in the calm spells before and after.
            quiet = np.array([segment.quiet[gauge] for segment in segments])
            for first, end in runs(quiet):
                out[first:end] = out[first:end].any() or (first == 0 and known[gauge].loose)
            known[gauge].loose = bool(out[-1] and quiet[-1])
        out = np.convolve(out, np.ones(3))[1:-1] > 0  # It began and ended in those on either side.
        if gauge is None and out.mean() > _THROUGHOUT:  # Then a calm spell only hides it.
            out[:] = True
        if out.any():
            yield gauge, np.repeat(out, np.diff(edges))


class _Segment:
    def __init__(self, design: Floats, strain: Floats) -> None:
        self._design, self._gauges = design, np.isfinite(strain).mean(axis=1) > 0.5
        whole = strain[:, np.isfinite(strain[self._gauges]).all(axis=0)]
        self._strain = np.nan_to_num(whole) * self._gauges[:, None]
        self._is_enough = self._gauges.sum() >= 3 and whole.shape[1] >= FEWEST
        #: The gauges that show nothing but their noise.
        self.quiet = np.zeros(len(design), dtype=bool)
        if self._is_enough:
            self._noise = typical(np.abs(np.diff(self._strain, 2))) / 1.28
            self._spread = typical(np.abs(about_level(self._strain))) / 0.52
            self.quiet = self._gauges & (self._spread < _ONLY_NOISE * self._noise)

    def odd_ones(self) -> list[int | None]:
        if not self._is_enough:
            return []
        gauges = np.flatnonzero(self._gauges)
        noise, spread = np.sort(self._noise[gauges]), np.sort(self._spread[gauges])
        for gauge in np.flatnonzero(self.quiet & (self._spread < _QUIETER * spread[1])).tolist():
            if self._disagrees(_LOOSE) and not self._disagrees(_ONE, without=gauge):
                return [gauge]
        if not self._disagrees(_ONE):
            return []
        if noise[-1] > _NOISIER * noise[-2] + 1:
            return [int(self._noise.argmax())]
        cleared = [g for g in gauges.tolist() if not self._disagrees(_ONE, without=g)]
        if len(gauges) > 4 and len(cleared) == 1:
            return [cleared[0]]
        return [None] if self._disagrees(_ALL) else []

    def _disagrees(self, limits: tuple[float, float], without: int | None = None) -> bool:
        checks = checks_of(self._design, self._gauges & (np.arange(len(self._design)) != without))
        strain, noise = self._strain * checks.gauges[:, None], self._noise[checks.gauges].min()
        fault = typical(size(about_level(checks.lasting @ strain)))
        bent = typical(size(about_level(strain - checks.unbent @ strain)))
        between = typical(np.ptp(about_level(strain[checks.gauges]), axis=0))
        if not checks.has_spare and between < fault:
            return False  # It is mostly the same at every gauge.
        return bool(fault > limits[0] + 2 * noise + limits[1] * bent)
