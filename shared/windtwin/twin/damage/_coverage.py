"""Which data a turbine has had, and the running rainflow count of its stretches in any order.

The same data again changes nothing, and other data for the same time is told from it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints, Mask, Packed
from windtwin.core.quantities import SAME_WITHIN
from windtwin.core.time import DAY, SECOND, WINDOW
from windtwin.fatigue._streaming import Closed, Counts, count_joined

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

    @property
    def last(self) -> int:
        """The newest start, or 0."""
        (set_,) = np.unpackbits(self.bits, bitorder="little").nonzero()
        return (8 * self.first_byte + int(set_[-1])) * WINDOW if len(set_) else 0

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
    if not len(spans) or not len(times) or times.min() > spans[-1, 1]:  # As is usual.
        return np.zeros(len(times), bool)
    return spans[:, 0].searchsorted(times, "right") > spans[:, 1].searchsorted(times, "left")


@compiled()
def unbroken_spans(times: Ints, step: int, others: Ints) -> Ints:
    """The (first, last) times of each run of samples with no gap, and none of `others`, in it."""
    spans, count, widest = np.empty((len(times), 2), np.int64), 0, int(GAP_STEPS * step)
    other = np.searchsorted(others[:, 0], times[0])
    for index in range(len(times)):
        apart = index == 0 or times[index] - times[index - 1] > widest
        while other < len(others) and others[other, 0] < times[index]:
            apart, other = True, other + 1
        if apart:
            spans[count, 0] = times[index]
            count += 1
        spans[count - 1, 1] = times[index]
    return spans[:count].copy()


def _merged(old: Ints, new: Ints, widest: int) -> Ints:
    """Two sorted lists of spans as one, in which those within `widest` are joined."""
    spans = np.concatenate([old, new])
    spans = spans[spans[:, 0].argsort(kind="stable")]
    return join_spans(spans, spans[1:, 0] - spans[:-1, 1] > widest) if len(spans) else spans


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


#: Probes lie this far apart at least, and otherwise by this share of their age.
_PROBE_STEP, _PROBE_SHARE = SECOND, 1 / 24
_MOST_PROBES, _OLDEST_PROBE = 512, 30 * DAY


def differing(new: Floats, old: Floats) -> Mask:
    """Where both have a value. The last axis is time."""
    scale = np.fmax.reduce(np.abs(old), axis=-1, keepdims=True)
    return np.abs(new - old) > SAME_WITHIN * scale


@dataclass
class Probes:
    """A few of the samples that were taken, ever fewer with age.

    They tell data that is sent again from new data of a logger whose clock has stepped back.
    """

    times: Packed = field(default_factory=lambda: np.empty(0, np.int64))
    #: (channels, probes).
    values: Packed = field(default_factory=lambda: np.empty((0, 0), np.float32))
    #: The last verdict, which stands for a block that holds no probe.
    contradicted: bool = False

    def add(self, times: Ints, values: Floats, step: int) -> None:
        self.contradicted = False
        if len(values) != len(self.values):
            self.times, self.values = self.times[:0], np.empty((len(values), 0), np.float32)
        stride = max(_PROBE_STEP // max(step, 1), 1) if len(times) > 1 else 1
        self.times = np.concatenate([self.times, times[::stride]])
        self.values = np.concatenate([self.values, values[:, ::stride]], axis=1, dtype=np.float32)
        if len(self.times) > _MOST_PROBES:
            # Cells of a power of two nest, so a probe that is kept now is fit to be kept later.
            age = times[-1] - self.times
            cell = 1 << np.log2(np.maximum(abs(age) * _PROBE_SHARE, _PROBE_STEP)).astype(np.int64)
            kept = np.unique(self.times // cell * cell, return_index=True)[1]
            kept = kept[age[kept] < _OLDEST_PROBE][-_MOST_PROBES:]
            self.times, self.values = self.times[kept], self.values[:, kept]

    def contradict(self, times: Ints, values: Floats, step: int) -> bool:
        """Whether samples of times that were seen before, in order, are other ones."""
        nearest = (times[:-1] + np.diff(times) / 2).searchsorted(self.times)
        met = np.abs(times[nearest] - self.times) <= step // 2
        if met.any() and len(values) == len(self.values):
            self.contradicted = bool(differing(values[:, nearest[met]], self.values[:, met]).any())
        return self.contradicted


#: Beyond this many gaps the shortest are sealed, which bounds the state.
MOST_OPEN_GAPS = 256


@dataclass
class StretchCounts:
    """Stretches of signal in time order, each reduced to its residue, with open gaps between."""

    spans: Packed = field(default_factory=lambda: np.empty((0, 2), np.int64))
    residues: list[Packed] = field(default_factory=list)
    #: Damage of the cycles closed within the stretches, (headings, curves).
    closed: Packed = field(default_factory=lambda: np.zeros(()))
    #: Damage of the residues, joined across the gaps.
    open: Packed = field(default_factory=lambda: np.zeros(()))

    @property
    def total(self) -> Floats:
        return self.closed + self.open

    def add(
        self,
        spans: Ints,
        pieces: Sequence[Counts],
        curves: Floats,
        *,
        step: int,
        sealed_before: int,
        most_gaps: int = MOST_OPEN_GAPS,
        recorder: Callable[[Closed], None] | None = None,
    ) -> Floats:
        """Take in counted stretches that overlap none so far, and return the rise in damage.

        `curves` are the first of those that the pieces were counted on. `recorder` is shown the
        cycles that close where stretches are joined.
        """
        closed = sum(piece.closed[:, : len(curves)] for piece in pieces)
        residues = self.residues + [piece.residues for piece in pieces]
        spans = np.concatenate([self.spans, spans])
        order = spans[:, 0].argsort()
        spans = spans[order]
        fillable = (spans[1:, 0] - spans[:-1, 1] > GAP_STEPS * step) & (
            spans[1:, 0] > sealed_before
        )
        gaps: Mask = gaps_to_keep(spans, fillable, most_gaps)

        self.spans, self.residues = join_spans(spans, gaps), []
        for first, last in pairwise([-1, *gaps.nonzero()[0].tolist(), len(gaps)]):
            run = [residues[index] for index in order[first + 1 : last + 1].tolist()]
            if len(run) > 1:
                joined = count_joined(run, curves)
                closed, run = closed + joined.closed, [joined.residues]
                if recorder:
                    recorder(joined.cycles)
            self.residues += run

        across = count_joined(self.residues, curves)
        still_open = across.closed + across.halves
        rise = closed + (still_open - self.open)
        self.closed, self.open = self.closed + closed, still_open
        return rise
