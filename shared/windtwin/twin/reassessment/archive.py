"""The history as a reassessment uses it, and the note of what it could only approximate."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from windtwin.core.time import DAY, WINDOW, iso
from windtwin.twin.bookings import CHUNK, Stored, stored_records
from windtwin.twin.evidence import Row
from windtwin.twin.history import Document
from windtwin.twin.pipeline import Store


class Archive(Store, Protocol):
    def span(self, turbine: str, table: str) -> tuple[int, int] | None:
        """The first and the last time of its rows."""

    def span_before_evidence(self, turbine: str) -> tuple[int, int] | None:
        """Of the windows that a release wrote which kept no other evidence."""

    def delete(self, table: str, keys: Iterable[tuple[Any, ...]]) -> None: ...


def all_rows(archive: Archive, table: str, turbine: str) -> Iterator[Row]:
    """In time order, and a few at a time."""
    first, last = archive.span(turbine, table) or (0, -1)
    for start in range(first, last + 1, CHUNK):
        yield from archive.read_rows(table, turbine, start, start + CHUNK)


def all_records(archive: Archive, turbine: str) -> Iterator[Stored]:
    first, last = archive.span(turbine, "cycles") or (0, -1)
    return stored_records(archive.read_rows, turbine, first, last + 1)


#: Periods with the same reason are told as one if they lie this near.
_NEAR = 31 * DAY


class Approximations:
    def __init__(self) -> None:
        self._spans: dict[tuple[str, str, str], list[tuple[int, int]]] = defaultdict(list)

    def add(self, turbine: str, weld: str | None, starts: Iterable[int], reason: str) -> None:
        """`starts` are those of the windows."""
        if known := list(map(int, starts)):
            self._spans[turbine, weld or "", reason].append((min(known), max(known) + WINDOW))

    def listed(self) -> list[Document]:
        return [
            {
                "turbine": turbine,
                "weld": weld or None,
                "start": iso(a),
                "end": iso(b),
                "reason": why,
            }
            for (turbine, weld, why), spans in sorted(self._spans.items())
            for a, b in _joined(sorted(spans))
        ]


def _joined(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    joined = spans[:1]
    for first, end in spans[1:]:
        if first <= joined[-1][1] + _NEAR:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((first, end))
    return joined
