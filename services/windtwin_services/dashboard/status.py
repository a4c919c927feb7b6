"""The status, in plain SQL. `windtwin status` then need not wait for SQLAlchemy to be imported."""

import json
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from windtwin.core.errors import InputError
from windtwin.core.time import iso_or_none
from windtwin.twin.history import Document, listed_alerts, set_aside_alert, status_document

#: Runs a query on the history.
Query = Callable[[str], Iterable[Sequence[Any]]]


class _EarlierReleaseError(Exception):
    pass


class GarbledError(InputError):
    pass


@contextmanager
def legible() -> Iterator[None]:
    """For code that takes the history's rows apart."""
    try:
        yield
    except InputError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        OverflowError,
        struct.error,
    ) as error:
        raise GarbledError(
            f"A row of the history cannot be read ({type(error).__name__}: {str(error)[:100]}). "
            "'windtwin verify' checks a store. Restore a backup if it is damaged."
        ) from error


@legible()
def farm_of(query: Query) -> tuple[str, Document]:
    if not (rows := list(query("SELECT name, document FROM farms"))):
        raise InputError("The history is empty. Start the dashboard service, which fills it.")
    ((name, document),) = rows
    return name, json.loads(document)


@legible()
def status_of(query: Query, open_in: Callable[[Document], list[Document]]) -> Document:
    """`open_in` gives an assessment's open alerts."""
    name, farm = farm_of(query)
    stored = {id_: json.loads(text) for id_, text in query("SELECT turbine, document FROM latest")}
    ((count,),) = query("""SELECT sum("count") FROM rejected WHERE kind = 'rejected'""")
    alerts = [alert for assessment in stored.values() for alert in open_in(assessment)]
    alerts += set_aside_alerts(query, farm)
    return status_document(name, farm, stored, int(count or 0), alerts)


def set_aside_alerts(query: Query, farm: Document) -> list[Document]:
    formats = farm.get("provenance", {}).get("versions", {}).get("formats", {})
    if int(formats.get("history") or 0) < 4:  # Such a history has no table for them.
        return []
    rows = query(
        "SELECT turbine, count(*), min(reason), min(time) FROM rejected "
        "WHERE key IN (SELECT key FROM set_aside) GROUP BY turbine"
    )
    return [
        set_aside_alert(turbine, count, reason, iso_or_none(first))
        for turbine, count, reason, first in rows
        if turbine in farm["turbines"]
    ]


def listed_status(query: Query) -> Document | None:
    """None if an assessment is from a release that did not list its open alerts."""

    def open_in(assessment: Document) -> list[Document]:
        if (listed := listed_alerts(assessment)) is None:
            raise _EarlierReleaseError
        return listed

    try:
        return status_of(query, open_in)
    except _EarlierReleaseError:
        return None
