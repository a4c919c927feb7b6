"""The store: one SQLite file, in which state, history and progress commit together."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import (
    URL,
    Column,
    Connection,
    LargeBinary,
    MetaData,
    NullPool,
    Table,
    Text,
    create_engine,
    event,
    inspect,
    select,
)
from sqlalchemy.exc import DatabaseError

from windtwin.core.errors import InputError
from windtwin.twin.history import Rows
from windtwin_services.dashboard.tables import migrate, upsert, write_rows
from windtwin_services.runtime.embedded import DATABASE, VERSION

_runtime = MetaData()
_notes = Table("notes", _runtime, Column("name", Text, primary_key=True), Column("value", Text))
_states = Table(
    "states",
    _runtime,
    Column("stage", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("state", LargeBinary),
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


class NoStoreError(InputError):
    pass


@contextmanager
def reading(folder: Path) -> Iterator[Connection]:
    """One consistent view of an existing store."""
    missing = NoStoreError(
        f"{folder} holds no store. Check the path, or make one with 'windtwin run'."
    )
    if not (folder / DATABASE).is_file():
        raise missing
    with _connected(folder) as connection:
        if not _is_set_up(connection, folder):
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
    with _locked(folder), _connected(folder) as connection:
        if not _is_set_up(connection, folder):
            _runtime.create_all(connection)
            write_note(connection, "version", VERSION)
        migrate(connection)
        yield connection


def _is_set_up(connection: Connection, folder: Path) -> bool:
    if not inspect(connection).has_table(_notes.name):
        return False
    if (version := read_note(connection, "version")) != VERSION:
        raise InputError(
            f"{folder} is a store of format {version}, and this windtwin reads format {VERSION}. "
            "Upgrade windtwin."
        )
    return True


@contextmanager
def _connected(folder: Path) -> Iterator[Connection]:
    # The driver would start transactions late, and never for reads or for creating tables.
    engine = create_engine(
        URL.create("sqlite", database=str(folder / DATABASE)),
        poolclass=NullPool,
        connect_args={"isolation_level": None, "timeout": 60},
    )
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    try:
        with engine.connect() as connection:
            yield connection
    except DatabaseError as error:
        raise InputError(
            f"The store {folder / DATABASE} cannot be used: {error.orig}. Check the disk and the "
            "file's permissions, or restore the file from a copy."
        ) from None


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """SQLite's own file lock works on every system, and dies with its process."""
    try:
        lock = sqlite3.connect(folder / "windtwin.lock", timeout=0, isolation_level=None)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        mend = (
            "Another run is using it, or it is being served: wait for that to end."
            if busy
            else "Check its permissions."
        )
        raise InputError(f"The store {folder} cannot be locked. {mend}") from None
    with closing(lock):
        yield
