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
    alerts = with_responses(query, farm, alerts + set_aside_alerts(query, farm))
    return status_document(name, farm, stored, int(count or 0), alerts)


def revision_of(farm: Document) -> int:
    """The history's. Reading does not upgrade it, so it may lack the later tables."""
    return int(
        farm.get("provenance", {}).get("versions", {}).get("formats", {}).get("history") or 0
    )


#: The first revision with the tables `events` and `responses`.
WITH_EVENTS = 7
#: Of responses, with whether their alert has since ended, and since been sent as critical.
RESPONSES = """
    SELECT alert, turbine, kind, entered_by, entered_at, comment, until,
        EXISTS ({later} state = 'resolved'), EXISTS ({later} severity = 'critical')
    FROM responses ORDER BY entered_at, key
""".format(
    later="SELECT 1 FROM alerts WHERE alerts.turbine = responses.turbine "
    "AND alerts.number > responses.number AND alerts.id = responses.alert AND"
)


def responses_of(query: Query, farm: Document) -> Iterator[Document]:
    """Oldest first. One holds until its alert ends, or becomes graver."""
    rows = query(RESPONSES) if revision_of(farm) >= WITH_EVENTS else ()
    for alert, turbine, kind, by, at, comment, until, has_ended, has_risen in rows:
        yield {
            "id": alert,
            "turbine": turbine,
            "kind": kind,
            "entered_by": by,
            "entered_at": iso_or_none(at),
            "comment": comment,
            "until": iso_or_none(until),
            "lapsed": "resolved" if has_ended else "escalated" if has_risen else None,
        }


def with_responses(query: Query, farm: Document, alerts: list[Document]) -> list[Document]:
    """Only an alert that has had any gets the keys for them. No clock is read, so a silence may
    have run out."""
    added: dict[str, Document] = {}
    for response in responses_of(query, farm) if alerts else ():
        if response["lapsed"] == "resolved":
            continue
        fresh: Document = {"acknowledged": None, "silenced": None, "responses": []}
        own = added.setdefault(response["id"], fresh)
        own["responses"].append(response)
        if response["kind"] == "acknowledge" and not response["lapsed"]:
            own["acknowledged"] = response
        elif response["kind"] in ("silence", "unsilence") and not response["lapsed"]:
            own["silenced"] = response if response["until"] else None
    return [alert | added.get(alert["id"], {}) for alert in alerts]


def set_aside_alerts(query: Query, farm: Document) -> list[Document]:
    if revision_of(farm) < 4:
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
