"""The draws of numpy's `standard_normal`, to rounding, in half its time.

It is the same ziggurat (Marsaglia and Tsang 2000) on the same bits, without a branch on each sign,
which no processor can foresee.
"""

import math

import numpy as np
from numpy.typing import NDArray

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats

#: Where the tail begins, for 256 layers of equal area.
_TAIL = 3.6541528853610088


def _layers() -> Floats:
    """For each, the base and then from the top: its width, the next one's up, and their heights."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [_TAIL]
    while len(widths) < 255:
        widths.append(
            math.sqrt(-2 * math.log(area / widths[-1] + math.exp(-(widths[-1] ** 2) / 2)))
        )
    edges = np.array([[area / height, *widths[::-1]], [_TAIL, 0.0, *widths[:0:-1]]])
    return np.ascontiguousarray(np.vstack([edges, np.exp(-(edges**2) / 2)]).T)


_LAYERS = _layers()


def standard_normals(rng: np.random.Generator, count: int) -> Floats:
    bits = rng.bit_generator
    if isinstance(bits, np.random.PCG64):
        # A fiftieth more words than draws are needed. Those that are left over are given back.
        words, draws = bits.random_raw(count + count // 32 + 32), np.empty(count)
        used = _fill(words.view(np.int64), _LAYERS, draws)
        bits.advance(used - len(words))
        if used:
            return draws
    return rng.standard_normal(count)


@compiled()
def _fill(words: NDArray[np.int64], layers: Floats, draws: Floats) -> int:
    """Returns how many words it used, or 0 if they ran out."""
    used = done = 0
    while done < len(draws):
        if used + 3 > len(words):
            return 0
        word, layer = words[used], words[used] & 255
        used += 1
        size = (word >> 9 & (1 << 52) - 1) * 0.5**52 * layers[layer, 0]
        draws[done] = size * (1 - (word >> 7 & 2))
        if size < layers[layer, 1]:
            done += 1
        elif layer:
            low, high = layers[layer, 2], layers[layer, 3]
            done += low + (high - low) * _share(words[used]) < math.exp(-size * size / 2)
            used += 1
        else:
            while used + 2 <= len(words):
                beyond = -math.log1p(-_share(words[used])) / _TAIL
                used += 2
                if -2 * math.log1p(-_share(words[used - 1])) > beyond * beyond:
                    draws[done] = (_TAIL + beyond) * (1 - (word >> 16 & 2))
                    done += 1
                    break
    return used


@compiled(inline="always")
def _share(word: int) -> float:
    return (word >> 11 & (1 << 53) - 1) * 0.5**53
