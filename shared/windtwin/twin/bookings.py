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
from windtwin.farm.instruments import gain_at
from windtwin.fatigue._records import CycleRecord, Origin, outline_of, unpack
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
    ones = np.ones(len(record.starts))
    if not text:
        return Booking({record.origin.weld: ones * (not record.origin.withdrawn)})
    noted = json.loads(text)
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
    """A ring's signal, reduced to its open reversals, (headings, reversals)."""

    first: int
    last: int
    residues: Floats
    factor: float
    origin: Origin

    @property
    def gain(self) -> float:
        """The mean of those in force, as the factor makes it."""
        then = [gain_at(gauge, self.first) for gauge in self.origin.sensors.values()]
        return self.factor * float(np.abs(then).mean())


def stretches_of(record: CycleRecord, factors: Floats) -> Iterator[Stretch]:
    """The ring's own if its matrix serves, and otherwise each window's outline."""
    if is_whole(record, factors):
        for (first, last), residues in zip(record.spans.tolist(), record.residues, strict=True):
            yield Stretch(first, last, residues, factors.item(0), record.origin)
        return
    for row in np.flatnonzero(factors).tolist():
        start = record.starts.item(row)
        span = max(start, record.spans.item(0)), min(start + WINDOW - 1, record.spans.item(-1))
        yield Stretch(*span, outline_of(record.sums[row]), factors.item(row), record.origin)


class Levels:
    """Scales a ring's stretches, in time order. Where a gain changes, or once did, the stress goes
    on from where it was, as it does in the damage stage."""

    def __init__(self) -> None:
        self._before: Stretch | None = None
        #: What is added to the scaled values from here on.
        self.offset: Floats | float = 0.0

    def scaled(self, stretch: Stretch) -> Floats:
        raw, (before, self._before) = stretch.residues, (self._before, stretch)
        if before is not None and _is_seam(before, stretch):
            ends = np.isfinite(before.residues).sum(axis=1, keepdims=True) - 1
            ended = before.factor * np.take_along_axis(before.residues, ends, axis=1)
            self.offset = self.offset + ended - stretch.factor * raw[:, :1]
        return stretch.factor * raw + self.offset


def _is_seam(before: Stretch, after: Stretch) -> bool:
    """A reassessment scales the gauges' zeros with their gain, and so leaves no seam."""
    if abs(after.gain / before.gain - 1) > _NEW_GAIN:
        return (before.origin.edition, before.factor) != (after.origin.edition, after.factor)
    is_other = abs(after.factor / before.factor - 1) > _NEW_GAIN
    return is_other and before.origin.edition == after.origin.edition
