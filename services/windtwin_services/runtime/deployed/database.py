"""Reaching PostgreSQL."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, Engine, create_engine, inspect, make_url, text
from sqlalchemy.exc import ArgumentError

from windtwin.core.errors import InputError
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.status import legible
from windtwin_services.runtime.settings import Settings, revealed

_SETUP_LOCK = int.from_bytes(b"windtwin") >> 1


def open_database(settings: Settings) -> Engine:
    address = settings.address("database")
    try:
        url = make_url(address).set(drivername="postgresql+psycopg")
    except (ArgumentError, ValueError):
        raise InputError(
            "WINDTWIN_DATABASE cannot be read. Give its password in WINDTWIN_DATABASE_PASSWORD."
        ) from None
    url = url.set(password=revealed(settings.database_password))
    patience = {"connect_timeout": 5, "keepalives_idle": 20, "tcp_user_timeout": 60_000}
    return create_engine(url, connect_args=patience, pool_pre_ping=True, hide_parameters=True)


@contextmanager
def viewing(engine: Engine) -> Iterator[Connection]:
    """One consistent view of the history."""
    with engine.connect().execution_options(isolation_level="REPEATABLE READ") as connection:
        if not inspect(connection).has_table(tables.farms.name):
            raise InputError("The database has no history. Start the dashboard service.")
        with legible():
            yield connection


@contextmanager
def changing(engine: Engine, idle_s: float) -> Iterator[Connection]:
    """One transaction. The server ends it if its process freezes, since it holds locks."""
    with engine.begin() as connection:
        limit = "SELECT set_config('idle_in_transaction_session_timeout', :ms, true)"
        connection.execute(text(limit), {"ms": str(round(1000 * idle_s))})
        yield connection


def set_up(connection: Connection) -> None:
    """One process at a time, until its transaction ends."""
    connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _SETUP_LOCK})
    tables.migrate(connection)
