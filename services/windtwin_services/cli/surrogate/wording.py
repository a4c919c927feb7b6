"""What both commands say of rows."""

from windtwin_services.cli.terminal import Document

_NAMED = 8


def rows_of(found: Document, word: str) -> str:
    """`3 rows (lines 4, 9, 20)`."""
    count, lines = found["count"], ", ".join(map(str, found["lines"][:_NAMED]))
    plural = "s" * (count > 1)
    return f"{count:,} row{plural} ({word}{plural} {lines}{', ...' * (count > _NAMED)})"
