"""The compact forms of a window's results. These are stored formats, of the history's revision 6.

Numbers are little-endian. Reading imports no numerical library, so that commands come quickly.
"""

import hashlib
import json
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from windtwin.core.time import WINDOW_S

_Values = tuple[Any, ...]


@cache
def _floats(count: int, code: str) -> struct.Struct:
    return struct.Struct(f"<{count}{code}")


def as_single(doubles: bytes) -> bytes:
    count = len(doubles) // 8
    return _floats(count, "f").pack(*_floats(count, "d").unpack(doubles))


def as_double(singles: bytes) -> bytes:
    count = len(singles) // 4
    return _floats(count, "d").pack(*_floats(count, "f").unpack(singles))


# The model's figures for all welds of a window: the key of a layout, and then each weld's values.

KEY_BYTES = 6
_USUAL_SECONDS = (WINDOW_S, 0)


class Place(NamedTuple):
    """Where a layout has one weld's values. It is a row of the table `layouts`."""

    key: bytes
    weld: str
    headings: int
    #: None if they differ from window to window, and are the float64 before the damage.
    seconds: float | None
    #: The byte at which its float32 values begin: so many of damage, and then of the DEL. Each
    #: array is those values over and over, since opposite headings, or all, are often alike.
    damage_at: int
    damage_count: int
    del_count: int

    @property
    def end(self) -> int:
        return self.damage_at + 4 * (self.damage_count + self.del_count)


def pack_modelled(rows: Sequence[_Values]) -> tuple[bytes, tuple[Place, ...]]:
    """One window's rows of `modelled`. The twin books them in float32, so nothing is lost."""
    shapes, parts = [], []
    for _, _, weld, seconds, damage, load in rows:
        own, loads = _without_repeats(damage), b"" if load is None else _without_repeats(load)
        if seconds not in _USUAL_SECONDS:
            parts.append(_floats(1, "d").pack(seconds))
            seconds = None
        parts.append(as_single(own + loads))
        shapes.append((weld, len(damage) // 8, seconds, len(own) // 8, len(loads) // 8))
    layout = _layout(tuple(shapes))
    return layout[0].key + b"".join(parts), layout


def _without_repeats(doubles: bytes) -> bytes:
    if doubles.startswith(doubles[8:]):
        return doubles[:8]
    half = doubles[: len(doubles) // 16 * 8]
    return half if half * 2 == doubles else doubles


@lru_cache(maxsize=1024)
def _layout(shapes: tuple[tuple[str, int, float | None, int, int], ...]) -> tuple[Place, ...]:
    """Its key comes from its content, so writers need not agree on one."""
    places, end = [], KEY_BYTES
    for weld, headings, seconds, *counts in shapes:
        stated = None if seconds is None else float(seconds)
        places.append(Place(b"", weld, headings, stated, end + 8 * (stated is None), *counts))
        end = places[-1].end
    content = json.dumps([place[1:] for place in places]).encode()
    key = hashlib.blake2b(content, digest_size=KEY_BYTES).digest()
    return tuple(place._replace(key=key) for place in places)


def unpack_modelled(packed: bytes, layout: Sequence[Place]) -> Iterator[_Values]:
    """Each weld's name, seconds, damage and DEL."""
    if len(packed) != max(place.end for place in layout):
        raise ValueError("a window's modelled figures do not fit their layout")
    for place in layout:
        seconds, middle = place.seconds, place.damage_at + 4 * place.damage_count
        if seconds is None:
            (seconds,) = _floats(1, "d").unpack_from(packed, place.damage_at - 8)
        arrays = (
            as_double(part) * (4 * place.headings // len(part)) if part else None
            for part in (packed[place.damage_at : middle], packed[middle : place.end])
        )
        yield place.weld, seconds, *arrays


# A spectrum: its head, each bin's level less the one before under a Huffman code, a bit for each
# block of bins that says whether it is refined, and half a byte for each bin of those blocks.

#: The version, the number of bins and their mean, by which the variance is restored.
_HEAD = struct.Struct("<BHf")
#: Levels lie this far apart in the logarithm, and count down from the highest bin. One bin of a
#: ten-minute spectrum scatters by about 0.45 in it. A refined bin has 16 steps to a level.
_LEVEL, _STEPS = 0.25, 16
#: The level of a bin that is empty.
_EMPTY = 255
_BLOCK, _MOST_BLOCKS = 4, 14
#: A peak is judged against so many bins round it, and reaches so many to each side.
_SURROUNDING_BINS, _PEAK_BINS = 41, 2


def pack_spectrum(density: bytes) -> bytes | None:
    """From float32 values. None for what is no spectrum of a signal that moves."""
    import numpy as np

    values = np.frombuffer(density, "<f4").astype(np.float64)
    fits = _SURROUNDING_BINS <= len(values) < 2**16
    if not (fits and values.min() >= 0 and 1e-30 < values.mean() < math.inf):
        return None
    depth = -np.log(np.maximum(values / values.max(), math.exp(-_EMPTY * _LEVEL)))
    levels, steps = np.divmod(np.rint(depth * _STEPS / _LEVEL).astype(int) + _STEPS // 2, _STEPS)
    refined = _peak_blocks(depth)
    fine = np.resize(steps, (len(refined), _BLOCK))[refined].ravel()
    coder = zlib.compressobj(9, zlib.DEFLATED, -9, 5, zlib.Z_HUFFMAN_ONLY)
    parts = (
        _HEAD.pack(1, len(values), values.mean()),
        coder.compress(np.diff(levels, prepend=0).astype(np.uint8).tobytes()) + coder.flush(),
        np.packbits(refined, bitorder="little").tobytes(),
        (fine[::2] + _STEPS * fine[1::2]).astype(np.uint8).tobytes(),
    )
    return b"".join(parts)


def _peak_blocks(depth: Any) -> Any:
    """Those of the highest bin, and of the bins that stand highest above their surroundings."""
    import numpy as np

    reach = _SURROUNDING_BINS // 2
    mirrored = np.concatenate([depth[reach:0:-1], depth, depth[-2 : -reach - 2 : -1]])
    around = np.convolve(mirrored, np.full(_SURROUNDING_BINS, 1 / _SURROUNDING_BINS), "valid")
    # Of two peaks that stand out alike, the one that holds more of the variance comes first.
    height = around - depth - depth / 4
    height[depth.argmin()] = math.inf
    blocks, bins = np.full(-(-len(depth) // _BLOCK), -math.inf), np.arange(len(depth))
    for side in (-_PEAK_BINS, _PEAK_BINS):
        np.maximum.at(blocks, np.clip(bins + side, 0, bins[-1]) // _BLOCK, height)
    refined = np.zeros(len(blocks), bool)
    refined[np.argsort(-blocks, kind="stable")[:_MOST_BLOCKS]] = True
    return refined


def spectrum_parts(packed: bytes) -> tuple[float, bytes, int, bytes]:
    """Its mean, changes of level, bits for refined blocks, and steps. They must fit together."""
    version, count, mean = _HEAD.unpack_from(packed)
    if version != 1:
        raise ValueError(f"a spectrum is of format {version}, which a newer windtwin wrote")
    decoder = zlib.decompressobj(-9)
    try:
        changes = decoder.decompress(packed[_HEAD.size :], count + 1)
    except zlib.error as error:
        raise ValueError(f"a spectrum cannot be unpacked: {error}") from None
    rest, flags = decoder.unused_data, -(-count // (8 * _BLOCK))
    marks, fine = int.from_bytes(rest[:flags], "little"), rest[flags:]
    if not decoder.eof or len(changes) != count or 2 * len(fine) != _BLOCK * marks.bit_count():
        raise ValueError("a spectrum is not of the length that it states")
    return mean, changes, marks, fine


def unpack_spectrum(packed: bytes) -> bytes:
    mean, changes, marks, fine = spectrum_parts(packed)
    count = len(changes)
    values = [_COARSE[level & 255] for level in accumulate(changes)]
    blocks = (block for block in range(marks.bit_length()) if marks >> block & 1)
    bins = (_BLOCK * block + each for block in blocks for each in range(_BLOCK))
    steps = (step for pair in fine for step in (pair % _STEPS, pair // _STEPS))
    for index, step in zip(bins, steps, strict=True):
        if index < count:
            values[index] *= _FINE[step]
    scale = mean * count / (sum(values) or math.inf)
    return _floats(count, "f").pack(*[value * scale for value in values])


_COARSE = [math.exp(-level * _LEVEL) for level in range(_EMPTY)] + [0.0]
_FINE = [math.exp((_STEPS // 2 - step) * _LEVEL / _STEPS) for step in range(_STEPS)]
