"""A turbine's rows of history, as the library's `COLUMNS` has them, however they are stored."""

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, select, update

from windtwin.twin.history import COLUMNS
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.packing import KEY_BYTES, Place, as_double, unpack_modelled
from windtwin_services.dashboard.spectrum_packing import density_of, unpack_spectra

_Rows = list[tuple[Any, ...]]
#: Gives the condition on a table's column of time.
_When = Callable[[ColumnElement[int]], ColumnElement[bool]]

#: What a reassessment makes anew. `windows` is evidence too, and is written over.
_DERIVED = (
    *(tables.findings, tables.measured, tables.modelled, tables.thinned),
    *(tables.assessments, tables.latest),
)


def read_rows(connection: Connection, name: str, turbine: str, start: int, end: int) -> _Rows:
    """From `start` until before `end`, in time order."""
    return _logical(connection, name, turbine, lambda time: (time >= start) & (time < end))


def rows_at(connection: Connection, name: str, turbine: str, times: Collection[int]) -> _Rows:
    return _logical(connection, name, turbine, lambda time: time.in_(times))


def _logical(connection: Connection, name: str, turbine: str, when: _When) -> _Rows:
    stored = _stored(connection, tables.history.tables[name], turbine, when)
    if name == "modelled":
        return _with_packed(connection, stored, _stored(connection, tables.findings, turbine, when))
    if name == "measured":
        return [(*row[:5], *(_like(row[4], array) for array in row[5:])) for row in stored]
    if name == "spectra":
        return _with_spectra(stored, _stored(connection, tables.packed_spectra, turbine, when))
    return [row[: len(COLUMNS[name])] for row in stored]


def _stored(connection: Connection, table: Table, turbine: str, when: _When) -> _Rows:
    if (query := tables.select_all(connection, table)) is None:
        return []
    query = query.where(table.c.turbine == turbine, when(table.c[1]))
    return list(map(tuple, connection.execute(query.order_by(*table.primary_key))))


def _like(damage: bytes, array: bytes) -> bytes:
    return array if len(array) == len(damage) else as_double(array)


def _with_packed(connection: Connection, earlier: _Rows, findings: _Rows) -> _Rows:
    """A window that was revised after the upgrade is there in both forms, and the packed stands."""
    packed = {row[:2]: row[-1] for row in findings if row[-1] is not None}
    layouts = layouts_of(connection) if packed else {}
    rows = [row for row in earlier if row[:2] not in packed]
    for key, figures in packed.items():
        rows += [key + weld for weld in unpack_modelled(figures, layouts[figures[:KEY_BYTES]])]
    return sorted(rows, key=lambda row: row[1:3])


def _with_spectra(earlier: _Rows, packed: _Rows) -> _Rows:
    found = {row[:3]: row[3] for row in earlier}
    for turbine, start, body in packed:
        for sensor, spectrum in unpack_spectra(body).items():
            found[turbine, start, sensor] = density_of(spectrum)
    return [(*key, density) for key, density in sorted(found.items())]


def layouts_of(connection: Connection) -> dict[bytes, list[Place]]:
    found = defaultdict(list)
    for row in connection.execute(select(tables.layouts)):
        found[row.key].append(Place(*row))
    return dict(found)


def forget_results(connection: Connection, turbine: str) -> None:
    for table in _DERIVED:
        connection.execute(delete(table).where(table.c.turbine == turbine))


def rename_turbine(connection: Connection, old: str, new: str) -> None:
    """The alerts stay under the name that they were sent with."""
    for table in tables.history.sorted_tables:
        if "turbine" in table.c and table not in (tables.alerts, tables.responses, tables.received):
            connection.execute(update(table).where(table.c.turbine == old).values(turbine=new))
