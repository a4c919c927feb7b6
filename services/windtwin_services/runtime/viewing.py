"""Which history is read: a store's, or a deployment's."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from windtwin.core.errors import InputError
from windtwin.twin.history import Document

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from windtwin_services.dashboard.exports import Viewer


def status_in(store: Path | None) -> Document:
    if document := _glance(store):
        return document
    from windtwin_services.dashboard import queries

    with viewer(store)() as connection:
        return queries.status(connection)


def _glance(store: Path | None) -> Document | None:
    if store is not None:
        from windtwin_services.runtime.embedded.glance import glance as at_store

        return at_store(store)
    from windtwin_services.runtime.deployed.glance import glance
    from windtwin_services.runtime.settings import read_settings

    return glance(read_settings())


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
