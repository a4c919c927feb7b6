"""A deployment's status straight from PostgreSQL, in less time than importing SQLAlchemy takes."""

import re
from contextlib import suppress

import psycopg

from windtwin.twin.history import Document
from windtwin_services.dashboard.status import listed_status
from windtwin_services.runtime.settings import Settings, revealed

#: libpq and SQLAlchemy read these alike, but not a password with a bare / or @ in it.
_PLAIN_ADDRESS = re.compile(r"postgres(?:ql)?(?:\+psycopg)?(://(?:[^/@?]*@)?[^@]*)")


def glance(settings: Settings) -> Document | None:
    """None if the database is not set, out of reach, empty or old. Its full reader says which."""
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
