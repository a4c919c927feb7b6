"""Open alerts to Alertmanager.

Each round sends what is open now, not what has happened, so an outage on either side loses nothing.
An alert first falls due while its turbine's figures are recent by the clock: a replay of old data
pages nobody. From then on it is kept up until the twin resolves it. Alertmanager forgets its alerts
when it restarts, so the twin keeps the list of those that are due: in the store's folder, or in
Redis under `PREFIX:forwarded`.
"""

import json
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.request import proxy_bypass

import httpx
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from windtwin.core.errors import InputError
from windtwin_services.dashboard import queries
from windtwin_services.dashboard.exports import Viewer
from windtwin_services.dashboard.queries import Document
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings, revealed

if TYPE_CHECKING:
    from redis import Redis

_log = logging.getLogger("windtwin")
#: Long, so that a twin that is down does not look like a structure that has recovered.
_STANDS = timedelta(days=7)
#: Alertmanager refuses a silence that has ended by the time it arrives.
_MOMENT = timedelta(seconds=5)
_ROUTE, _SILENCES = "/api/v2/alerts", "/api/v2/silences"
#: Ends the author of each silence that the twin has made.
_THROUGH = " (through windtwin)"
#: These concern the running pipeline, whatever the age of its data.
_ALWAYS_DUE = ("set_aside",)


@contextmanager
def forwarding(settings: Settings, view: Viewer, monitor: Monitor) -> Iterator[None]:
    """On a thread of its own, if an Alertmanager is named."""
    if settings.alertmanager is None:
        yield
        return
    forwarder, done = _Forwarder(settings, view), threading.Event()

    def keep_forwarding() -> None:
        trouble = None
        while not done.is_set():
            try:
                forwarder.forward()
                trouble = None
            except (InputError, SQLAlchemyError):
                trouble = "the history cannot be read"
            except Exception as error:  # Nothing would start this thread again.
                if (cause := _cause(error)) != trouble:
                    _log.warning("Alerts do not reach WINDTWIN_ALERTMANAGER: %s.", cause)
                trouble = cause
            monitor.forwarded(succeeded=trouble is None)
            done.wait(settings.forward_seconds)
        forwarder.close()

    thread = threading.Thread(target=keep_forwarding, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(2)


def _cause(error: Exception) -> str:
    """Without the address, which may hold a password."""
    if isinstance(error, httpx.HTTPStatusError):
        return f"it answers with status {error.response.status_code}"
    return str(error) if isinstance(error, httpx.TransportError) else "it is no Alertmanager"


class _Forwarder:
    def __init__(self, settings: Settings, view: Viewer) -> None:
        self._settings, self._view = settings, view
        address = httpx.URL(settings.address("alertmanager"))
        # httpx sets up every proxy in the environment, and fails on some that it would never use.
        direct = httpx.HTTPTransport() if proxy_bypass(address.host) else None
        self._client = httpx.Client(base_url=address, transport=direct)
        self._due: set[str] = set()
        self._is_kept = self._may_have_silences = True

    def close(self) -> None:
        self._client.close()

    def forward(self) -> None:
        with self._view() as connection:
            status, place = queries.status(connection), _place_for(connection, self._settings)
        alerts = {_occurrence(alert): alert for alert in status["alerts"]}
        since = datetime.now(UTC) - timedelta(hours=self._settings.forward_within_hours)
        self._due |= {key for key, alert in alerts.items() if _falls_due(status, alert, since)}
        try:
            held, now = self._held(status["farm"])
            known = {alert["labels"].get("id") for alert in held}
            self._due |= {key for key, alert in alerts.items() if alert["id"] in known}
        finally:  # What falls due while Alertmanager is down may be old by its return.
            self._remember(place, lambda key: key in alerts or _lies_ahead(status, key))
        due = sorted(self._due & alerts.keys())
        firing = [_firing(status["farm"], alerts[key], now) for key in due]
        standing = [alert["labels"] for alert in firing]
        ended = [_ended(alert) for alert in held if alert["labels"] not in standing]
        try:  # First, or a silenced alert could page someone in between.
            self._mirror_silences(status["farm"], [alerts[key] for key in due], now)
        except httpx.HTTPStatusError as error:
            if self._may_have_silences and any(alerts[key].get("silenced") for key in due):
                _log.warning("Alertmanager takes no silence: %s.", _cause(error))
            self._may_have_silences = False
        if firing or ended:
            # As ASCII, because a message may quote bad data that UTF-8 cannot hold.
            body, kind = json.dumps(firing + ended), {"Content-Type": "application/json"}
            self._client.post(_ROUTE, content=body, headers=kind).raise_for_status()

    def _mirror_silences(self, farm: str, alerts: list[Document], now: datetime) -> None:
        """As Alertmanager's own. To withhold such an alert would tell people that it has ended."""
        wanted = [silence for alert in alerts if (silence := _silence(farm, alert, now))]
        if not (wanted or self._may_have_silences):
            return
        listed = self._client.get(_SILENCES).raise_for_status().json()
        scope = {"windtwin", farm}
        held = {
            _identity(each): each["id"]
            for each in listed
            if each["status"]["state"] != "expired"
            and each["createdBy"].endswith(_THROUGH)
            and scope <= {matcher["value"] for matcher in each["matchers"]}
        }
        for silence in wanted:
            if held.pop(_identity(silence), None) is None:
                self._client.post(_SILENCES, json=silence).raise_for_status()
        for id_ in held.values():
            self._client.delete(f"/api/v2/silence/{id_}").raise_for_status()
        self._may_have_silences = bool(wanted)

    def _held(self, farm: str) -> tuple[list[Document], datetime]:
        """The farm's alerts in Alertmanager, and the time by its clock."""
        answer = self._client.get(_ROUTE, params={"filter": 'source="windtwin"'}).raise_for_status()
        held = [alert for alert in answer.json() if alert["labels"].get("farm") == farm]
        try:
            return held, parsedate_to_datetime(answer.headers["date"]).replace(tzinfo=UTC)
        except (KeyError, ValueError):
            return held, datetime.now(UTC)

    def _remember(self, place: "_File | _Key", may_stand: Callable[[str], bool]) -> None:
        """Joins the kept list with this process's. Forwarding goes on without the kept one."""
        self._due = set(filter(may_stand, self._due))
        try:
            kept = set(place.read().splitlines())
            self._due |= set(filter(may_stand, kept))
            if self._due != kept:
                place.write("".join(f"{key}\n" for key in sorted(self._due)))
            self._is_kept = True
        except OSError as error:
            if self._is_kept:
                _log.warning("The list of forwarded alerts cannot be kept: %s.", error)
            self._is_kept = False


def _occurrence(alert: Document) -> str:
    """One stored line. A replay may raise an earlier alert of the same id, which is not due."""
    return json.dumps({"version": 1, "id": alert["id"], "since": alert.get("since")})


def _lies_ahead(status: Document, key: str) -> bool:
    """A restore withdraws the alerts that came after the backup, and the replay raises them again,
    by when their data may be too old for them to fall due."""
    try:
        id_, since = itemgetter("id", "since")(json.loads(key))
        own = status["turbines"].get(id_.split("/")[1], {}).get("as_of")
        return own is None or datetime.fromisoformat(own) < datetime.fromisoformat(since)
    except (ValueError, LookupError, TypeError, AttributeError):
        return False


def _falls_due(status: Document, alert: Document, since: datetime) -> bool:
    if alert["kind"] in _ALWAYS_DUE:
        return True
    entered_at = (alert.get("evidence") or {}).get("entered_at")
    if (
        entered_at and datetime.fromisoformat(entered_at) >= since
    ):  # A crack is news when it is told.
        return True
    as_of = status["turbines"].get(alert.get("turbine"), {}).get("as_of") or status["as_of"]
    return as_of is not None and datetime.fromisoformat(as_of) >= since


def _firing(farm: str, alert: Document, now: datetime) -> Document:
    # Alertmanager drops an empty label, and the alert would then pass for another.
    labels = {key: alert[key] for key in ("id", "turbine", "severity") if alert.get(key)}
    return {
        "labels": {"alertname": alert["kind"], "source": "windtwin", "farm": farm, **labels},
        "annotations": {
            "summary": alert.get("message") or "",
            "action": alert.get("action") or "",
            "evidence": json.dumps(alert.get("evidence")),
            "since": alert.get("since") or "",
        },
        "startsAt": now.isoformat(),
        "endsAt": (now + _STANDS).isoformat(),
    }


def _silence(farm: str, alert: Document, now: datetime) -> Document | None:
    silenced = alert.get("silenced")
    if not silenced or (end := datetime.fromisoformat(silenced["until"])) <= now + _MOMENT:
        return None
    labels = {"source": "windtwin", "farm": farm, "id": alert["id"], "severity": alert["severity"]}
    return {
        "matchers": [{"name": k, "value": value, "isRegex": False} for k, value in labels.items()],
        "startsAt": now.isoformat(),
        "endsAt": end.replace(microsecond=0).isoformat(),
        "createdBy": silenced["entered_by"] + _THROUGH,
        "comment": silenced["comment"] or "No reason was given.",
    }


def _identity(silence: Document) -> tuple[frozenset[str], datetime]:
    values = frozenset(matcher["value"] for matcher in silence["matchers"])
    return values, datetime.fromisoformat(silence["endsAt"])


def _ended(held: Document) -> Document:
    """Alertmanager keeps the later of two ends, unless the new one is past by its own clock.

    Its stamp of the last renewal always is. It keeps the start that it has, if that is earlier.
    """
    notes = held.get("annotations") or {}
    return {"labels": held["labels"], "annotations": notes, "endsAt": held["updatedAt"]}


@dataclass(frozen=True)
class _File:
    path: Path

    def read(self) -> str:
        return self.path.read_text("ascii", "replace") if self.path.exists() else ""

    def write(self, text: str) -> None:
        draft = self.path.with_suffix(".new")
        with draft.open("w", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)


@dataclass(frozen=True)
class _Key:
    settings: Settings

    def read(self) -> str:
        with self._connected() as (redis, key):
            found = redis.get(key)
        return found.decode("ascii", "replace") if isinstance(found, bytes) else ""

    def write(self, text: str) -> None:
        with self._connected() as (redis, key):
            redis.set(key, text)

    @contextmanager
    def _connected(self) -> Iterator[tuple["Redis", str]]:
        from redis import Redis, RedisError  # Slow to import, and `serve` never needs it.
        from redis.backoff import NoBackoff
        from redis.retry import Retry

        address, password = self.settings.address("redis"), revealed(self.settings.redis_password)
        patience = {"socket_timeout": 2, "socket_connect_timeout": 2}
        try:
            with Redis.from_url(
                address, password=password, retry=Retry(NoBackoff(), 0), **patience
            ) as redis:
                yield redis, f"{self.settings.prefix}:forwarded"
        except RedisError as error:
            raise OSError(f"Redis fails with {type(error).__name__}") from None


def _place_for(history: Connection, settings: Settings) -> _File | _Key:
    """Not in the history itself, to which only the stages write."""
    if history.dialect.name == "sqlite":
        return _File(Path(history.engine.url.database or "").with_name("forwarded.jsonl"))
    return _Key(settings)
