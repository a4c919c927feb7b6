"""`windtwin verify`: whether a store or a backup is whole, so that a twin could go on from it."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from sqlalchemy import BigInteger, Connection, Double, Integer, LargeBinary, Text, text

from windtwin.core.errors import InputError
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage.state import DamageState
from windtwin.twin.history import Document
from windtwin.twin.reliability.state import ReliabilityState
from windtwin.twin.states import decode, owner_of
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.packing import KEY_BYTES
from windtwin_services.dashboard.spectrum_packing import unpack_spectra
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.store_file import check_checksum
from windtwin_services.runtime.records import READERS

_KINDS: dict[str, Any] = {
    "damage": DamageState,
    "assimilation": AssimilationState,
    "reliability": ReliabilityState,
}
_STORED_AS = {Text: "text", BigInteger: "integer", Integer: "integer", Double: "real"}
_STORED_AS |= {LargeBinary: "blob"}
_UNLIKE_ITS_LAYOUT = f"""length(modelled) IS NOT (
    SELECT max(damage_at + 4 * (damage_count + del_count)) FROM layouts
    WHERE key = substr(modelled, 1, {KEY_BYTES}))"""
_IMPOSSIBLE_PLACE = f"""(headings % damage_count + headings % max(del_count, 1)) IS NOT 0
    OR (damage_at >= {KEY_BYTES}) IS NOT 1"""


def verify(folder: Path) -> Document:
    """Raises the first few faults."""
    has_checksum = check_checksum(folder)
    with store.reading(folder) as connection:
        faults = list(_file_faults(connection))
        faults = faults or [*_state_faults(connection), *_history_faults(connection)]
        if faults:
            more = f" There are {len(faults) - 5:,} more faults." * (len(faults) > 5)
            raise InputError(f"{folder} is not sound. {' '.join(faults[:5])}{more}")
        status = queries.status(connection)
    return {
        "version": 1,
        "farm": status["farm"],
        "as_of": status["as_of"],
        "checksum": has_checksum,
    }


def _file_faults(connection: Connection) -> Iterator[str]:
    found = connection.exec_driver_sql("PRAGMA integrity_check(5)").scalars().all()
    return (f"SQLite finds: {' '.join(line.split())}." for line in found if line != "ok")


def _state_faults(connection: Connection) -> Iterator[str]:
    """One state at a time, with each of its pages."""
    rows = connection.exec_driver_sql("SELECT stage, key FROM states").all()
    stored = {(stage, key) for stage, key in rows}
    wanted = {(stage, owner_of(key)) for stage, key in stored}
    wanted |= {
        ("damage", t) for t in connection.scalars(text("SELECT DISTINCT turbine FROM windows"))
    }
    for turbine in connection.scalars(text("SELECT turbine FROM latest")):
        wanted |= {("damage", turbine), ("assimilation", turbine)}
        wanted.add(("reliability", queries.farm_record(connection)[0]))
    if store.read_note(connection, "basis") is None:
        yield "The record of its farm file is missing."
    for stage, key in sorted(wanted):
        if (stage, key) not in stored or stage not in _KINDS:
            yield f"The {stage} state of {key} is missing."
            continue
        try:
            state = decode(_KINDS[stage], key, partial(store.read_state, connection, stage))
            list(state.pages.peek_all() if state.pages is not None else ())
        except InputError as error:
            yield str(error)
    for topic, reader in READERS.items():
        try:
            for chunk in store.in_transit(connection, topic):
                for body, _ in chunk:
                    reader.validate_json(body)
        except ValidationError:
            yield f"A message of {topic} that was in transit cannot be read."


def _history_faults(connection: Connection) -> Iterator[str]:
    """SQLite lets any column hold anything."""
    headings = len(queries.farm_record(connection)[1]["headings_deg"])
    for table in tables.history.sorted_tables:
        tests = []
        for column in tables.stored_columns(connection, table):
            name, kind = f'"{column.name}"', _STORED_AS[type(column.type)]
            tests.append(f"typeof({name}) NOT IN ('null', '{kind}')")
            if column.name in ("document", "evidence"):
                is_object = f"json_valid({name}) AND substr({name}, 1, 1) = '{{'"
                tests.append(f"({name} IS NOT NULL AND NOT ({is_object}))")
            elif kind == "blob" and table in (tables.measured, tables.modelled, tables.thinned):
                single = 4 if table is tables.measured and column.name != "damage" else 8
                tests.append(f"length({name}) NOT IN ({single * headings}, {8 * headings})")
            elif column is tables.findings.c.modelled:
                tests.append(_UNLIKE_ITS_LAYOUT)
            elif column is tables.layouts.c.headings:
                tests.append(_IMPOSSIBLE_PLACE)
            elif column is tables.packed_spectra.c.body:
                file: Any = connection.connection.driver_connection
                file.create_function("are_spectra", 1, _are_spectra)
                tests.append("NOT are_spectra(body)")
        query = f"SELECT count(*) FROM {table.name} WHERE {' OR '.join(tests)}"
        if tests and (count := connection.exec_driver_sql(query).scalar()):
            yield f"The history's table {table.name} has {count:,} garbled row{'s' * (count > 1)}."


def _are_spectra(packed: Any) -> bool:
    try:
        unpack_spectra(packed)
    except (ValueError, TypeError):
        return False
    return True
