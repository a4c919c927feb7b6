"""A window's spectra in about 230 bytes each. This is a stored format, with a version of its own.

It holds a byte for the version, and then under one Huffman code each bin's level less the one
before. For each spectrum there follow its head, its sensor's name, a bit for each block of bins
that says whether it is refined, and half a byte for each bin of those blocks. Numbers are
little-endian. Reading imports no numerical library, so that commands come quickly.
"""

import math
import struct
import zlib
from itertools import accumulate
from typing import Any, NamedTuple

_VERSION = b"\x01"
#: The length of the name, the number of bins, and their mean, by which the variance is restored.
_HEAD = struct.Struct("<HHf")
#: Levels lie this far apart in the logarithm, and count down from the highest bin. One bin of a
#: ten-minute spectrum scatters by about 0.45 in it. A refined bin has 16 steps to a level.
_LEVEL, _STEPS = 0.25, 16
#: The level of a bin that is empty.
_EMPTY = 255
_BLOCK, _MOST_BLOCKS = 4, 14
#: A peak is judged against so many bins round it, and reaches so many to each side.
_SURROUNDING_BINS, _PEAK_BINS = 41, 2

_COARSE = [math.exp(-level * _LEVEL) for level in range(_EMPTY)] + [0.0]
_FINE = [math.exp((_STEPS // 2 - step) * _LEVEL / _STEPS) for step in range(_STEPS)]


class Spectrum(NamedTuple):
    bins: int
    #: NaN for values that levels cannot hold. `steps` then has them all, as float32.
    mean: float
    changes: bytes
    marks: bytes
    steps: bytes


def quantised(density: bytes) -> Spectrum:
    """From float32 values."""
    import numpy as np

    values = np.frombuffer(density, "<f4").astype(np.float64)
    if len(values) < _SURROUNDING_BINS or not (values.min() >= 0 and 1e-30 < values.max() < 1e30):
        return Spectrum(len(values), math.nan, b"", b"", density)
    depth = -np.log(np.maximum(values / values.max(), math.exp(-_EMPTY * _LEVEL)))
    levels, steps = np.divmod(_in_steps(depth) + _STEPS // 2, _STEPS)
    refined = _peak_blocks(depth)
    fine = np.resize(steps, (len(refined), _BLOCK))[refined].ravel()
    return Spectrum(
        len(values),
        float(np.float32(values.mean())),
        np.diff(levels, prepend=0).astype(np.uint8).tobytes(),
        np.packbits(refined, bitorder="little").tobytes(),
        (fine[::2] + _STEPS * fine[1::2]).astype(np.uint8).tobytes(),
    )


def _in_steps(depth: Any) -> Any:
    """A peak's frequency is read round its top bin, so a neighbour must not be rounded up to it."""
    import numpy as np

    steps = np.rint(depth * _STEPS / _LEVEL).astype(int)
    tops = 1 + np.flatnonzero((depth[1:-1] < depth[:-2]) & (depth[1:-1] < depth[2:]))
    for side in (-1, 1):
        steps[tops + side] = np.maximum(steps[tops + side], steps[tops] + 1)
    return steps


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


def density_of(spectrum: Spectrum) -> bytes:
    """As float32 values."""
    if math.isnan(spectrum.mean):
        return spectrum.steps
    values = [_COARSE[level & 255] for level in accumulate(spectrum.changes)]
    marks = int.from_bytes(spectrum.marks, "little")
    blocks = (block for block in range(marks.bit_length()) if marks >> block & 1)
    bins = (_BLOCK * block + each for block in blocks for each in range(_BLOCK))
    steps = (step for pair in spectrum.steps for step in (pair % _STEPS, pair // _STEPS))
    for index, step in zip(bins, steps, strict=True):
        if index < spectrum.bins:
            values[index] *= _FINE[step]
    scale = spectrum.mean * spectrum.bins / (sum(values) or math.inf)
    return struct.pack(f"<{spectrum.bins}f", *[value * scale for value in values])


def pack_spectra(by_sensor: dict[str, Spectrum]) -> bytes:
    in_order = sorted(by_sensor.items())
    coder = zlib.compressobj(9, zlib.DEFLATED, -9, 6, zlib.Z_HUFFMAN_ONLY)
    parts = [_VERSION, coder.compress(b"".join(s.changes for _, s in in_order)), coder.flush()]
    for sensor, spectrum in in_order:
        head = _HEAD.pack(len(name := sensor.encode()), spectrum.bins, spectrum.mean)
        parts += [head, name, spectrum.marks, spectrum.steps]
    return b"".join(parts)


def unpack_spectra(packed: bytes) -> dict[str, Spectrum]:
    """Raises ValueError unless all parts fit together."""
    if packed[:1] != _VERSION:
        raise ValueError("a window's spectra are of a format that this windtwin does not know")
    decoder, found = zlib.decompressobj(-9), dict[str, Spectrum]()
    try:
        changes, rest = _Bytes(decoder.decompress(packed[1:])), _Bytes(decoder.unused_data)
    except zlib.error as error:
        raise ValueError(f"a window's spectra cannot be unpacked: {error}") from None
    while rest.left or changes.left or not found:
        length, bins, mean = _HEAD.unpack(rest.take(_HEAD.size))
        sensor = rest.take(length).decode()
        if math.isnan(mean):
            found[sensor] = Spectrum(bins, mean, b"", b"", rest.take(4 * bins))
            continue
        marks = rest.take(-(-bins // (8 * _BLOCK)))
        steps = rest.take(_BLOCK // 2 * int.from_bytes(marks).bit_count())
        found[sensor] = Spectrum(bins, mean, changes.take(bins), marks, steps)
    return found


class _Bytes:
    def __init__(self, content: bytes) -> None:
        self.left = content

    def take(self, count: int) -> bytes:
        if count > len(self.left):
            raise ValueError("a window's spectra are cut short")
        taken, self.left = self.left[:count], self.left[count:]
        return taken
