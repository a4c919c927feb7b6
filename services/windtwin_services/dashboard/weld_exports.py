"""A weld's cycles and breakdown, as the commands and the API hand them out: by days, and as CSV."""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time
from typing import Any

from sqlalchemy import Connection

from windtwin.core.errors import InputError
from windtwin.core.text import as_text
from windtwin.core.time import DAY, from_datetime, iso
from windtwin_services.dashboard.exports import latest_name
from windtwin_services.dashboard.queries import Document

#: By the names of a load collective in pyLife, which so takes the file as it is.
_CYCLES = {"range": "range_mpa", "mean": "mean_mpa", "cycles": "count"}
_PARTS = (
    *("damage", "measured", "modelled", "share", "design_life_days", "hours", "energy_mwh"),
    *("damage_per_mwh", "design_life_days_per_mwh"),
)


class NoCyclesError(InputError):
    pass


def whole_days(
    start: str | None, end: str | None, prefix: str = ""
) -> tuple[int | None, int | None]:
    """From `start` until before `end`. `prefix` goes before their names in an error."""
    first, until = _midnight(f"{prefix}start", start), _midnight(f"{prefix}end", end)
    if first is not None and until is not None and until <= first:
        raise InputError(
            f"{prefix}end is {end}, which is not after {prefix}start. The end is left out, "
            "so give the day after the last one that you want."
        )
    return first, until


def _midnight(name: str, text: str | None) -> int | None:
    if text is None:
        return None
    with suppress(ValueError):
        return from_datetime(datetime.combine(date.fromisoformat(text), time(), UTC))
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        if moment.tzinfo and from_datetime(moment.astimezone(UTC)) % DAY == 0:
            return from_datetime(moment)
    raise InputError(
        f"{name} is '{text}'. Give a date such as 2026-03-01, or a midnight in UTC such as "
        "2026-03-01T00:00:00Z."
    )


def cycles_csv(document: Document) -> str:
    if not document["bins"]:  # Another program would read an empty table as no damage.
        raise NoCyclesError(" ".join(["There are no cycles to export.", *document["notes"]]))
    return _csv(_CYCLES, ([each[key] for key in _CYCLES.values()] for each in document["bins"]))


def breakdown_csv(document: Document) -> str:
    whose = {key: document[key] for key in ("turbine", "weld", "heading_deg")}
    rows = ([*whose.values(), *map(row.get, ("label", *_PARTS))] for row in document["rows"])
    return _csv((*whose, document["by"], *_PARTS), rows)


def _csv(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in (header, *rows))
    return text.getvalue()


def export_name(connection: Connection, document: Document, days: Iterable[int | None]) -> str:
    """The file of cycles holds only numbers, so its name says what they are of."""
    by = document.get("by")
    what = f"damage_by_{by}" if by else f"cycles_{document['heading_deg']:g}deg"
    ends = zip(("from", "to"), days, strict=True)
    period = [f"{word}_{iso(day)[:10]}" for word, day in ends if day is not None]
    # A part of a name is cut at 80 bytes, and the period must not be what is lost.
    weld = document["weld"].encode()[:24].decode(errors="ignore")
    words = weld, what, *period, *["as_of"] * bool(period)
    return latest_name(connection, "_".join(words), document["turbine"])
