"""The stored form of a state: a head, and pages that are saved only when they have changed.

The head and each page are one zstd frame of a line of JSON and then the bytes of its arrays.
Earlier releases wrote JSON under zlib, with the arrays in base64.
"""

import zlib
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, ClassVar, Generic, Self, TypeVar

import zstandard
from pydantic import GetCoreSchemaHandler, TypeAdapter, ValidationError
from pydantic_core import CoreSchema, core_schema

from windtwin.core.errors import DamagedStateError, NewerStateError
from windtwin.core.time import HOUR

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
    except (zlib.error, zstandard.ZstdError, TypeError, AttributeError):
        raise unreadable(whose) from None
    except ValidationError:
        raise NewerStateError(
            f"The stored {whose} cannot be read. Upgrade windtwin if a newer one wrote it, or "
            "restore a backup."
        ) from None


def unreadable(whose: str) -> DamagedStateError:
    return DamagedStateError(f"The stored {whose} cannot be read: it is damaged. Restore a backup.")


_Key = TypeVar("_Key", int, str)
_Value = TypeVar("_Value")

#: Stored pages are named by their number, so changing this needs a migration.
_PAGE = 4 * HOUR


class Pages(Generic[_Key, _Value]):
    """A mapping with a page for each key. In its state's own frame it is the list of its pages.

    Earlier releases wrote the mapping itself there, which is read too.
    """

    #: Of a page, as `dict[key, value]`.
    kind: ClassVar[Any]

    def __init__(self) -> None:
        #: Each page's frame as last packed, which is empty for a new one.
        self._frames: dict[_Key, bytes] = {}
        self._open: dict[_Key, dict[_Key, _Value]] = {}
        #: The open pages that may have changed since.
        self._used: dict[_Key, dict[_Key, _Value]] = {}
        self._whose = ""

    def _page_of(self, key: _Key) -> _Key:
        return key

    def _read(self, page: _Key) -> dict[_Key, _Value]:
        if page not in self._open:
            self._open[page] = from_frame(self.kind, self._frames[page], self._whose)
        return self._open[page]

    def _holding(self, key: _Key) -> dict[_Key, _Value]:
        if (page := self._page_of(key)) not in self._used:
            if page not in self._frames:
                return {}
            self._used[page] = self._read(page)
        return self._used[page]

    def _add(self, page: _Key) -> None:
        self._frames[page], self._open[page] = b"", {}

    def __contains__(self, key: _Key) -> bool:
        return key in self._holding(key)

    def __getitem__(self, key: _Key) -> _Value:
        return self._holding(key)[key]

    def __setitem__(self, key: _Key, value: _Value) -> None:
        if (page := self._page_of(key)) not in self._frames:
            self._add(page)
        self._holding(key)[key] = value

    def get(self, key: _Key) -> _Value | None:
        return self._holding(key).get(key)

    def peek(self, key: _Key) -> _Value | None:
        """Not to be changed."""
        page = self._page_of(key)
        return self._read(page).get(key) if page in self._frames else None

    def peek_all(self) -> Iterator[_Value]:
        for page in self._frames:
            yield from self._read(page).values()

    def values(self) -> list[_Value]:
        self._used = {page: self._read(page) for page in self._frames}
        return list(self.peek_all())

    def pack(self) -> dict[_Key, bytes]:
        """Every page's frame."""
        for page, values in self._used.items():
            self._frames[page] = to_frame(self.kind, values)
        self._used = {}
        return dict(self._frames)

    def fill(self, load: Callable[[_Key], bytes | None], whose: str) -> None:
        """Fetches the frames of a pages that has just been read."""
        self._whose = whose
        for page in [page for page in self._frames if page not in self._open]:
            if not (frame := load(page)):
                raise unreadable(whose)
            self._frames[page] = frame

    @classmethod
    def _read_back(cls, stored: list[_Key] | dict[_Key, _Value]) -> Self:
        pages = cls()
        if isinstance(stored, list):
            pages._frames = dict.fromkeys(stored, b"")
        else:
            for key, value in stored.items():
                pages[key] = value
        return pages

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        pages = core_schema.plain_serializer_function_ser_schema(lambda pages: list(pages._frames))
        stored = handler.generate_schema(list[int | str] | cls.kind)
        return core_schema.no_info_after_validator_function(
            cls._read_back, stored, serialization=pages
        )


class WindowPages(Pages[int, _Value]):
    """By the start of a window, with the pages in time order. One out of use is kept only as its
    frame, which takes less memory."""

    def _page_of(self, key: int) -> int:
        return key // _PAGE

    def _add(self, page: int) -> None:
        super()._add(page)
        self._frames = dict(sorted(self._frames.items()))

    def pack(self) -> dict[int, bytes]:
        self._open = dict(self._used)
        return super().pack()

    def drop(self, time: int, each: Callable[[_Value], None] | None = None) -> None:
        """The pages that have ended by then. `each` is shown their values, oldest page first."""
        while (page := next(iter(self._frames), time)) < time // _PAGE:
            if each is not None:
                for value in self._read(page).values():
                    each(value)
            for kept in (self._frames, self._open, self._used):
                kept.pop(page, None)
