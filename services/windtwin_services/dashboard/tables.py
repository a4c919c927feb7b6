"""The tables of history. This is a stored format: a change needs a step under `migrations`.

Times are microseconds since 1970 UTC. The library's `history` says what the rows hold, and
`packing` how some of them are stored. Read those through `rows`.
"""

from collections import defaultdict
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
    bindparam,
    delete,
    inspect,
    null,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

from windtwin.core.errors import InputError
from windtwin.twin.assessment_log import Entry, continued
from windtwin.twin.history import COLUMNS, SCADA_COLUMNS, SEA_COLUMNS, Rows
from windtwin_services.dashboard.packing import as_single, pack_modelled
from windtwin_services.dashboard.spectrum_packing import pack_spectra, quantised, unpack_spectra
from windtwin_services.dashboard.status import legible

_Rows = list[tuple[Any, ...]]

#: In one look-up.
_MOST_KEYS = 200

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
#: The damage is float64. The other arrays are float32, or float64 from before revision 6.
measured = _by_turbine(
    "measured",
    "start",
    Column("weld", Text, primary_key=True),
    Column("seconds", Double),
    *(Column(name, LargeBinary) for name in ("damage", "del_mpa", "max_mpa", "min_mpa")),
)
#: Only from before revision 6. Later windows have these figures in `findings`.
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
    Column("modelled", LargeBinary),
)
#: Where each weld's figures lie in a `findings.modelled` that begins with this key.
layouts = Table(
    "layouts",
    history,
    Column("key", LargeBinary, primary_key=True),
    Column("weld", Text, primary_key=True),
    Column("headings", Integer),
    Column("seconds", Double),
    *(Column(name, Integer) for name in ("damage_at", "damage_count", "del_count")),
)
#: For a day, the mean modelled damage in those of its windows that have no figure of their own.
thinned = _by_turbine(
    "thinned", "start", Column("weld", Text, primary_key=True), Column("damage", LargeBinary)
)
#: Only from before revision 6.
spectra = _by_turbine(
    "spectra", "start", Column("sensor", Text, primary_key=True), Column("density", LargeBinary)
)
#: All of a window's in one row, since a row's key and index take half as much as a spectrum.
packed_spectra = _by_turbine("packed_spectra", "start", Column("body", LargeBinary))
#: `provisional` is 1 for a turbine's newest two, which may give way to later ones.
assessments = _by_turbine(
    "assessments", "as_of", Column("document", Text), Column("provisional", Integer)
)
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
#: Every inspection, repair, correction and withdrawal that has been entered. `body` is JSON.
events = Table(
    "events",
    history,
    *(Column(name, Text, primary_key=True) for name in ("turbine", "key")),
    Column("id", Text),
    Column("entered_at", BigInteger),
    Column("body", Text),
)
#: Acknowledgements, comments and silences. `number` is the turbine's last alert number at the time.
responses = Table(
    "responses",
    history,
    Column("key", Text, primary_key=True),
    *(Column(name, Text) for name in ("turbine", "alert", "kind", "entered_by", "comment")),
    *(Column(name, BigInteger) for name in ("entered_at", "until", "number")),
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


def _upsert_values(
    connection: Connection, table: Table, rows: _Rows, names: tuple[str, ...] | None = None
) -> None:
    """The same for rows that have the columns `names`, or else all, in the table's order."""
    if not rows:
        return
    statement = _replacing(table, connection.dialect.name, names)
    names = names or tuple(table.columns.keys())
    if connection.dialect.name == "sqlite":
        # SQLAlchemy's handling of each row's values would take longer than SQLite's writing.
        connection.exec_driver_sql(_for_sqlite(statement, names), rows)
    else:
        connection.execute(statement, [dict(zip(names, row, strict=True)) for row in rows])


@cache
def _replacing(table: Table, dialect: str, names: tuple[str, ...] | None = None) -> Insert:
    statement = (sqlite if dialect == "sqlite" else postgresql).insert(table)
    # An update of a layout would make all writers take turns, and an event keeps its first entry.
    if table in (layouts, events):
        return statement.on_conflict_do_nothing()
    given = [c for c in table.columns if not c.primary_key and (not names or c.name in names)]
    changes = {c.name: statement.excluded[c.name] for c in given}
    return statement.on_conflict_do_update(index_elements=table.primary_key, set_=changes)


@cache
def _for_sqlite(statement: Insert, names: tuple[str, ...]) -> str:
    return statement.compile(dialect=sqlite.dialect(), column_keys=names).string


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
    """No key may be in two of the parts, and a window's rows of `modelled` come all together."""
    rows: Rows = defaultdict(list)
    for part in parts:
        for name, own in part.items():
            rows[name] += own
    _write_findings(connection, rows.pop("findings", []), rows.pop("modelled", []))
    _write_assessments(connection, rows.pop("assessments", []))
    _write_spectra(connection, rows.pop("spectra", []))
    rows["measured"] = [(*row[:5], *map(as_single, row[5:])) for row in rows["measured"]]
    for name, own in rows.items():
        _upsert_values(connection, history.tables[name], own)


@legible()
def _write_spectra(connection: Connection, rows: _Rows) -> None:
    """Those that a window's revision lacks still stand."""
    by_window: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    for turbine, start, sensor, density in rows:
        by_window[turbine, start][sensor] = quantised(density)
    keys, stored = list(by_window), packed_spectra.c
    for first in range(0, len(keys), _MOST_KEYS):
        turbines, starts = map(set, zip(*keys[first : first + _MOST_KEYS], strict=True))
        query = select(packed_spectra).where(stored.turbine.in_(turbines), stored.start.in_(starts))
        for turbine, start, body in connection.execute(query):
            if newer := by_window.get((turbine, start)):
                by_window[turbine, start] = unpack_spectra(body) | newer
    packed = [(*key, pack_spectra(own)) for key, own in by_window.items()]
    _upsert_values(connection, packed_spectra, packed)


def _write_findings(connection: Connection, found: _Rows, by_weld: _Rows) -> None:
    by_window, figures, used = defaultdict(list), {}, {}
    for row in by_weld:
        by_window[row[:2]].append(row)
    for key, welds in by_window.items():
        figures[key], layout = pack_modelled(welds)
        used[layout[0].key] = layout
    _upsert_values(connection, layouts, [place for key in sorted(used) for place in used[key]])
    whole, bare = [], []
    for row in found:
        if packed := figures.pop(row[:2], None):
            whole.append((*row, packed))
        else:
            bare.append(row)
    _upsert_values(connection, findings, whole)
    # Either half of a row leaves the other as it is.
    _upsert_values(connection, findings, bare, COLUMNS["findings"])
    alone = [(*key, packed) for key, packed in figures.items()]
    _upsert_values(connection, findings, alone, ("turbine", "start", "modelled"))


_OWN = assessments.c.turbine == bindparam("turbine")
_LOG_END = select(*assessments.c[1:]).where(_OWN, assessments.c.as_of < bindparam("as_of"))
_LOG_END = _LOG_END.order_by(assessments.c.as_of.desc()).limit(3)
_GIVE_WAY = delete(assessments).where(_OWN, assessments.c.as_of == bindparam("as_of"))


def _write_assessments(connection: Connection, rows: _Rows) -> None:
    runs: dict[str, list[list[tuple[int, str]]]] = defaultdict(list)
    for turbine, as_of, document in rows:
        # A turbine's time falls back when a clock that was ahead has been overruled.
        if not runs[turbine] or as_of < runs[turbine][-1][-1][0]:
            runs[turbine].append([])
        runs[turbine][-1].append((as_of, document))
    for turbine, run in ((turbine, run) for turbine, own in runs.items() for run in own):
        stored = connection.execute(_LOG_END, {"turbine": turbine, "as_of": run[0][0]}).all()
        before = [Entry(as_of, text, bool(mark)) for as_of, text, mark in reversed(stored)]
        after = continued(before, run)
        # One of the run may take the place of a stored row, and then give way itself.
        gone = {entry[0] for entry in (*before, *run)} - {entry.as_of for entry in after}
        if gone:
            connection.execute(_GIVE_WAY, [{"turbine": turbine, "as_of": time} for time in gone])
        new = (entry for entry in after if entry not in before)
        values = [(turbine, as_of, text, int(mark) or None) for as_of, text, mark in new]
        _upsert_values(connection, assessments, values)
