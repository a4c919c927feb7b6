"""The stages' states in their stored form, which both runtimes share.

That is one zstd frame of a line of JSON and then the bytes of its arrays. Earlier releases wrote
JSON under zlib, with the arrays in base64.
"""

import time
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, TypeVar

import zstandard
from pydantic import TypeAdapter, ValidationError

from windtwin._errors import InputError

_State = TypeVar("_State")

_SAVE_EVERY_S = 1.0
#: Large states are saved less often, so that saving takes no more than this share of the time.
_SAVING_SHARE = 0.1
_SAVE_WITHIN_S = 30.0

_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def encode(state: object) -> bytes:
    arrays = bytearray()
    text = _adapter(type(state)).dump_json(state, context=arrays)
    packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
    return packer.compress(b"".join([text, b"\n", arrays]))


def decode(kind: type[_State], key: str, stored: bytes | None) -> _State:
    """A new state where none is stored."""
    if stored is None:
        return kind()
    try:
        if not stored.startswith(zstandard.FRAME_HEADER):
            return _adapter(kind).validate_json(zlib.decompress(stored))
        text, _, arrays = zstandard.decompress(stored).partition(b"\n")
        return _adapter(kind).validate_json(text, context=memoryview(arrays))
    except (zlib.error, zstandard.ZstdError, ValidationError):
        raise InputError(
            f"The stored {kind.__name__} of {key} cannot be read. Restore a backup, or upgrade "
            "windtwin if a newer one wrote it."
        ) from None


def next_save(began: float) -> float:
    """On the monotonic clock, after a save that began then and has just ended."""
    fair = (time.monotonic() - began) / _SAVING_SHARE
    return began + min(max(_SAVE_EVERY_S, fair), _SAVE_WITHIN_S)


class States(Generic[_State]):
    """One stage's states by key, loaded when first needed."""

    def __init__(self, kind: type[_State], load: Callable[[str], bytes | None]) -> None:
        self._kind, self._load = kind, load
        self._loaded: dict[str, _State] = {}
        self._used: set[str] = set()

    def __getitem__(self, key: str) -> _State:
        self._used.add(key)
        return self.peek(key)

    def peek(self, key: str) -> _State:
        """Not to be changed."""
        if key not in self._loaded:
            self._loaded[key] = decode(self._kind, key, self._load(key))
        return self._loaded[key]

    def take_changed(self) -> dict[str, bytes]:
        """Those handed out since the last call."""
        used, self._used = self._used, set()
        return {key: encode(self._loaded[key]) for key in sorted(used)}
