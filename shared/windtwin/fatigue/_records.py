"""A weld's counted cycles of up to a day, as they are kept for life. This is a stored format.

A matrix for each window would take ten times the room. So a record has one matrix, and a few sums
for each window. They share the record's damage out among its windows, and stand in for the matrix
where only some of the windows are wanted.
"""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import zstandard
from numpy.typing import NDArray
from pydantic import TypeAdapter

from windtwin.core.arrays import Floats, Packed
from windtwin.core.errors import InputError
from windtwin.core.evidence import KeptCycles
from windtwin.fatigue._curves import SNCurve, constants
from windtwin.fatigue._matrix import MEAN_STEP_MPA, Matrix, one_cycle

#: Measured by the weld's own ring, or sensed from other sensors. The best comes first.
Source = Literal["ring", "gauges", "accelerometers"]

SLOPES = np.array([3.0, 4.0, 5.0])
#: The curves on which Miner's sums are the sums of n x range^slope.
POWERS: Floats = np.array([constants(SNCurve(m1=slope, log_a1=0.0)) for slope in SLOPES.tolist()])

#: A window's rows. First the sums at `SLOPES`, without the cycles of its outline.
SUMS = slice(0, 3)
#: Then the sum of n x range^4 as it was reported, and the share of that which slow samples missed.
RANGE_POWER, MISSED = 3, 4
#: Then the mean, and about it the outline: the extremes, the first value, the open reversals before
#: and after the extremes, the last value, and 1 if the highest came first. A sensed window has only
#: its extremes, which make one full cycle.
MEAN, LOWEST, HIGHEST, FIRST, BEFORE, AFTER, LAST, FALLS = range(5, 13)
ROWS = FALLS + 1
#: The columns of a window's tallies.
SECONDS, SAMPLES, UNDERSAMPLED = range(3)


@dataclass(frozen=True)
class Instrument:
    """A sensor, as the farm file had it."""

    place: str
    #: From its calibrated value to the stress at its weld, and to the moment there.
    to_stress: float
    to_moment: float
    #: The calibrations that had begun: since when, and the gain.
    gains: tuple[tuple[int, float], ...] = ()


@dataclass
class Origin:
    """What a record was made with. A later farm file is held against this."""

    weld: str
    source: Source
    #: How many reassessments had gone before. It is -1 for what a release without cycles left.
    edition: int
    elevation_m: float
    mpa_per_nm: float
    #: As `constants` gives them.
    curve: tuple[float, ...]
    sensors: dict[str, Instrument]
    #: Stands for how a ring's samples were taken in, or for the model and inputs that sensed it.
    setting: int = 0
    #: Whether an exclusion kept it out of the results.
    withdrawn: bool = False


@dataclass
class CycleRecord:
    origin: Origin
    #: The time of its first sample to come, which names it.
    start: int
    #: The cycles that have closed. None if a release that kept no cycles counted them.
    matrix: Matrix | None
    starts: Packed
    #: (windows, ROWS, headings), and (windows, tallies).
    sums: Packed
    tallies: Packed
    #: Of a ring: the exact damage of the matrix on the origin's curve, (headings, stress scales),
    #: and each stretch's first and last time, with its residues.
    closed: Packed = field(default_factory=lambda: np.zeros((0, 0)))
    spans: Packed = field(default_factory=lambda: np.empty((0, 2), np.int64))
    residues: list[Packed] = field(default_factory=list)
    #: Without a matrix, each window's nominal damage, (windows, headings). `closed` is then all.
    booked: Packed = field(default_factory=lambda: np.zeros((0, 0), np.float32))
    #: The windows whose data has been replaced.
    replaced: tuple[int, ...] = ()

    @classmethod
    def empty(cls, origin: Origin, start: int, headings: int) -> "CycleRecord":
        sums, tallies = np.empty((0, ROWS, headings), np.float32), np.empty((0, 3))
        return cls(origin, start, Matrix.empty(headings), np.empty(0, np.int64), sums, tallies)

    def row_of(self, start: int) -> int:
        """A window that is new gets one of zeros."""
        row = int(self.starts.searchsorted(start))
        if row == len(self.starts) or self.starts[row] != start:
            self.starts = np.insert(self.starts, row, start)
            self.sums, self.tallies = (np.insert(a, row, 0, 0) for a in (self.sums, self.tallies))
        return row


def outline_of(sums: Floats) -> Floats:
    """Of one window: the six values that matter most to longer cycles, (headings, 6)."""
    extremes = np.where(sums[FALLS] > 0, sums[[HIGHEST, LOWEST]], sums[[LOWEST, HIGHEST]])
    outline = np.vstack([sums[[FIRST, BEFORE]], extremes, sums[[AFTER, LAST]]])
    return (sums[MEAN] + outline).T.astype(np.float64)


# Damage is taken to be lognormal in range, which three sums fix. The rule of Gauss and Hermite then
# gives three ranges that have those sums.
_NODES, _WEIGHTS = np.sqrt(3) * np.array([-1.0, 0.0, 1.0]), np.array([1, 4, 1]) / 6


def stand_ins(sums: Floats) -> tuple[Floats, Floats]:
    """Ranges and counts for windows' `sums`, (windows, headings, 3)."""
    third, fourth, fifth = np.moveaxis(np.log(np.maximum(sums[:, SUMS], 1e-30, dtype=float)), 1, 0)
    spread = np.sqrt(np.clip(third + fifth - 2 * fourth, 0.0, 1.0))
    ranges = np.exp(((fifth - third) / 2)[..., None] + spread[..., None] * _NODES)
    return ranges, sums[:, 1, :, None] * _WEIGHTS / ranges**4


def stand_in_damage(sums: Floats, curves: Floats, factor: Floats | float = 1.0) -> Floats:
    """Without the cycles of the outline, (windows, headings, curves)."""
    ranges, counts = stand_ins(sums)
    ranges = ranges * np.expand_dims(factor, -1)
    return np.stack([(counts * one_cycle(ranges, c, 0.25)).sum(axis=2) for c in curves], axis=2)


def widest_damage(sums: Floats, curves: Floats, factor: Floats | float = 1.0) -> Floats:
    """Of the cycle between each window's extremes, (windows, headings, curves)."""
    ranges = factor * (sums[:, HIGHEST] - sums[:, LOWEST]).astype(np.float64)
    return np.stack([one_cycle(ranges, curve) for curve in curves], axis=2)


_VERSION = 1
_ORIGIN = TypeAdapter(Origin)
#: A cell's range is stored in steps of 0.03 %, and a window's sums as their roots in 16 bits.
_STEPS_AN_OCTAVE, _LOWEST_OCTAVE = 2048, -16
_ROOTS = np.array([*SLOPES, 4.0, *[1.0] * (ROWS - MISSED)])[:, None]
_LARGEST = float(np.finfo(np.float16).max)


def pack(record: CycleRecord) -> bytes:
    """One zstd frame: a line of JSON, and then the arrays that it lists, a byte plane at a time."""
    arrays: dict[str, NDArray[Any]] = {
        "starts": np.diff(record.starts, prepend=0),
        "sums": np.minimum(record.sums ** (1 / _ROOTS), _LARGEST).astype("<f2").swapaxes(0, 1),
        "tallies": record.tallies.T,
        "closed": record.closed,
        "spans": record.spans,
        "booked": record.booked,
    } | {f"residues {index}": each for index, each in enumerate(record.residues)}
    if (matrix := record.matrix) is not None:
        ranges, means, counts = matrix.cells.astype(np.float64)
        steps = _STEPS_AN_OCTAVE * np.maximum(np.log2(ranges + 1e-30) - _LOWEST_OCTAVE, 0)
        arrays |= {
            "ends": matrix.ends,
            "ranges": np.minimum(steps.round(), 2**16 - 1).astype("<u2"),
            "means": np.diff((means / MEAN_STEP_MPA).round(), prepend=0).astype("<i2"),
            "counts": counts.astype("<u4"),
        }
    head = {
        "version": _VERSION,
        "origin": _ORIGIN.dump_python(record.origin, mode="json"),
        "start": record.start,
        "replaced": record.replaced,
        "arrays": {name: (array.dtype.str, array.shape) for name, array in arrays.items()},
    }
    packer = zstandard.ZstdCompressor(level=3, write_checksum=True).compressobj()
    parts = [packer.compress(json.dumps(head).encode() + b"\n")]
    for array in arrays.values():
        planes = np.ascontiguousarray(array).reshape(-1, 1).view(np.uint8).T
        for plane in planes:
            parts.append(packer.compress(plane.tobytes()))
            if len(plane) > 500:  # It then has a code of its own.
                parts.append(packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return b"".join([*parts, packer.flush()])


def kept(record: CycleRecord) -> KeptCycles:
    origin, body = record.origin, np.frombuffer(pack(record), np.uint8)
    return KeptCycles(record.start, origin.weld, origin.source, origin.edition, body)


def unpack(body: bytes) -> CycleRecord:
    try:
        reader = zstandard.ZstdDecompressor().decompressobj()
        text, _, rest = reader.decompress(body).partition(b"\n")
        if not reader.eof:
            raise ValueError("it is cut short")
        if (head := json.loads(text))["version"] != _VERSION:
            raise InputError("A newer windtwin has counted these cycles. Upgrade windtwin.")
        return _record(head, _arrays(head["arrays"], rest))
    except InputError:
        raise
    except (zstandard.ZstdError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"Stored cycles are damaged ({error}). Restore a backup.") from None


def _arrays(listed: dict[str, Any], data: bytes) -> dict[str, NDArray[Any]]:
    arrays, done = {}, 0
    for name, (kind, shape) in listed.items():
        width, count = np.dtype(kind).itemsize, int(np.prod(shape))
        planes = np.frombuffer(data, np.uint8, width * count, done).reshape(width, count)
        arrays[name], done = planes.T.copy().view(kind).reshape(shape), done + width * count
    return arrays


def _record(head: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> CycleRecord:
    matrix = None
    if "ends" in arrays:
        ranges = 2.0 ** (arrays["ranges"] / _STEPS_AN_OCTAVE + _LOWEST_OCTAVE)
        cells = ranges, MEAN_STEP_MPA * arrays["means"].cumsum(), arrays["counts"]
        matrix = Matrix(np.array(cells, np.float32), arrays["ends"])
    return CycleRecord(
        origin=_ORIGIN.validate_python(head["origin"]),
        start=head["start"],
        matrix=matrix,
        starts=arrays["starts"].cumsum(),
        sums=arrays["sums"].swapaxes(0, 1).astype(np.float64) ** _ROOTS,
        tallies=arrays["tallies"].T,
        closed=arrays["closed"],
        spans=arrays["spans"],
        residues=[array for name, array in arrays.items() if name.startswith("residues")],
        booked=arrays["booked"],
        replaced=tuple(head["replaced"]),
    )
