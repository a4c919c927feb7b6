"""Keeps pages that poll from spending the twin's time on a slow query."""

import threading
from collections.abc import Callable, Hashable
from time import monotonic

from windtwin.twin.history import Document

_SLOW_SECONDS = 1.0
#: A slow answer is given again for so many times as long as it took.
_REST = 10
_ANSWERS_KEPT = 16


class Throttled:
    """A query that runs for one caller at a time, and whose slow answers are reused."""

    def __init__(self, query: Callable[..., Document]) -> None:
        self._query, self._lock = query, threading.Lock()
        #: By arguments, when the answer expires, and the answer.
        self._kept: dict[Hashable, tuple[float, Document]] = {}

    def __call__(self, *arguments: Hashable) -> Document:
        if (answer := self._fresh(arguments)) is not None:
            return answer
        with self._lock:
            # Another caller may have asked the same meanwhile.
            return self._fresh(arguments) or self._run(arguments)

    def _fresh(self, arguments: Hashable) -> Document | None:
        expiry, answer = self._kept.get(arguments, (0.0, None))
        return answer if monotonic() < expiry else None

    def _run(self, arguments: tuple[Hashable, ...]) -> Document:
        began = monotonic()
        answer, now = self._query(*arguments), monotonic()
        kept = [(key, entry) for key, entry in self._kept.items() if now < entry[0]]
        if now - began >= _SLOW_SECONDS:
            kept.append((arguments, (now + _REST * (now - began), answer)))
        self._kept = dict(kept[-_ANSWERS_KEPT:])
        return answer
