"""What both commands say of rows and of fits."""

from collections.abc import Callable, Iterator, Sequence

from windtwin.surrogates.fitting import POOR_Q2
from windtwin_services.cli.terminal import Document

_NAMED = 8


def rows_of(found: Document, word: str) -> str:
    """`3 rows (lines 4, 9, 20)`."""
    count, lines = found["count"], ", ".join(map(str, found["lines"][:_NAMED]))
    plural = "s" * (count > 1)
    return f"{count:,} row{plural} ({word}{plural} {lines}{', ...' * (count > _NAMED)})"


def poor_fit(outputs: Sequence[Document], q2: Callable[[Document], float]) -> Iterator[str]:
    for output in outputs:
        if q2(output) < POOR_Q2:
            yield (
                f"The fit of '{output['name']}' is poor (Q2 {q2(output):.3f}, under {POOR_Q2}). "
                "It lacks an input, rows or seeds."
            )
