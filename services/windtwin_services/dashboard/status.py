"""The status, in plain SQL. `windtwin status` then need not wait for SQLAlchemy to be imported."""

import json
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import Any

from windtwin.core.errors import InputError

Document = dict[str, Any]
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
    times = [turbine["as_of"] for turbine in stored.values() if turbine["as_of"] is not None]
    ((count,),) = query("""SELECT sum("count") FROM rejected WHERE kind = 'rejected'""")
    alerts = [alert for assessment in stored.values() for alert in open_in(assessment)]
    return {
        "version": 1,
        "farm": name,
        "simulated": farm["simulated"],
        "as_of": max(times, default=None),
        "target_annual_pf": farm["target_annual_pf"],
        "rejected": int(count or 0),
        "turbines": {id_: entry_of(stored[id_]) for id_ in farm["turbines"] if id_ in stored},
        "alerts": sorted(alerts, key=itemgetter("id")),
    }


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


def listed_alerts(assessment: Document) -> list[Document] | None:
    """Its open alerts. None from a release that did not list them."""
    if assessment.get("alerts") is None:
        return None
    return [alert | {"turbine": assessment["turbine"]} for alert in assessment["alerts"]]


def entry_of(assessment: Document) -> Document:
    return {
        k: value for k, value in assessment.items() if k not in ("version", "turbine", "alerts")
    }
