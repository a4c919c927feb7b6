"""The part of a file that its writer has finished."""

import codecs
import hashlib
import re
from functools import partial
from pathlib import Path

from windtwin.core.errors import InputError
from windtwin.core.text import open_text
from windtwin.io._readers.limits import allowance
from windtwin.io._readers.parts import BLOCK_BYTES, Blocks, Content, Part

_NOT_IN_TEXT = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")


def text_encoding(path: Path) -> str | None:
    """None for a binary file."""
    try:
        with open_text(path) as file:
            return None if _NOT_IN_TEXT.search(file.read(512)) else file.encoding
    except (InputError, OSError, UnicodeError):
        return None


def whole_lines(path: Path, size: int) -> int:
    """How many of `size` bytes are safe to read. Half of the number 12.5 is a number too."""
    if (encoding := text_encoding(path)) is None:
        return size
    width = {"utf-16": 2, "utf-32": 4}.get(codecs.lookup(encoding).name[:6], 1)
    with path.open("rb") as file:
        for start in reversed(range(0, size, BLOCK_BYTES)):
            file.seek(start)
            block = file.read(min(BLOCK_BYTES, size - start))
            block = block[: len(block) - len(block) % width]
            if (last := max(block.rfind(b"\n"), block.rfind(b"\r"))) >= 0:
                return start + last - last % width + width
    return 0


def first_bytes(path: Path, length: int) -> Path:
    """Reads like the file cut there, however its lines grow meanwhile."""
    if length == path.stat().st_size and text_encoding(path) is None:
        return path  # An archive would be taken for one inside another.
    blocks = partial(_blocks, path, length)
    return Part.of(path, Content(blocks, (), allowance(length), size=length, depth=0))


def digest_of(path: Path, length: int) -> str:
    digest = hashlib.sha256()
    for block in _blocks(path, length):
        digest.update(block)
    return digest.hexdigest()[:32]


def _blocks(path: Path, length: int) -> Blocks:
    with path.open("rb") as file:
        while block := file.read(min(BLOCK_BYTES, length - file.tell())):
            yield block
