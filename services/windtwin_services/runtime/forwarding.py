"""Open alerts to Alertmanager.

Each round sends what is open now, not what has happened, so an outage on either side loses nothing.
An alert is first sent only while its turbine's figures are recent by the clock: a replay of old
data pages nobody. Once Alertmanager has it, it is kept up until the twin resolves it.
"""

import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import httpx
from sqlalchemy.exc import SQLAlchemyError

from windtwin.core.errors import InputError
from windtwin_services.dashboard import queries
from windtwin_services.dashboard.exports import Viewer
from windtwin_services.dashboard.queries import Document
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings

_log = logging.getLogger("windtwin")
#: Long, so that a twin that is down does not look like a structure that has recovered.
_STANDS = timedelta(days=7)
_ROUTE = "/api/v2/alerts"


@contextmanager
def forwarding(settings: Settings, view: Viewer, monitor: Monitor) -> Iterator[None]:
    """On a thread of its own, if an Alertmanager is named."""
    if settings.alertmanager is None:
        yield
        return
    client, done = httpx.Client(base_url=settings.address("alertmanager")), threading.Event()

    def keep_forwarding() -> None:
        trouble = None
        while not done.is_set():
            try:
                with view() as connection:
                    status = queries.status(connection)
                forward(client, status, timedelta(hours=settings.forward_within_hours))
                trouble = None
            except (InputError, SQLAlchemyError):
                trouble = "the history cannot be read"
            except (httpx.HTTPError, ValueError, LookupError, TypeError) as error:
                if (cause := _cause(error)) != trouble:
                    _log.warning("Alerts do not reach WINDTWIN_ALERTMANAGER: %s.", cause)
                trouble = cause
            monitor.forwarded(succeeded=trouble is None)
            done.wait(settings.forward_seconds)

    threading.Thread(target=keep_forwarding, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _cause(error: Exception) -> str:
    """Without the address, which may hold a password."""
    if isinstance(error, httpx.HTTPStatusError):
        return f"it answers with status {error.response.status_code}"
    return str(error) if isinstance(error, httpx.TransportError) else "it is no Alertmanager"


def forward(client: httpx.Client, status: Document, recent: timedelta) -> None:
    now = datetime.now(UTC)
    held = client.get(_ROUTE, params={"filter": 'source="windtwin"'}).raise_for_status().json()
    held = [alert for alert in held if alert["labels"].get("farm") == status["farm"]]
    known = {alert["labels"].get("id") for alert in held}
    firing = [
        _posted(status["farm"], alert) | {"endsAt": (now + _STANDS).isoformat()}
        for alert in status["alerts"]
        if alert["id"] in known or _figures_time(status, alert) >= now - recent
    ]
    standing = [alert["labels"] for alert in firing]
    ended = [
        {key: alert[key] for key in ("labels", "annotations", "startsAt")}
        | {"endsAt": max(now, datetime.fromisoformat(alert["startsAt"])).isoformat()}
        for alert in held
        if alert["labels"] not in standing
    ]
    if firing or ended:
        starting = [alert | {"startsAt": now.isoformat()} for alert in firing]
        client.post(_ROUTE, json=starting + ended).raise_for_status()


def _figures_time(status: Document, alert: Document) -> datetime:
    return datetime.fromisoformat(status["turbines"][alert["turbine"]]["as_of"])


def _posted(farm: str, alert: Document) -> Document:
    labels = {key: alert[key] for key in ("id", "turbine", "severity")}
    return {
        "labels": {"alertname": alert["kind"], "source": "windtwin", "farm": farm, **labels},
        "annotations": {
            "summary": alert["message"],
            "action": alert["action"],
            "evidence": json.dumps(alert["evidence"]),
            "since": alert["since"] or "",
        },
    }
