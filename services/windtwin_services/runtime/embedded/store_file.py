"""The store's SQLite file: its connections, its locks, and a backup's checksum."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, NullPool, create_engine, event
from sqlalchemy.exc import DatabaseError, OperationalError

from windtwin.core.errors import InputError
from windtwin_services.runtime.embedded import DATABASE

CHECKSUM = f"{DATABASE}.sha256"
_PATIENCE_S = 60
RESTORE = "Replace its whole folder with a backup."


@contextmanager
def write_ahead(connection: Connection) -> Iterator[None]:
    """With its log, no reader holds up the writer. Without it, a store at rest is one file that
    can be read on a read-only disk."""
    file: Any = connection.connection.driver_connection
    # Each commit also goes into the file itself, unless a reader still needs the old pages.
    for setting in (
        "journal_mode = WAL",
        "wal_autocheckpoint = 1",
        "journal_size_limit = 16777216",
    ):
        file.execute(f"PRAGMA {setting}").fetchall()
    try:
        yield
    finally:
        with suppress(sqlite3.Error, DatabaseError):
            connection.rollback()
            file.execute("PRAGMA busy_timeout = 500")
            file.execute("PRAGMA journal_mode = DELETE").fetchall()


def begin_unless_busy(connection: Connection) -> bool:
    """Waits a second for another program that writes."""
    file: Any = connection.connection.driver_connection
    file.execute("PRAGMA busy_timeout = 1000")
    try:
        connection.begin()
    except OperationalError as error:
        if not _is_busy(error.orig):
            raise
        return False
    return True


def _is_busy(error: Any) -> bool:
    return bool(getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY)


@contextmanager
def connected(path: Path, begin: str) -> Iterator[Connection]:
    if path.exists() and not path.stat().st_size:  # SQLite would take it for a new one.
        raise InputError(
            f"{path} has been cut to 0 bytes, and to go on would forget all damage so far. "
            f"{RESTORE} If it never held results, delete it."
        )
    # The driver would start transactions late, and never for reads or for creating tables.
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        poolclass=NullPool,
        connect_args={"isolation_level": None, "timeout": _PATIENCE_S},
    )
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    try:
        with engine.connect() as connection:
            yield connection
    except (DatabaseError, sqlite3.DatabaseError) as error:
        cause = getattr(error, "orig", error)
        if _is_busy(cause):
            raise InputError(
                f"Another program has held the store {path} for {_PATIENCE_S} s. The store is "
                "sound: end that program's query or transaction, and try again."
            ) from None
        raise InputError(
            f"The store {path} cannot be used: {cause}. Check the disk and the file's "
            f"permissions. If the file is damaged: {RESTORE}"
        ) from None


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def move_with_checksum(folder: Path, target: Path) -> None:
    """SQLite has none, so a flipped bit in a number would pass. `sha256sum -c` reads this one."""
    with (target / CHECKSUM).open("w") as file:
        file.write(f"{_digest(folder / DATABASE)}  {DATABASE}\n")
        file.flush()
        os.fsync(file.fileno())
    (folder / DATABASE).rename(target / DATABASE)


def check_checksum(folder: Path) -> bool:
    """False if there is none, as in a store that a twin has written."""
    if not (folder / CHECKSUM).exists():
        return False
    if (folder / CHECKSUM).read_bytes()[:64] != _digest(folder / DATABASE).encode():
        raise InputError(f"{folder} has changed since it was backed up. Use another backup.")
    return True


def drop_checksum(folder: Path) -> None:
    if check_checksum(folder):
        (folder / CHECKSUM).unlink()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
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
