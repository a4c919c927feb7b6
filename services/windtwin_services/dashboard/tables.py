"""The tables of history. This is a stored format: a change needs a step under `migrations`.

Times are microseconds since 1970 UTC. The library's `history` says what the rows hold.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    Double,
    Index,
    Insert,
    Integer,
    LargeBinary,
    MetaData,
    Select,
    Table,
    Text,
    inspect,
    null,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

from windtwin.core.errors import InputError
from windtwin.twin.history import SCADA_COLUMNS, SEA_COLUMNS, Rows

history = MetaData()


def _by_turbine(name: str, time: str, *columns: Column[Any]) -> Table:
    keys = Column("turbine", Text, primary_key=True), Column(time, BigInteger, primary_key=True)
    return Table(name, history, *keys, *columns)


#: `deployment` names the state in Redis that this history belongs to.
farms = Table(
    "farms",
    history,
    Column("name", Text, primary_key=True),
    Column("document", Text),
    Column("deployment", Text),
)
#: The last number recorded from each topic, which commits with the rows themselves.
received = Table(
    "received",
    history,
    Column("topic", Text, primary_key=True),
    Column("turbine", Text, primary_key=True),
    Column("number", BigInteger),
)
windows = _by_turbine(
    "windows",
    "start",
    Column("revision", Integer),
    *(Column(name, Double) for name in SCADA_COLUMNS + SEA_COLUMNS),
    #: 1, or null in a row from a release that kept no other evidence beside it.
    Column("kept", Integer),
)
measured = _by_turbine(
    "measured",
    "start",
    Column("weld", Text, primary_key=True),
    Column("seconds", Double),
    *(Column(name, LargeBinary) for name in ("damage", "del_mpa", "max_mpa", "min_mpa")),
)
modelled = _by_turbine(
    "modelled",
    "start",
    Column("weld", Text, primary_key=True),
    Column("seconds", Double),
    *(Column(name, LargeBinary) for name in ("damage", "del_mpa")),
)
#: What the twin made of each window.
findings = _by_turbine(
    "findings",
    "start",
    *(Column(name, Text) for name in ("operation", "sensed_by", "axis")),
    *(Column(name, Double) for name in ("frequency_hz", "stopped")),
)
spectra = _by_turbine(
    "spectra", "start", Column("sensor", Text, primary_key=True), Column("density", LargeBinary)
)
assessments = _by_turbine("assessments", "as_of", Column("document", Text))
latest = Table(
    "latest", history, Column("turbine", Text, primary_key=True), Column("document", Text)
)
alerts = _by_turbine(
    "alerts",
    "number",
    Column("time", BigInteger),
    *(Column(name, Text) for name in ("id", "state", "kind", "severity", "message")),
    Column("since", BigInteger),
    #: The evidence is JSON.
    *(Column(name, Text) for name in ("evidence", "action")),
)
Index("alerts_by_time", alerts.c.time)
Index("alerts_by_kind", alerts.c.kind)
_tracked = findings.c.frequency_hz.is_not(None)
Index(
    "findings_tracked",
    *findings.primary_key,
    sqlite_where=_tracked,
    postgresql_where=_tracked,
)
rejected = Table(
    "rejected",
    history,
    Column("key", Text, primary_key=True),
    *(Column(name, Text) for name in ("kind", "stream", "reason", "turbine", "origin", "found")),
    *(Column(name, BigInteger) for name in ("count", "time", "line")),
)
#: Of those, the records that wait for an operator. `retry` is 1 once that has been asked for.
set_aside = Table(
    "set_aside",
    history,
    Column("key", Text, primary_key=True),
    *(Column(name, Text) for name in ("stage", "topic")),
    Column("body", LargeBinary),
    Column("retry", Integer),
)
#: Wave rows, stops, and those SCADA rows that `windows` does not hold as they were logged.
logged = _by_turbine(
    "logged", "start", Column("kind", Text, primary_key=True), Column("body", LargeBinary)
)
#: What the filter read from each window's signals.
readings = _by_turbine("readings", "start", Column("body", LargeBinary))
#: Counted cycles, of up to a day. `booking` is JSON, once a reassessment has changed their use.
cycles = _by_turbine(
    "cycles",
    "start",
    *(Column(name, Text, primary_key=True) for name in ("weld", "source")),
    Column("edition", Integer, primary_key=True),
    Column("body", LargeBinary),
    Column("booking", Text),
)
reassessments = Table(
    "reassessments",
    history,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("document", Text),
)


def stored_columns(connection: Connection, table: Table) -> list[Column[Any]]:
    """Reading does not upgrade a history, so an older one lacks some, or the whole table."""
    inspector = inspect(connection)
    if not inspector.has_table(table.name):
        return []
    names = {column["name"] for column in inspector.get_columns(table.name)}
    return [column for column in table.columns if column.name in names]


def select_all(connection: Connection, table: Table) -> Select[Any] | None:
    """Every column, with null for those that an older history lacks. None if it lacks the table."""
    if not (stored := {column.name for column in stored_columns(connection, table)}):
        return None
    return select(*(c if c.name in stored else null().label(c.name) for c in table.columns))


def upsert(connection: Connection, table: Table, rows: Sequence[dict[str, Any]]) -> None:
    """Write rows, replacing those with the same key, so that writing twice does no harm."""
    if rows:
        connection.execute(_replacing(table, connection.dialect.name), rows)


def _upsert_values(connection: Connection, table: Table, rows: list[tuple[Any, ...]]) -> None:
    """The same for one or more rows that have all of the table's columns, in their order."""
    if connection.dialect.name == "sqlite":
        # SQLAlchemy's handling of each row's values would take longer than SQLite's writing.
        connection.exec_driver_sql(_replacing(table, "sqlite").compile(connection).string, rows)
    else:
        names = table.columns.keys()
        upsert(connection, table, [dict(zip(names, row, strict=True)) for row in rows])


@cache
def _replacing(table: Table, dialect: str) -> Insert:
    statement = (sqlite if dialect == "sqlite" else postgresql).insert(table)
    changes = {c.name: statement.excluded[c.name] for c in table.columns if not c.primary_key}
    return statement.on_conflict_do_update(index_elements=table.primary_key, set_=changes)


def migrate(connection: Connection) -> None:
    """Make the tables, or bring them up to date, within the caller's transaction."""
    from alembic import command, config, util  # Slow to import, and readers never need it.

    settings = config.Config(attributes={"connection": connection})
    folder = str(Path(__file__).with_name("migrations"))
    settings.set_main_option("script_location", folder.replace("%", "%%"))
    try:
        command.upgrade(settings, "head")
    except util.CommandError as error:
        raise InputError(f"A newer windtwin wrote this history ({error}). Upgrade.") from None


def write_rows(connection: Connection, *parts: Rows) -> None:
    """No key may be in two of the parts."""
    for name in dict.fromkeys(name for part in parts for name in part):
        rows = [row for part in parts for row in part.get(name, ())]
        _upsert_values(connection, history.tables[name], rows)
