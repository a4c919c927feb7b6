"""The status, in plain SQL. `windtwin status` then need not wait for SQLAlchemy to be imported."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from windtwin.core.errors import InputError
from windtwin.twin.history import Document, listed_alerts, status_document

#: Runs a query on the history.
Query = Callable[[str], Iterable[Sequence[Any]]]


class _EarlierReleaseError(Exception):
    pass


def farm_of(query: Query) -> tuple[str, Document]:
    if not (rows := list(query("SELECT name, document FROM farms"))):
        raise InputError("The history is empty. Start the dashboard service, which fills it.")
    ((name, document),) = rows
    return name, json.loads(document)


def status_of(query: Query, open_in: Callable[[Document], list[Document]]) -> Document:
    """`open_in` gives an assessment's open alerts."""
    name, farm = farm_of(query)
    stored = {id_: json.loads(text) for id_, text in query("SELECT turbine, document FROM latest")}
    ((count,),) = query("""SELECT sum("count") FROM rejected WHERE kind = 'rejected'""")
    alerts = [alert for assessment in stored.values() for alert in open_in(assessment)]
    return status_document(name, farm, stored, int(count or 0), alerts)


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
