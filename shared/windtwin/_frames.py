"""The stored form of a state or of one of its pages.

That is one zstd frame of a line of JSON and then the bytes of its arrays. Earlier releases wrote
JSON under zlib, with the arrays in base64.
"""

import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

import zstandard
from pydantic import TypeAdapter, ValidationError

from windtwin._errors import InputError

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def to_frame(kind: Any, value: object) -> bytes:
    arrays = bytearray()
    text = _adapter(kind).dump_json(value, context=arrays)
    packer = zstandard.ZstdCompressor(level=1, write_checksum=True)
    # The packer's own buffer is as large as its input, and a page stays in memory for days.
    return bytes(memoryview(packer.compress(b"".join([text, b"\n", arrays]))))


def from_frame(kind: Any, frame: bytes, whose: str) -> Any:
    try:
        if not frame.startswith(zstandard.FRAME_HEADER):
            return _adapter(kind).validate_json(zlib.decompress(frame))
        text, _, arrays = zstandard.decompress(frame).partition(b"\n")
        return _adapter(kind).validate_json(text, context=memoryview(arrays))
    except (zlib.error, zstandard.ZstdError, ValidationError):
        raise unreadable(whose) from None


def unreadable(whose: str) -> InputError:
    return InputError(
        f"The stored {whose} cannot be read. Restore a backup, or upgrade windtwin if a newer one "
        "wrote it."
    )
