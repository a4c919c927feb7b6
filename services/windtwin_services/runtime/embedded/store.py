"""The store: one SQLite file, in which state, history and progress commit together."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import (
    Boolean,
    Column,
    Connection,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    delete,
    insert,
    inspect,
    select,
)

from windtwin.core.errors import InputError
from windtwin.twin.history import Rows
from windtwin_services.dashboard.rows import read_rows
from windtwin_services.dashboard.status import legible
from windtwin_services.dashboard.tables import farms, migrate, upsert, write_rows
from windtwin_services.runtime.embedded import DATABASE, IN_TRANSIT_VERSION, VERSION
from windtwin_services.runtime.embedded.store_file import (
    RESTORE,
    connected,
    drop_checksum,
    locked,
    write_ahead,
)

_runtime = MetaData()
_notes = Table("notes", _runtime, Column("name", Text, primary_key=True), Column("value", Text))
_states = Table(
    "states",
    _runtime,
    Column("stage", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("state", LargeBinary),
)
#: Messages that a stage had issued, and the history or (if `is_new`) the next stage had not taken.
_in_transit = Table(
    "in_transit",
    _runtime,
    Column("position", Integer, primary_key=True),
    Column("topic", Text),
    Column("body", LargeBinary),
    Column("is_new", Boolean),
)


def read_note(connection: Connection, name: str) -> Any:
    value = connection.scalar(select(_notes.c.value).where(_notes.c.name == name))
    return None if value is None else json.loads(value)


def write_note(connection: Connection, name: str, value: Any) -> None:
    upsert(connection, _notes, [{"name": name, "value": json.dumps(value)}])


def read_state(connection: Connection, stage: str, key: str) -> bytes | None:
    query = select(_states.c.state).where(_states.c.stage == stage, _states.c.key == key)
    return connection.scalar(query)


def read_states(connection: Connection, stage: str) -> dict[str, bytes]:
    rows = connection.execute(select(_states).where(_states.c.stage == stage))
    return {row.key: row.state for row in rows}


def write_states(connection: Connection, stage: str, states: dict[str, bytes]) -> None:
    """An empty one is deleted."""
    rows = [{"stage": stage, "key": key, "state": state} for key, state in states.items() if state]
    upsert(connection, _states, rows)
    if gone := [(stage, key) for key, state in states.items() if not state]:
        connection.exec_driver_sql("DELETE FROM states WHERE stage = ? AND key = ?", gone)


def state_keys(connection: Connection, stage: str) -> list[str]:
    return list(connection.scalars(select(_states.c.key).where(_states.c.stage == stage)))


def replace_states(connection: Connection, states: dict[str, dict[str, bytes]]) -> None:
    """All that the store has, by stage."""
    connection.execute(delete(_states))
    for stage, frames in states.items():
        write_states(connection, stage, frames)


@dataclass(frozen=True)
class Writer:
    """An open store, as the library's `Pipeline` uses one."""

    connection: Connection

    def read_state(self, stage: str, key: str) -> bytes | None:
        return read_state(self.connection, stage, key)

    def write_states(self, stage: str, frames: dict[str, bytes]) -> None:
        write_states(self.connection, stage, frames)

    def write_history(self, *parts: Rows) -> None:
        write_rows(self.connection, *parts)

    def read_rows(self, table: str, turbine: str, start: int, end: int) -> list[tuple[Any, ...]]:
        return read_rows(self.connection, table, turbine, start, end)


def add_in_transit(connection: Connection, topic: str, body: bytes, is_new: bool) -> None:
    write_note(connection, "version", IN_TRANSIT_VERSION)
    _in_transit.create(connection, checkfirst=True)
    connection.execute(insert(_in_transit), {"topic": topic, "body": body, "is_new": is_new})


def has_in_transit(connection: Connection) -> bool:
    return bool(read_note(connection, "version") == IN_TRANSIT_VERSION)


def in_transit(connection: Connection, topic: str) -> Iterator[list[tuple[bytes, bool]]]:
    """In their order, a few at a time."""
    rows, last = _in_transit.c, 0
    query = select(_in_transit).where(rows.topic == topic).order_by(rows.position).limit(200)
    while has_in_transit(connection) and (
        chunk := connection.execute(query.where(rows.position > last)).all()
    ):
        yield [(row.body, row.is_new) for row in chunk]
        last = chunk[-1].position


def forget_in_transit(connection: Connection) -> None:
    _in_transit.drop(connection)
    write_note(connection, "version", VERSION)


class NoStoreError(InputError):
    pass


@contextmanager
def reading(folder: Path) -> Iterator[Connection]:
    """One consistent view of an existing store."""
    with _existing(folder, "BEGIN") as connection, legible():
        yield connection


@contextmanager
def changing(folder: Path) -> Iterator[Connection]:
    """One short transaction, beside the twin that has the store."""
    drop_checksum(folder)
    with _existing(folder, "BEGIN IMMEDIATE") as connection, legible():
        yield connection
        connection.commit()


@contextmanager
def _existing(folder: Path, begin: str) -> Iterator[Connection]:
    missing = NoStoreError(
        f"{folder} holds no store. Check the path, or make one with 'windtwin run'."
    )
    if not (folder / DATABASE).is_file():
        raise missing
    with connected(folder / DATABASE, begin) as connection:
        _check_version(connection, folder)
        if not inspect(connection).has_table(farms.name):  # Its first run has not committed.
            raise missing
        yield connection


@contextmanager
def writing(folder: Path) -> Iterator[Connection]:
    """The store, made if need be, for this process alone. Only what is committed stays."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be made a store ({error.strerror}). Give a folder you can write to."
        ) from None
    with locked(folder):
        drop_checksum(folder)
        if not (folder / DATABASE).exists():
            _create(folder)
        with connected(folder / DATABASE, "BEGIN IMMEDIATE") as connection, write_ahead(connection):
            _check_version(connection, folder)
            migrate(connection)
            yield connection


def _create(folder: Path) -> None:
    """Under another name, so that a store's file is never empty unless it has been cut."""
    draft = folder / f"{DATABASE}.new"
    for stale in (*folder.glob(f"{DATABASE}-*"), *folder.glob(f"{draft.name}*")):
        stale.unlink()
    with connected(draft, "BEGIN") as connection:
        _runtime.create_all(connection, [_notes, _states])
        write_note(connection, "version", VERSION)
        connection.commit()
    draft.rename(folder / DATABASE)


def _check_version(connection: Connection, folder: Path) -> None:
    if not inspect(connection).has_table(_notes.name):
        raise InputError(f"{folder / DATABASE} is no store, or a damaged one. {RESTORE}")
    with legible():
        version = read_note(connection, "version")
    if version not in (VERSION, IN_TRANSIT_VERSION):
        raise InputError(
            f"{folder} is a store of format {version}, and this windtwin reads up to format "
            f"{IN_TRANSIT_VERSION}. Upgrade windtwin."
        )


def copy_store(folder: Path, target: Path) -> None:
    """As it is at one instant, even while a twin writes it."""
    with reading(folder) as connection:
        target.mkdir(parents=True)
        source: Any = connection.connection.driver_connection
        with closing(sqlite3.connect(target / DATABASE)) as copy:
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
