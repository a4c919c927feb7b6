"""The rings' counted cycles into records for the history, in any order of arrival."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.core.evidence import KeptCycles
from windtwin.core.time import DAY, WINDOW
from windtwin.fatigue._records import (
    AFTER,
    BEFORE,
    FALLS,
    FIRST,
    HIGHEST,
    LAST,
    LOWEST,
    MEAN,
    MISSED,
    POWERS,
    RANGE_POWER,
    SAMPLES,
    SECONDS,
    SLOPES,
    SUMS,
    UNDERSAMPLED,
    CycleRecord,
    Origin,
    kept,
    outline_of,
)
from windtwin.fatigue._streaming import Closed, Counts, count_joined, miner_sums
from windtwin.twin.damage._coverage import StretchCounts
from windtwin.twin.damage.state import DamageState, RingRecord, RingShare

#: A gateway may send its backlog between its live blocks.
_OPEN_A_RING = 3
#: A residue takes a tenth of a record's room. Shorter gaps than these are counted across.
_MOST_GAPS = 8
#: Data further from a record starts another, so that each can be withdrawn exactly.
_REACH = 2 * WINDOW


def record_for(state: DamageState, origin: Origin, start: int, time: int, size: int) -> RingRecord:
    """For samples from `time` on, in the window at `start`. `size` is the number of headings."""
    own = [each for each in state.records if each.record.origin.weld == origin.weld]
    found = next((each for each in own if _takes(each.record, origin, start)), None)
    gone = found or (own[0] if len(own) >= _OPEN_A_RING else None)
    state.records = [each for each in state.records if each is not gone]
    if gone and not found and gone.changed:
        state.cycles.append(finished(gone))
    state.records.append(found or RingRecord(CycleRecord.empty(origin, time, size)))
    return state.records[-1]


def _takes(record: CycleRecord, origin: Origin, start: int) -> bool:
    is_near = record.starts[0] - _REACH <= start <= record.starts[-1] + _REACH
    return bool(is_near) and start // DAY == record.start // DAY and record.origin == origin


def add_block(
    open_: RingRecord,
    start: int,
    share: RingShare,
    stretches: tuple[Ints, Sequence[Counts], int],
    curves: Floats,
) -> None:
    """`stretches` are the block's spans, their counts, and the time between samples."""
    record, (spans, pieces, step) = open_.record, stretches

    def to_matrix(cycles: Closed) -> None:
        record.matrix = record.matrix and record.matrix.plus(cycles)

    for piece in pieces:
        to_matrix(piece.cycles)
    open_.count.add(
        spans, pieces, curves, step=step, sealed_before=0, most_gaps=_MOST_GAPS, recorder=to_matrix
    )
    row = record.row_of(start)
    sums, tallies = record.sums[row], record.tallies[row]
    if open_.window != start:
        open_.window, open_.sums = start, sums[SUMS].T.astype(float)
        open_.tail = outline_of(sums) if tallies[SAMPLES] else None
    if tallies[SAMPLES]:
        summary = np.array([sums[RANGE_POWER], *(sums[MEAN] + sums[[HIGHEST, LOWEST]]), sums[MEAN]])
        share = RingShare(tallies[SECONDS], int(tallies[SAMPLES]), share.damage, summary).plus(
            share
        )
    power, highest, lowest, mean = share.summary
    sums[[RANGE_POWER, LOWEST, HIGHEST, MEAN]] = power, lowest - mean, highest - mean, mean
    tallies[[SECONDS, SAMPLES]] = share.seconds, share.samples
    sums[SUMS], outline = _window_sums(open_, pieces)
    sums[[FIRST, BEFORE, AFTER, LAST]] = outline[[0, 1, 4, 5]] - mean
    sums[FALLS] = outline[2] > outline[3]
    open_.changed = True


def _window_sums(open_: RingRecord, pieces: Sequence[Counts]) -> tuple[Floats, Floats]:
    """The sums so far, (slopes, headings), and the outline that they leave out, (6, headings)."""
    earlier = [] if open_.tail is None else [open_.tail]
    joined = count_joined([*earlier, *(piece.residues for piece in pieces)], POWERS)
    closed = sum(miner_sums(piece.cycles, POWERS) for piece in pieces) + joined.closed
    open_.sums = closed if open_.sums is None else open_.sums + closed
    open_.tail = tail = joined.residues
    known = np.isfinite(tail)
    low, high = np.where(known, tail, np.inf).argmin(1), np.where(known, tail, -np.inf).argmax(1)
    one, other, last = np.minimum(low, high), np.maximum(low, high), known.sum(axis=1) - 1
    places = 0 * one, np.maximum(one - 1, 0), one, other, np.minimum(other + 1, last), last
    outline = tail[np.arange(len(tail)), places]
    halves = (np.abs(outline[1:] - outline[:-1]) ** SLOPES[:, None, None]).sum(axis=1) / 2
    return open_.sums.T + np.maximum(joined.halves.T - halves, 0.0), outline


def note_missed(state: DamageState, weld: str, start: int, share: RingShare) -> None:
    """What slow samples missed is known only when a window ends."""
    if share.missed is None:
        return
    for open_ in state.records:
        if (record := open_.record).origin.weld == weld and start in record.starts:
            row, open_.changed = record.row_of(start), True
            record.sums[row, MISSED] = share.missed[:, -1] / np.maximum(share.summary[0], 1e-30)
            slow = share.undersampled / share.samples
            record.tallies[row, UNDERSAMPLED] = slow * record.tallies[row, SAMPLES]


def finished(open_: RingRecord) -> KeptCycles:
    count: StretchCounts = open_.count
    return kept(
        replace(open_.record, closed=count.closed, spans=count.spans, residues=count.residues)
    )


def take_cycles(state: DamageState, passed: int, every: bool) -> tuple[KeptCycles, ...]:
    """Those that have ended by the window at `passed`, or `every` one, for the history."""
    found, state.cycles, still_open = state.cycles, [], []
    for open_ in state.records:
        has_ended = passed > open_.record.starts[-1] + _REACH
        # One that late data still comes to stays open, or each window of it would be a record.
        still_open += [open_] * (open_.changed or not has_ended)
        if open_.changed and (every or has_ended):
            found.append(finished(open_))
            open_.changed = False
    state.records = still_open
    return tuple(found)
