"""Which data a turbine has already had, so that the same data again changes nothing."""

from dataclasses import dataclass, field

import numpy as np

from windtwin._arrays import Ints, Mask, Packed
from windtwin._time import WINDOW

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


def inside(spans: Ints, times: Ints) -> Mask:
    """Which `times` lie in one of the sorted (first, last) `spans`."""
    if not len(spans) or not np.count_nonzero(times <= spans[-1, 1]):
        return np.zeros(len(times), dtype=bool)
    index = np.searchsorted(spans[:, 0], times, side="right") - 1
    return (index >= 0) & (times <= spans[index, 1])


def unbroken_spans(times: Ints, step: int, others: Ints) -> Ints:
    """The (first, last) times of each run of samples with no gap, and none of `others`, in it."""
    apart = times[1:] - times[:-1] > int(GAP_STEPS * step)
    if len(others) and others[-1, 0] >= times[0]:
        apart |= np.diff(np.searchsorted(others[:, 0], times)) > 0
    return _between(times, times, apart)


def gaps_to_keep(spans: Ints, wanted: Mask, most: int) -> Mask:
    """`wanted` gaps between spans, less the shortest if there are more than `most`."""
    if len(wanted) <= most:
        return wanted
    lengths = np.where(wanted, spans[1:, 0] - spans[:-1, 1], -1)
    kept = np.zeros_like(wanted)
    kept[np.argsort(lengths, kind="stable")[-most:]] = True
    return kept & wanted


def join_spans(spans: Ints, open_gaps: Mask) -> Ints:
    return _between(spans[:, 0], spans[:, 1], open_gaps)


def _between(firsts: Ints, lasts: Ints, gaps: Mask) -> Ints:
    (cuts,) = gaps.nonzero()
    spans = np.empty((len(cuts) + 1, 2), np.int64)
    spans[0, 0], spans[-1, 1] = firsts[0], lasts[-1]
    if len(cuts):
        spans[1:, 0], spans[:-1, 1] = firsts[cuts + 1], lasts[cuts]
    return spans


@dataclass
class SeenSamples:
    spans: Packed = field(default_factory=lambda: np.empty((0, 2), np.int64))

    def add(self, new: Ints, step: int, sealed_before: int) -> None:
        spans = np.concatenate([self.spans, new])
        spans = spans.take(spans[:, 0].argsort(), axis=0)
        self.spans = spans = join_spans(spans, spans[1:, 0] - spans[:-1, 1] > int(GAP_STEPS * step))
        if len(spans) > _MOST_SPANS:
            # Data in a span that is forgotten here is too late anyway.
            sealed = int(np.searchsorted(spans[:, 1], sealed_before))
            spans = spans[min(sealed, len(spans) - _MOST_SPANS) :]
            every = np.ones(len(spans) - 1, dtype=bool)
            self.spans = join_spans(spans, gaps_to_keep(spans, every, _MOST_SPANS - 1))
