"""A store's status straight from its file, which takes less time than importing SQLAlchemy."""

import json
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from windtwin.twin.history import Document
from windtwin_services.dashboard.status import listed_status

#: The store's format, and its file.
VERSION, DATABASE = 1, "windtwin.sqlite"


def glance(folder: Path) -> Document | None:
    """None if the store is missing, busy, damaged or old. Its full reader deals with those."""
    if not (folder / DATABASE).is_file():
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
