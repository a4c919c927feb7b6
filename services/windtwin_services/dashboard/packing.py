"""The compact form of a window's damage and DELs. This is a stored format, of revision 6.

Numbers are little-endian. Reading imports no numerical library, so that commands come quickly.
"""

import hashlib
import json
import struct
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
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
