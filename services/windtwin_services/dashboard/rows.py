"""A turbine's rows of history, as the library's `COLUMNS` has them, however they are stored."""

from typing import Any

from sqlalchemy import Connection, delete, update

from windtwin_services.dashboard import tables

#: What a reassessment makes anew. `windows` is evidence too, and is written over.
_DERIVED = (tables.findings, tables.measured, tables.modelled, tables.assessments, tables.latest)


def read_rows(
    connection: Connection, name: str, turbine: str, start: int, end: int
) -> list[tuple[Any, ...]]:
    """From `start` until before `end`, in time order."""
    table = tables.history.tables[name]
    if (query := tables.select_all(connection, table)) is None:
        return []
    query = query.where(table.c.turbine == turbine, table.c[1] >= start, table.c[1] < end)
    return list(map(tuple, connection.execute(query.order_by(*table.primary_key))))


def forget_results(connection: Connection, turbine: str) -> None:
    for table in _DERIVED:
        connection.execute(delete(table).where(table.c.turbine == turbine))


def rename_turbine(connection: Connection, old: str, new: str) -> None:
    """The alerts stay under the name that they were sent with."""
    for table in tables.history.sorted_tables:
        if "turbine" in table.c and table not in (tables.alerts, tables.received):
            connection.execute(update(table).where(table.c.turbine == old).values(turbine=new))
