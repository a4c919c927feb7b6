"""What was seen, as the history keeps it for a turbine's life."""

from collections.abc import Iterator
from typing import Any

from windtwin.core.messages import Message


def evidence_rows(message: Message) -> Iterator[tuple[str, tuple[Any, ...]]]:
    yield from ()
