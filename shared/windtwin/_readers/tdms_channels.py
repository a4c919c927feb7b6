"""What a TDMS file says of each channel: its length, its scale and when its samples were taken."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from nptdms import scaling, types
from nptdms.common import ObjectPath
from nptdms.timestamp import TdmsTimestamp, TimestampArray

from windtwin._errors import InputError
from windtwin._readers import limits
from windtwin._readers.tdms_segments import Extent, explained, segments
from windtwin._time import SECOND

#: LabVIEW counts seconds from 1904, in UTC.
SECONDS_TO_1970 = 2_082_844_800
SECONDS_IN = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "\u03bcs": 1e-6}
SECONDS_IN |= {"ns": 1e-9, "min": 60, "h": 3600}
_TIMING = ("wf_start_time", "wf_start_offset", "wf_increment", "wf_xunit_string")
_MOST_SCALES = 100


@dataclass(frozen=True)
class Run:
    """Samples at a steady rate, up to the channel's next run. Times are in microseconds."""

    first: int
    origin: int
    step: float
    #: Whether times count from 1970, and not from the start of the record.
    dated: bool
    #: Steps from the origin to the first sample.
    lead: int = 0

    def time(self, sample: Any) -> Any:
        steps = sample - self.first + self.lead
        return self.origin + np.round(steps * self.step).astype(np.int64)

    def on_grid_of(self, other: "Run") -> "Run":
        """So that rounding does not part channels that sample together but start apart."""
        lead = round((self.origin - other.origin) / self.step)
        apart = abs(self.origin - other.origin - lead * self.step)
        alike = (self.step, self.dated) == (other.step, other.dated) and apart <= 2
        return replace(self, origin=other.origin, lead=lead) if alike else self


@dataclass(eq=False)
class Channel:
    key: str
    group: str
    name: str
    properties: dict[str, Any] = field(default_factory=dict)
    kind: Any = None
    count: int = 0
    #: What `count` would be, had the file not been cut short.
    announced: int = 0
    #: Why its values cannot be used.
    fault: str | None = None
    scale: Any = None
    #: The waveform's properties, each with the sample from which they hold.
    timings: list[tuple[int, dict[str, Any]]] = field(default_factory=lambda: [(0, {})])

    @property
    def unit(self) -> str:
        return str(self.properties.get("unit_string", "")).strip()

    @property
    def holds(self) -> str:
        return {types.TimeStamp: "stamps", types.String: "text"}.get(self.kind, "numbers")

    def set(self, given: Iterable[tuple[str, Any]]) -> None:
        changed = {}
        for name, value in given:
            if isinstance(value, TdmsTimestamp):
                value = value.seconds * SECOND + round(value.second_fractions / 2**64 * SECOND)
            if name in _TIMING and name not in self.properties:
                for _, timing in self.timings:
                    timing[name] = value
            elif self.count and self.properties.get(name, value) != value:
                changed[name] = value
            elif name in _TIMING:
                self.timings[-1][1][name] = value
            self.properties[name] = value
        if timing := {name: changed[name] for name in _TIMING if name in changed}:
            self.timings.append((self.count, self.timings[-1][1] | timing))
        for name in changed:
            if name == "unit_string" or name.startswith(("NI_Scal", "NI_Number_Of_Scales")):
                self.fault = f"changes its {name} after {self.count:,} samples"

    def add(self, extent: Extent) -> None:
        if self.kind not in (None, extent.entry.data_type):
            self.fault = f"changes its data type after {self.count:,} samples"
        self.kind = extent.entry.data_type
        if self.kind.nptype is not None and self.kind.nptype.kind == "c":
            self.fault = "holds complex numbers"
        self.count += extent.count
        self.announced += extent.entry.number_values * extent.segment.num_chunks

    def runs(self) -> tuple[Run, ...]:
        """Empty if it is not a waveform over time."""
        timings = dict(self.timings)
        if len(timings) > 1 and self.count in timings:
            # Set after the last sample: a correction, unless the file has restated them all along.
            last = timings.pop(self.count)
            timings = {0: last} if len(timings) == 1 else timings
        runs: list[Run] = []
        stated = None
        for first, timing in timings.items():
            if (run := _run(first, timing, self.count)) is None:
                return ()
            if runs and run.dated != runs[-1].dated:
                return ()
            due = int(runs[-1].time(first)) if runs else None
            stated, is_new = run.origin, run.origin != stated
            # A restated start jitters with the computer's clock; the samples do not.
            if due is not None and (not is_new or abs(run.origin - due) < run.step / 2):
                if run.step == runs[-1].step:
                    continue
                run = replace(run, origin=due)
            runs.append(run)
        return tuple(runs)

    def find_scale(self, *inherited: dict[str, Any]) -> None:
        layers = (self.properties, *inherited)
        named = [name for layer in layers for name in layer if name.endswith("_Scale_Type")]
        try:
            counts = [int(layer.get("NI_Number_Of_Scales", 0)) for layer in layers]
            if max(counts) <= _MOST_SCALES and all(len(name) < 25 for name in named):
                self.scale = scaling.get_scaling(*layers)
        except Exception:  # A scale's property is missing, or is of the wrong type.
            self.scale = None
        applied = any(layer.get("NI_Scaling_Status") == "scaled" for layer in layers)
        if self.properties.get("NI_Scaling_Status") == "scaled":
            self.scale = None
        # npTDMS gives raw counts where it does not know the scale.
        if self.scale is None and named and not applied:
            self.fault = "has a scale that is incomplete or of an unknown type"

    def values(self, path: Path, file: IO[bytes], extents: Iterable[Extent]) -> Iterator[Any]:
        """Arrays of floats, of stamps or of text."""
        left = self.count
        with explained(path, f"in channel '{self.name}'"):
            for extent in extents:
                for piece in extent.pieces(file):
                    if len(piece):
                        with np.errstate(all="ignore"):
                            values = self._scaled(piece)
                        yield values
                if (left := left - extent.count) <= 0:
                    return

    def _scaled(self, piece: Any) -> Any:
        if isinstance(piece.data, TimestampArray):
            seconds = piece.data.seconds - SECONDS_TO_1970
            fraction = np.round(piece.data.second_fractions / 2**64 * SECOND).astype(np.int64)
            stamps = (seconds * SECOND + fraction).view("M8[us]")
            return np.where((seconds > 0) & (seconds < 1e11), stamps, np.datetime64("NaT"))
        if self.holds == "text":
            return piece.data
        if piece.data is not None:
            piece.data = piece.data.astype(np.float64)
        elif self.scale is None:
            raise ValueError("its DAQmx values have no scale")
        return piece.data if self.scale is None else self.scale.scale(piece).astype(np.float64)


def _run(first: int, timing: dict[str, Any], count: int) -> Run | None:
    start, offset, step = (timing.get(name, 0) for name in _TIMING[:3])
    unit_s = SECONDS_IN.get(str(timing.get("wf_xunit_string", "")).casefold())
    if not unit_s or not all(isinstance(value, int | float) for value in (start, offset, step)):
        return None
    # LabVIEW's own zero, or a time soon after it, marks a waveform without a date.
    dated = isinstance(start, int) and start > SECONDS_TO_1970 * SECOND
    origin = start - SECONDS_TO_1970 * SECOND if dated else 0
    offset, step = offset * unit_s * SECOND, step * unit_s * SECOND
    if not (step > 1e-3 and math.fsum((origin, abs(offset), step * (count + 1))) < 1e17):
        return None
    return Run(first, origin + round(offset), step, dated)


def survey(path: Path, file: IO[bytes], size: int) -> tuple[list[Channel], int]:
    """The channels that hold values, and the byte up to which the file is whole."""
    objects: dict[str, Channel] = {}
    whole_to = 0

    def object_at(key: str) -> Channel:
        if key not in objects:
            names = ObjectPath.from_string(key)
            objects[key] = Channel(key, names.group or "", names.channel or "")
        return objects[key]

    with explained(path, "in its list of channels"):
        for segment in segments(path, file, size):
            for key, given in segment.properties.items():
                object_at(key).set(given)
            for key, extent in segment.extents.items():
                object_at(key).add(extent)
            whole_to = segment.whole_to
        channels = [channel for channel in objects.values() if channel.count and channel.name]
        limits.check_channels(path, len(channels))
        for channel in channels:
            above = object_at(str(ObjectPath(channel.group))), object_at("/")
            channel.find_scale(*(each.properties for each in above))
            channel.fault = channel.fault or above[0].fault or above[1].fault
    if not channels and whole_to < size:
        raise InputError(f"{path} is a TDMS file that ends before its first value. Copy it again.")
    return channels, whole_to
