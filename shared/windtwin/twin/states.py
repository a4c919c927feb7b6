"""The stages' states in their stored form, which both runtimes share.

A state is one frame under its key, and one for each page of its pages under a key of the page's
own. An empty frame deletes its key.
"""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, Protocol, TypeVar

from windtwin.core._pages import Pages, from_frame, to_frame
from windtwin.core.errors import InputError


class Paged(Protocol):
    @property
    def pages(self) -> Pages[Any, Any] | None: ...


_State = TypeVar("_State", bound=Paged)
#: From a key to its frame.
Loader = Callable[[str], bytes | None]

_SAVE_EVERY_S = 1.0
#: Large states are saved less often, so that saving takes no more than this share of the time.
_SAVING_SHARE = 0.1
_SAVE_WITHIN_S = 60.0
#: No name in a farm file begins with it.
_PAGE_MARK = "\t"


def _page_key(key: str, page: int | str) -> str:
    return _PAGE_MARK.join(["", json.dumps(page), key])


def owner_of(stored_key: str) -> str:
    """The key of the state that a frame belongs to."""
    return stored_key.split(_PAGE_MARK, 2)[2] if stored_key.startswith(_PAGE_MARK) else stored_key


def keys_among(stored_keys: Iterable[str]) -> list[str]:
    return [key for key in stored_keys if key == owner_of(key)]


def encode(key: str, state: Paged) -> dict[str, bytes]:
    pages = {} if state.pages is None else state.pages.pack()
    return {key: to_frame(type(state), state)} | {_page_key(key, p): f for p, f in pages.items()}


def decode(kind: type[_State], key: str, load: Loader) -> _State:
    """A new state where none is stored."""
    state = decode_head(kind, key, load(key))
    if state.pages is not None:
        state.pages.fill(lambda page: load(_page_key(key, page)), f"{kind.__name__} of {key}")
    return state


def decode_head(kind: type[_State], key: str, frame: bytes | None) -> _State:
    """Without the pages of its pages."""
    return kind() if frame is None else from_frame(kind, frame, f"{kind.__name__} of {key}")


def next_save(began: float, share: float = _SAVING_SHARE) -> float:
    """On the monotonic clock, after a save that began then and has just ended."""
    fair = (time.monotonic() - began) / share
    return began + min(max(_SAVE_EVERY_S, fair), _SAVE_WITHIN_S)


class States(Generic[_State]):
    """One stage's states by key, loaded when first needed."""

    def __init__(self, kind: type[_State], load: Loader) -> None:
        self._kind, self._load = kind, load
        self._loaded: dict[str, _State] = {}
        self._used: set[str] = set()
        #: By state, its pages as they are stored.
        self._pages: dict[str, dict[str, bytes]] = {}
        #: A loader may give each frame only once, and a second try would find a new state.
        self._unreadable: dict[str, InputError] = {}

    def __getitem__(self, key: str) -> _State:
        state = self.peek(key)
        self._used.add(key)
        return state

    def peek(self, key: str) -> _State:
        """Not to be changed."""
        if key in self._unreadable:
            raise self._unreadable[key].with_traceback(None)
        if key not in self._loaded:
            pages = self._pages[key] = {}

            def noting(stored_key: str) -> bytes | None:
                if (frame := self._load(stored_key)) and stored_key != key:
                    pages[stored_key] = frame
                return frame

            try:
                self._loaded[key] = decode(self._kind, key, noting)
            except InputError as error:
                self._unreadable[key] = error
                raise
        return self._loaded[key]

    @contextmanager
    def undone_on_failure(self, key: str) -> Iterator[None]:
        before = encode(key, self[key])
        try:
            yield
        except Exception:
            self._loaded[key] = decode(self._kind, key, before.get)
            raise

    def take_changed(self) -> dict[str, bytes]:
        """Of the states handed out since the last call, the frames that differ from the stored."""
        used, self._used = self._used, set()
        changed: dict[str, bytes] = {}
        for key in sorted(used):
            frames, stored = encode(key, self._loaded[key]), self._pages[key]
            changed |= {name: frame for name, frame in frames.items() if frame != stored.get(name)}
            changed |= {name: b"" for name in stored if name not in frames}
            del frames[key]
            self._pages[key] = frames
        return changed
