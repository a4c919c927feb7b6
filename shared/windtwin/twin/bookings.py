"""How a record of cycles enters the results under the farm file in force. This is a stored format.

The record itself never changes with the farm file. A reassessment notes beside it which weld it now
belongs to, and the factor on its stress in each window.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.time import DAY, WINDOW
from windtwin.fatigue._records import HIGHEST, LOWEST, MEAN, CycleRecord, unpack
from windtwin.twin.evidence import Reader, Row

#: Evidence is read so much at a time.
CHUNK = 32 * DAY
#: A ring's zero moves with its gain, but not with a change of its wall.
_NEW_GAIN = 0.01


@dataclass
class Booking:
    #: By weld, each window's factor on stress. It is 0 where the window is not used.
    factors: dict[str, Floats]
    #: Stands for the curves that it is booked on. None for those of its origin.
    curves: int | None = None

    def text(self) -> str:
        factors = {w: f.tolist() if np.ptp(f) else f.item(0) for w, f in self.factors.items()}
        return json.dumps({"version": 1, "factors": factors, "curves": self.curves})


class Stored(NamedTuple):
    row: Row
    record: CycleRecord
    booking: Booking


def stored_records(read: Reader, turbine: str, start: int, end: int) -> Iterator[Stored]:
    """Those that begin from `start` until before `end`, in time order."""
    for first in range(start, end, CHUNK):
        for row in read("cycles", turbine, first, min(first + CHUNK, end)):
            record = unpack(bytes(row[-2]))
            yield Stored(row, record, _booking(record, row[-1]))


def _booking(record: CycleRecord, text: str | None) -> Booking:
    as_made = {"factors": {record.origin.weld: float(not record.origin.withdrawn)}, "curves": None}
    noted, ones = json.loads(text) if text else as_made, np.ones(len(record.starts))
    return Booking({w: ones * f for w, f in noted["factors"].items()}, noted["curves"])


def is_whole(record: CycleRecord, factors: Floats) -> bool:
    """Whether its matrix serves. Otherwise its windows' sums have to stand in."""
    return record.matrix is not None and bool(factors[0]) and not np.ptp(factors)


def best_sensed(
    records: Iterable[tuple[CycleRecord, Floats]],
) -> Iterator[tuple[CycleRecord, Floats]]:
    """Of a window that was sensed twice, gauges stand over accelerometers, and then the later."""

    def rank(used: tuple[CycleRecord, Floats]) -> tuple[bool, int, int]:
        origin = used[0].origin
        return origin.source == "gauges", origin.edition, used[0].start

    taken = np.empty(0, np.int64)
    for record, given in sorted(records, key=rank, reverse=True):
        factors = given * ~np.isin(record.starts, taken)
        taken = np.append(taken, record.starts[factors > 0])
        yield record, factors


class Stretch(NamedTuple):
    """Signal that has been reduced to its open reversals, (headings, reversals)."""

    first: int
    last: int
    residues: Floats
    factor: float


def stretches_of(record: CycleRecord, factors: Floats) -> Iterator[Stretch]:
    """A ring's own, or else each window's extremes."""
    if record.residues and is_whole(record, factors):
        for (first, last), residues in zip(record.spans.tolist(), record.residues, strict=True):
            yield Stretch(first, last, residues, factors.item(0))
        return
    low, high = (record.spans.item(0), record.spans.item(-1)) if record.residues else (0, 2**62)
    for row in np.flatnonzero(factors).tolist():
        start, sums = record.starts.item(row), record.sums[row]
        level = np.zeros_like(sums[MEAN])
        about = np.column_stack([level, sums[LOWEST], sums[HIGHEST], level])
        span = max(start, low), min(start + WINDOW - 1, high)
        yield Stretch(*span, sums[MEAN][:, None] + about, factors.item(row))


class Levels:
    """Scales a ring's stretches, in time order. Where its gain changes, the stress goes on from
    where it was, as it does in the damage stage."""

    def __init__(self) -> None:
        self._factor: float | None = None
        self._offset: Floats | float = 0.0
        self._ended: Floats | float = 0.0
        #: What has been added to the last value.
        self.shift: Floats | float = 0.0

    def scaled(self, stretch: Stretch) -> Floats:
        raw, factor = stretch.residues, stretch.factor
        if self._factor is not None and factor != self._factor:
            if abs(factor / self._factor - 1) > _NEW_GAIN:
                self._offset = self._ended - factor * raw[:, :1]
            else:
                self._offset = self._offset + (self._factor - factor) * raw[:, :1]
        last = np.take_along_axis(raw, np.isfinite(raw).sum(axis=1, keepdims=True) - 1, axis=1)
        self._factor, self._ended = factor, factor * last + self._offset
        self.shift = self._ended - last
        return factor * raw + self._offset
