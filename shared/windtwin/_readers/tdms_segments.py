"""A TDMS file's segments, one at a time.

npTDMS decodes each segment's metadata, DAQmx's raw data and the scales. Its `TdmsFile` is not used:
that keeps every segment in memory, reads a segment's channel whole, and has only the last value of
a property, so a logger that restates its start time would have all its samples moved.
"""

import io
import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from nptdms.base_segment import RawChannelDataChunk
from nptdms.daqmx import DaqmxSegmentObject
from nptdms.log import log_manager
from nptdms.tdms_segment import TdmsSegment

from windtwin._errors import InputError
from windtwin._readers import limits
from windtwin._readers.parts import BLOCK_BYTES

_LEAD_IN, _NOT_STATED = 28, 2**64 - 1
_INTERLEAVED, _BIG_ENDIAN = 1 << 5, 1 << 6
_PIECE_BYTES = 2**19

# What it would warn of is reported here, with the file's name.
log_manager.set_level(logging.ERROR)


@dataclass(frozen=True, eq=False)
class Extent:
    """Where one channel's values lie in one segment."""

    segment: Any
    entry: Any
    #: Bytes before it in a chunk, and in the last one, which may be short.
    before: tuple[int, int]
    chunk_bytes: int
    last_count: int

    @property
    def count(self) -> int:
        return self.entry.number_values * (self.segment.num_chunks - 1) + self.last_count

    def pieces(self, file: IO[bytes]) -> Iterator[Any]:
        """Raw values, as npTDMS's scales take them."""
        if isinstance(self.entry, DaqmxSegmentObject):
            yield from self.segment.read_raw_data_for_channel(file, self.entry.path)
            return
        for chunk in range(self.segment.num_chunks):
            is_last = chunk == self.segment.num_chunks - 1
            count = self.last_count if is_last else self.entry.number_values
            at = self.segment.data_position + chunk * self.chunk_bytes
            if self._interleaved:  # Its chunks join to one run of rows.
                yield from self._numbers(file, at, self.count, self.before[0])
                return
            if self.entry.data_type.size:
                yield from self._numbers(file, at + self.before[is_last], count, 0)
            elif count:
                file.seek(at + self.before[is_last])
                text = io.BytesIO(file.read(self.entry.data_size))
                strings = self.entry.read_values(text, count, _order(self.segment.toc_mask))
                yield RawChannelDataChunk.channel_data(np.array(strings, dtype=object))

    @property
    def _interleaved(self) -> bool:
        return bool(self.segment.toc_mask & _INTERLEAVED and self.entry.data_type.size)

    def _numbers(self, file: IO[bytes], at: int, count: int, offset: int) -> Iterator[Any]:
        kind = self.entry.data_type
        stride = self.chunk_bytes // self.entry.number_values if self._interleaved else kind.size
        step = _PIECE_BYTES // stride + 1
        for start in range(0, count, step):
            rows = min(step, count - start)
            file.seek(at + start * stride)
            block = np.frombuffer(file.read(rows * stride), np.uint8).reshape(rows, stride)
            own = block[:, offset : offset + kind.size].flatten()
            order = _order(self.segment.toc_mask)
            if kind.nptype is None:
                yield RawChannelDataChunk.channel_data(kind.from_bytes(own, order))
            else:
                yield RawChannelDataChunk.channel_data(own.view(kind.nptype.newbyteorder(order)))


@dataclass(frozen=True, eq=False)
class Segment:
    #: By object path, the names and values that it sets.
    properties: dict[str, list[tuple[str, Any]]]
    extents: dict[str, Extent]
    #: The byte up to which the file is now known to be whole.
    whole_to: int


def segments(path: Path, file: IO[bytes], size: int) -> Iterator[Segment]:
    """Ends early where the file was cut short, or was padded with zeros."""
    position, previous = 0, None
    known: dict[str, Any] = {}
    while position + _LEAD_IN <= size:
        file.seek(position)
        lead_in = file.read(_LEAD_IN)
        if not lead_in.startswith(b"TDSm") and not any(lead_in) and _only_zeros_follow(file):
            return
        with explained(path, f"at byte {position:,}"):
            if (segment := _framed(lead_in, position, size)) is None:
                return
            metadata = io.BytesIO(file.read(segment.data_position - position - _LEAD_IN))
            properties = segment.read_segment_objects(metadata, known, None, previous) or {}
            known.update((entry.path, entry) for entry in segment.ordered_objects)
            # Groups and the file itself are objects too, at most one for each channel.
            limits.check_channels(path, len(known) // 2)
            extents = _extents(segment)
        is_cut = segment.segment_incomplete or segment.final_chunk_lengths_override is not None
        yield Segment(properties, extents, position if is_cut else segment.next_segment_pos)
        position, previous = segment.next_segment_pos, segment


def _framed(lead_in: bytes, position: int, size: int) -> Any:
    """None if the file ends within the segment's metadata."""
    if not lead_in.startswith(b"TDSm"):
        raise ValueError("no segment starts there")
    (contents,) = struct.unpack_from("<i", lead_in, 4)
    _, length, metadata = struct.unpack_from(_order(contents) + "iQQ", lead_in, 8)
    start = position + _LEAD_IN
    if start + metadata > size:
        return None
    if metadata > min(length, limits.LARGEST_HEADER_BYTES):
        raise ValueError("its metadata is longer than the segment, or than the limit")
    is_cut = length == _NOT_STATED or start + length > size
    return TdmsSegment(position, contents, min(start + length, size), start + metadata, is_cut)


def _extents(segment: Any) -> dict[str, Extent]:
    entries = [entry for entry in segment.ordered_objects if entry.has_data and entry.number_values]
    if not segment.num_chunks:
        return {}
    shortened = segment.final_chunk_lengths_override
    interleaved = segment.toc_mask & _INTERLEAVED and not all(
        isinstance(entry, DaqmxSegmentObject) for entry in entries
    )
    if interleaved and len({(e.number_values, not e.data_type.size) for e in entries}) > 1:
        raise ValueError("interleaved channels differ in length")
    extents, before, before_last = {}, 0, 0
    chunk_bytes = sum(entry.data_size for entry in entries)
    for entry in entries:
        count = entry.number_values if shortened is None else shortened.get(entry.path, 0)
        extents[entry.path] = Extent(segment, entry, (before, before_last), chunk_bytes, count)
        before += entry.data_size // (entry.number_values if interleaved else 1)
        before_last += entry.data_size * count // entry.number_values
    return extents


def _order(contents: int) -> str:
    return ">" if contents & _BIG_ENDIAN else "<"


def _only_zeros_follow(file: IO[bytes]) -> bool:
    return all(block.count(0) == len(block) for block in iter(lambda: file.read(BLOCK_BYTES), b""))


@contextmanager
def explained(path: Path, place: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # npTDMS raises many kinds, and some as a bare Exception.
        raise InputError(
            f"{path} is not a sound TDMS file {place} ({str(error)[:120]}). "
            "Copy it from the logger again."
        ) from None
