"""Documents from the evidence in the history: a weld's cycles, and the list of reassessments."""

import json
from functools import partial

from sqlalchemy import Connection, func, select

from windtwin.core.errors import InputError, suggest
from windtwin.core.time import DAY, WINDOW, iso, iso_or_none
from windtwin.twin.history import COLUMNS
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.queries import Document, farm_record, turbine_status
from windtwin_services.dashboard.rows import read_rows

#: Where a table's rows are stored since revision 6.
_PACKED_IN = {"spectra": "packed_spectra", "modelled": "findings"}


def reassessments(connection: Connection) -> list[Document]:
    """Oldest first."""
    table = tables.reassessments
    if not tables.stored_columns(connection, table):
        return []
    texts = connection.scalars(select(table.c.document).order_by(table.c.number))
    return list(map(json.loads, texts))


def cycles(
    connection: Connection,
    turbine: str,
    weld: str,
    heading_deg: float | None,
    start: int | None,
    end: int | None,
) -> Document:
    """Of the days from `start` until before `end`. Without a heading, at the weld's worst."""
    from windtwin.twin.rainflow_matrix import rainflow_matrix  # It is slow to import.

    _check_days(start, end)
    headings = farm_record(connection, turbine)[1]["headings_deg"]
    welds = (turbine_status(connection, turbine)["status"] or {}).get("welds", {})
    if weld not in welds:
        raise InputError(f"Turbine {turbine} has no weld '{weld}'. {suggest(weld, welds)}")
    given = welds[weld]["worst_heading_deg"] or 0.0 if heading_deg is None else heading_deg
    heading = _index_of(given, headings)
    first, last = span_of(connection, turbine, "windows", "cycles") or (0, 0)
    span = max(first // DAY * DAY, start or 0), min(last + WINDOW, 2**62 if end is None else end)
    read, older = partial(read_rows, connection), _uncounted(connection, turbine, weld, span)
    return {
        "version": 1,
        "turbine": turbine,
        "weld": weld,
        "heading_deg": headings[heading],
        "start": iso_or_none(start),
        "end": iso_or_none(end),
        **rainflow_matrix(read, turbine, weld, heading, span, older),
    }


def _check_days(start: int | None, end: int | None) -> None:
    for name, time in (("start", start), ("end", end)):
        if time is not None and time % DAY:
            raise InputError(
                f"The {name} is {iso(time)}, but cycles are kept by the day. Give a UTC midnight."
            )
    if start is not None and end is not None and end <= start:
        raise InputError("The end must lie after the start: it is the first day that is left out.")


def _index_of(heading_deg: float, headings: list[float]) -> int:
    for index, heading in enumerate(headings):
        if abs((heading_deg - heading + 180) % 360 - 180) < 0.05:
            return index
    step = 360 / len(headings)
    raise InputError(
        f"No cycles are counted at {heading_deg:g} degrees. Give a multiple of {step:g}."
    )


def span_of(connection: Connection, turbine: str, *names: str) -> tuple[int, int] | None:
    """The first and the last time of the turbine's rows in those tables."""
    packed = (_PACKED_IN[name] for name in names if name in _PACKED_IN)
    times = [
        connection.scalar(select(extreme(table.c.start)).where(table.c.turbine == turbine))
        for table in (tables.history.tables[name] for name in (*names, *packed))
        if tables.stored_columns(connection, table)
        for extreme in (func.min, func.max)
    ]
    known = [time for time in times if time is not None]
    return (min(known), max(known)) if known else None


def span_before_evidence(connection: Connection, turbine: str) -> tuple[int, int] | None:
    """Of the windows that an earlier release wrote, until they have been reassessed."""
    windows = tables.windows.c
    query = select(func.min(windows.start), func.max(windows.start))
    query = query.where(windows.turbine == turbine)
    if any(column is windows.kept for column in tables.stored_columns(connection, tables.windows)):
        query = query.where(windows.kept.is_(None))
    first, last = connection.execute(query).one()
    return None if first is None else (first, last + WINDOW)


def _uncounted(
    connection: Connection, turbine: str, weld: str, span: tuple[int, int]
) -> tuple[int, int] | None:
    """The part of `span` in which the weld was measured or sensed, and no cycles were kept."""
    from windtwin.twin.bookings import stored_records
    from windtwin.twin.rainflow_matrix import uncounted_in

    read, starts = partial(read_rows, connection), list[int]()
    if older := span_before_evidence(connection, turbine):
        within = max(older[0], span[0]), min(older[1], span[1])
        starts += [row[1] for row in read("measured", turbine, *within) if row[2] == weld]
        sensed_by = COLUMNS["findings"].index("sensed_by")
        starts += [row[1] for row in read("findings", turbine, *within) if row[sensed_by]]
    elif tables.stored_columns(connection, tables.cycles):
        own = select(tables.cycles.c.start).where(tables.cycles.c.turbine == turbine)
        for start in set(connection.scalars(own.where(tables.cycles.c.edition < 0))):
            starts += uncounted_in(stored_records(read, turbine, start, start + 1), weld, span)
    return (min(starts), max(starts) + WINDOW) if starts else None
