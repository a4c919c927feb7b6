"""The running rainflow count at every heading of one weld, for blocks in any order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from windtwin.core.arrays import Floats, Ints, Mask, Packed
from windtwin.fatigue._streaming import Counts, count_joined
from windtwin.twin.damage.coverage import GAP_STEPS, gaps_to_keep, join_spans

#: Beyond this many gaps the shortest are sealed, which bounds the state.
MOST_OPEN_GAPS = 256


@dataclass
class RunningCount:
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
    ) -> Floats:
        """Take in counted stretches that overlap none so far, and return the rise in damage.

        `curves` are the first of those that the pieces were counted on.
        """
        closed = sum(piece.closed[:, : len(curves)] for piece in pieces)
        residues = self.residues + [piece.residues for piece in pieces]
        spans = np.concatenate([self.spans, spans])
        order = spans[:, 0].argsort()
        spans = spans[order]
        fillable = (spans[1:, 0] - spans[:-1, 1] > GAP_STEPS * step) & (
            spans[1:, 0] > sealed_before
        )
        gaps: Mask = gaps_to_keep(spans, fillable, MOST_OPEN_GAPS)

        self.spans, self.residues = join_spans(spans, gaps), []
        for first, last in pairwise([-1, *gaps.nonzero()[0].tolist(), len(gaps)]):
            run = [residues[index] for index in order[first + 1 : last + 1].tolist()]
            if len(run) > 1:
                joined = count_joined(run, curves)
                closed, run = closed + joined.closed, [joined.residues]
            self.residues += run

        across = count_joined(self.residues, curves)
        still_open = across.closed + across.halves
        rise = closed + (still_open - self.open)
        self.closed, self.open = self.closed + closed, still_open
        return rise
