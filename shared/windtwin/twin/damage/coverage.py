"""Which data a turbine has already had, so that the same data again changes nothing."""

from dataclasses import dataclass, field

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Ints, Mask, Packed
from windtwin.core.time import WINDOW

#: Samples further apart than this many steps have a gap between them.
GAP_STEPS = 1.5

_MOST_SPANS = 2048


@dataclass
class SeenWindows:
    """A bit for every window since 1970. It compresses to almost nothing, and never forgets."""

    first_byte: int = 0
    bits: Packed = field(default_factory=lambda: np.zeros(0, np.uint8))

    def __contains__(self, start: int) -> bool:
        byte, bit = divmod(start // WINDOW - 8 * self.first_byte, 8)
        return 0 <= byte < len(self.bits) and bool(self.bits.item(byte) >> bit & 1)

    def add(self, start: int) -> None:
        byte, bit = divmod(start // WINDOW, 8)
        if not len(self.bits):
            self.first_byte = byte
        before, after = self.first_byte - byte, byte + 1 - self.first_byte - len(self.bits)
        if before > 0 or after > 0:
            self.bits = np.pad(self.bits, (max(before, 0), 64 + after if after > 0 else 0))
            self.first_byte -= max(before, 0)
        self.bits[byte - self.first_byte] |= 1 << bit


@compiled()
def inside(spans: Ints, times: Ints) -> Mask:
    """Which `times` lie in one of the sorted (first, last) `spans`."""
    found = np.zeros(len(times), np.bool_)
    for index in range(len(times) if len(spans) else 0):
        if spans[0, 0] <= times[index] <= spans[-1, 1]:
            found[index] = times[index] <= spans[_begun_by(spans, times[index]) - 1, 1]
    return found


@compiled()
def _begun_by(spans: Ints, time: int) -> int:
    low, high = 0, len(spans)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if spans[middle, 0] <= time else (low, middle)
    return low


@compiled()
def unbroken_spans(times: Ints, step: int, others: Ints) -> Ints:
    """The (first, last) times of each run of samples with no gap, and none of `others`, in it."""
    spans, count, widest = np.empty((len(times), 2), np.int64), 0, int(GAP_STEPS * step)
    other = _begun_by(others, times[0] - 1)
    for index in range(len(times)):
        apart = index == 0 or times[index] - times[index - 1] > widest
        while other < len(others) and others[other, 0] < times[index]:
            apart, other = True, other + 1
        if apart:
            spans[count, 0] = times[index]
            count += 1
        spans[count - 1, 1] = times[index]
    return spans[:count].copy()


@compiled()
def _merged(old: Ints, new: Ints, widest: int) -> Ints:
    """Two sorted lists of spans as one, in which those within `widest` are joined."""
    spans, count, taken = np.empty((len(old) + len(new), 2), np.int64), 0, 0
    for index in range(len(spans)):
        rest = index - taken
        from_old = rest == len(new) or (taken < len(old) and old[taken, 0] <= new[rest, 0])
        span = old[taken] if from_old else new[rest]
        taken += from_old
        if count == 0 or span[0] - spans[count - 1, 1] > widest:
            spans[count, 0] = span[0]
            count += 1
        spans[count - 1, 1] = span[1]
    return spans[:count].copy()


def gaps_to_keep(spans: Ints, wanted: Mask, most: int) -> Mask:
    """`wanted` gaps between spans, less the shortest if there are more than `most`."""
    if len(wanted) <= most:
        return wanted
    lengths = np.where(wanted, spans[1:, 0] - spans[:-1, 1], -1)
    kept = np.zeros_like(wanted)
    kept[np.argsort(lengths, kind="stable")[-most:]] = True
    return kept & wanted


def join_spans(spans: Ints, open_gaps: Mask) -> Ints:
    (cuts,) = open_gaps.nonzero()
    joined = np.empty((len(cuts) + 1, 2), np.int64)
    joined[0, 0], joined[-1, 1] = spans[0, 0], spans[-1, 1]
    if len(cuts):
        joined[1:, 0], joined[:-1, 1] = spans[cuts + 1, 0], spans[cuts, 1]
    return joined


@dataclass
class SeenSamples:
    spans: Packed = field(default_factory=lambda: np.empty((0, 2), np.int64))

    def add(self, new: Ints, step: int, sealed_before: int) -> None:
        self.spans = spans = _merged(self.spans, new, int(GAP_STEPS * step))
        if len(spans) > _MOST_SPANS:
            # Data in a span that is forgotten here is too late anyway.
            sealed = int(np.searchsorted(spans[:, 1], sealed_before))
            spans = spans[min(sealed, len(spans) - _MOST_SPANS) :]
            every = np.ones(len(spans) - 1, dtype=bool)
            self.spans = join_spans(spans, gaps_to_keep(spans, every, _MOST_SPANS - 1))
