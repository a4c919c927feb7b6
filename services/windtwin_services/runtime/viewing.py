"""Which history is read: a store's, or a deployment's.

The status is first asked for in plain SQL, which takes less time than importing SQLAlchemy.
"""

import json
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from windtwin.core.errors import InputError
from windtwin.twin.history import Document
from windtwin_services.dashboard.status import listed_status
from windtwin_services.runtime.embedded import DATABASE, VERSION

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from windtwin_services.dashboard.exports import Viewer


def status_in(store: Path | None) -> Document:
    if document := (_glance_at_database() if store is None else glance_at_store(store)):
        return document
    from windtwin_services.dashboard import queries

    with viewer(store)() as connection:
        return queries.status(connection)


def viewer(store: Path | None, address: str | None = None) -> "Viewer":
    """Without a store, the database at `address` or else the one in the settings."""
    if store is not None:
        from windtwin_services.runtime.embedded.store import reading

        return partial(reading, store)
    from windtwin_services.runtime.deployed.database import open_database, viewing
    from windtwin_services.runtime.deployed.outages import explained
    from windtwin_services.runtime.settings import read_settings

    settings = read_settings(database=address) if address else read_settings()
    if settings.database is None:
        raise InputError("Give --store DIR, or set WINDTWIN_DATABASE to read a deployment.")
    engine = open_database(settings)

    @contextmanager
    def view() -> Iterator["Connection"]:
        with explained(), viewing(engine) as connection:
            yield connection

    return view


@contextmanager
def changer(store: Path | None) -> Iterator["Connection"]:
    """One short transaction on the history."""
    if store is not None:
        from windtwin_services.runtime.embedded.store import changing

        with changing(store) as connection:
            yield connection
        return
    from windtwin_services.runtime.deployed.editing import changing_history

    with viewer(None)() as view, changing_history(view.engine) as connection:
        yield connection


def check_states(folder: Path) -> None:
    """Each frame's checksum. The status comes from the history, which would not show the loss."""
    import zstandard

    with closing(sqlite3.connect(folder / DATABASE, timeout=60)) as file:
        whose = "the store"
        try:
            for stage, key, frame in file.execute("SELECT stage, key, state FROM states"):
                whose = f"{key.split(chr(9))[-1]} in the {stage} stage"
                is_new = frame.startswith(zstandard.FRAME_HEADER)
                (zstandard.decompress if is_new else zlib.decompress)(frame)
        except (sqlite3.Error, zlib.error, zstandard.ZstdError, TypeError, AttributeError):
            raise InputError(
                f"The state of {whose} is damaged, so the twin cannot go on from these figures. "
                "See 'windtwin verify', and restore a backup."
            ) from None


def glance_at_store(folder: Path) -> Document | None:
    """None if the store is missing, busy, damaged or old. Its full reader deals with those."""
    if not (folder / DATABASE).is_file() or not (folder / DATABASE).stat().st_size:
        return None
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(folder / DATABASE, timeout=0, isolation_level=None)) as file,
    ):
        file.execute("BEGIN")
        versions = file.execute("SELECT value FROM notes WHERE name = 'version'").fetchall()
        if versions == [(json.dumps(VERSION),)]:
            return listed_status(file.execute)
    return None


#: libpq and SQLAlchemy read these alike, but not a password with a bare / or @ in it.
_PLAIN_ADDRESS = re.compile(r"postgres(?:ql)?(?:\+psycopg)?(://(?:[^/@?]*@)?[^@]*)")


def _glance_at_database() -> Document | None:
    """None if the database is not set, out of reach, empty or old. Its full reader says which."""
    import psycopg

    from windtwin_services.runtime.settings import read_settings, revealed

    settings = read_settings()
    if not (address := _PLAIN_ADDRESS.fullmatch((revealed(settings.database) or "").strip())):
        return None
    url, password = f"postgresql{address[1]}", revealed(settings.database_password)
    with (
        suppress(psycopg.Error),
        psycopg.connect(url, password=password, connect_timeout=2) as connection,
    ):
        connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        return listed_status(connection.execute)
    return None
