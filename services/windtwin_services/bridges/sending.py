"""Files to Kafka or to a served twin, in time order, as a gateway would send them."""

from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any

import httpx

from windtwin.core.errors import InputError
from windtwin.core.messages import (
    Rejected,
    Rows,
    Scada,
    ScadaSamples,
    SeaState,
    Signals,
    Stop,
    WeldEvent,
    message_of,
)
from windtwin.core.quantities import SENSORS
from windtwin.core.time import DAY
from windtwin.farm.assets import Farm
from windtwin.io.events import MOST_EVENTS
from windtwin.io.farm_file.loading import load_farm
from windtwin.io.inbound import (
    LARGEST_BYTES,
    blocks_of,
    write_block,
    write_row,
    write_rows,
    write_stop,
)
from windtwin.twin.feeding import Listener, Spooled, ingest_files
from windtwin.twin.replay import groups_of
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.publisher import Publisher
from windtwin_services.runtime.intake import MOST_MESSAGES, Receipt
from windtwin_services.runtime.settings import Settings, revealed
from windtwin_services.runtime.spool import Spool

#: A longer message is posted alone, so that no list outgrows a request.
_LISTED_BYTES = 4096


class UnavailableError(InputError):
    """Waiting may mend it."""


class Served:
    """A client of `windtwin serve`."""

    def __init__(self, settings: Settings, url: str) -> None:
        token = revealed(settings.api_token)
        headers = {b"Authorization": f"Bearer {token}".encode()} if token else {}
        try:
            self._client = httpx.Client(base_url=url, headers=headers, timeout=600)
        except httpx.InvalidURL:
            raise InputError("--url cannot be read. Give one like http://127.0.0.1:8000.") from None
        self._name = self._client.base_url.copy_with(userinfo=b"")
        self._waiting: dict[str, list[bytes]] = {"waves": [], "scada": []}
        self._bytes = 0
        self.rows = Counter[str]()

    def close(self) -> None:
        self._client.close()

    def ask(
        self, method: str, route: str, content: bytes | None = None, **options: Any
    ) -> httpx.Response:
        try:
            response = self._client.request(method, route, content=content, **options)
        except httpx.HTTPError as error:
            is_misspelt = isinstance(error, httpx.UnsupportedProtocol)
            raise (InputError if is_misspelt else UnavailableError)(
                f"{self._name} does not answer: {error}. Check --url, and that the twin is served."
            ) from None
        if response.status_code == 401:
            raise InputError(f"{self._name} needs its token. Set WINDTWIN_API_TOKEN.")
        is_json = response.headers.get("content-type") == "application/json"
        if "json" in options and is_json and response.status_code in (404, 422, 503):
            raise (UnavailableError if response.is_server_error else InputError)(
                response.json()["detail"]
            )
        if response.status_code not in (200, 422) or not is_json:
            raise (UnavailableError if response.is_server_error else InputError)(
                f"{self._name} answers {route} with status {response.status_code}. "
                "Give the address of 'windtwin serve'. A deployment takes data through Kafka."
            )
        return response

    def check_farm(self, name: str) -> None:
        """Another farm may have a T01 too, and the first value for a time stands for ever."""
        if (served := self.ask("GET", "/api/overview").json().get("farm")) != name:
            raise InputError(f"{self._name} serves the farm '{served}', not '{name}'. Check --url.")

    def alert_list(self, limit: int, turbine: str | None = None, id_: str | None = None) -> Any:
        asked = {"limit": limit, "turbine": turbine, "id": id_}
        query = httpx.QueryParams({name: v for name, v in asked.items() if v is not None})
        return self.ask("GET", f"/api/alerts?{query}").json()

    def enter(self, events: Sequence[WeldEvent]) -> None:
        for first in range(0, len(events), MOST_EVENTS):
            self.ask(
                "POST", "/api/events", json=[*map(message_of, events[first : first + MOST_EVENTS])]
            )
        self.rows["used"] += len(events)

    def send(self, topic: str, key: str, body: bytes) -> None:
        if topic == "signals" or len(body) > _LISTED_BYTES or body.startswith(BOM_UTF8):
            self.confirm()
            self._post(topic, body)
            return
        self._waiting[topic].append(body)
        self._bytes += len(body)
        if len(self._waiting[topic]) >= MOST_MESSAGES or self._bytes > LARGEST_BYTES / 2:
            self.confirm()

    def send_unreadable(self, topic: str, body: bytes) -> None:
        """For the twin to record. In a list it would spoil its neighbours."""
        if body.removeprefix(BOM_UTF8).lstrip().startswith(b"["):
            body = b"[" + body + b"]"  # A list is no message, here as on Kafka.
        if len(body) <= LARGEST_BYTES:
            self._post(topic, body)

    def confirm(self) -> None:
        for topic, bodies in self._waiting.items():
            if bodies:
                self._post(topic, b"[" + b",".join(bodies) + b"]")
                bodies.clear()
        self._bytes = 0

    def _post(self, topic: str, body: bytes) -> None:
        response = self.ask("POST", f"/api/ingest/{topic}", body)
        self.rows.update(dict(Receipt.model_validate_json(response.content).rows))


def send(
    settings: Settings,
    farm_path: Path,
    paths: Sequence[Path],
    listener: Listener,
    *,
    turbine: str | None = None,
    start: int | None = None,
    url: str | None = None,
) -> dict[str, Any]:
    """Every file is read to its end first, so a bad one sends nothing."""
    farm = load_farm(farm_path)
    with closing(Outlet(settings, farm, url)) as outlet, closing(Spool()) as spool:
        read, rejected = ingest_files(
            farm, paths, spool.add, listener, turbine=turbine, start=start
        )
        rows = {"sent": read - rejected, "rejected": rejected}
        return {"version": 1, "farm": farm.name, "rows": rows} | outlet.send(spool, listener)


class Outlet:
    """Kafka, or the twin that is served at `url`. A call returns once all is acknowledged."""

    def __init__(self, settings: Settings, farm: Farm, url: str | None) -> None:
        self._farm = farm
        with ExitStack() as stack:
            self._server = Served(settings, url) if url else Broker(settings)
            stack.callback(self._server.close)
            if isinstance(self._server, Served):
                self._server.check_farm(farm.name)
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    @cached_property
    def _publisher(self) -> Publisher | Served:
        if isinstance(self._server, Served):
            return self._server
        publisher = Publisher(self._server, self._server.make_topics(), self._farm.name)
        return self._stack.enter_context(closing(publisher))

    def send(self, spool: Spool, listener: Listener) -> dict[str, Any]:
        """Returns the messages by topic, and what a served twin made of their rows."""
        publisher = self._publisher
        if isinstance(publisher, Served):
            publisher.rows.clear()
            messages = _send_in_order(self._farm, spool, publisher, listener)
            return {"messages": dict(messages), "received": dict(publisher.rows)}
        for rejections in spool.rejections():
            publisher.publish(rejections)
            publisher.confirm()
        return {"messages": dict(_send_in_order(self._farm, spool, publisher, listener))}

    def pass_on(self, messages: Iterable[tuple[str, bytes, Rows | Rejected]]) -> None:
        """A gateway's messages as they came: each with its topic, and what it was read as."""
        publisher = self._publisher
        for topic, body, content in messages:
            if isinstance(content, Rows):
                asset = self._farm.asset_named(content.turbine)
                publisher.send(topic, asset.id if asset else self._farm.name, body)
            elif isinstance(publisher, Served):
                publisher.send_unreadable(topic, body)
            else:
                publisher.publish([content])
        publisher.confirm()


def _send_in_order(
    farm: Farm, spool: Spool, publisher: Publisher | Served, listener: Listener
) -> Counter[str]:
    """Ingest can pace only what the broker has, so no topic may get far ahead in the client."""
    messages, done, total = Counter[str](), 0, len(spool)
    confirm_at, stride = 0, min(DAY, farm.lateness // 4)
    for group, count in groups_of(spool.in_order()):
        if (time := group[0].time) >= confirm_at:
            publisher.confirm()
            confirm_at = time + stride
        if isinstance(group[0], Signals):
            confirm_at = time + 1
        for topic, key, body in _records(farm, group):
            publisher.send(topic, key, body)
            messages[topic] += 1
        done += count
        listener.progress("Sending", done / total)
    publisher.confirm()
    if spool.events:  # Last, since they bring the twin's time up to their dates.
        publisher.enter(spool.events)
        messages["events"] = len(spool.events)
    return messages


def _records(farm: Farm, group: list[Spooled]) -> Iterator[tuple[str, str, bytes]]:
    for observation in group:
        match observation:
            case Scada():
                yield "scada", observation.turbine, write_row(observation)
            case ScadaSamples():
                yield from (("scada", observation.turbine, row) for row in write_rows(observation))
            case Stop():
                yield "scada", observation.turbine, write_stop(observation)
            case SeaState() if observation.turbine == group[0].turbine:  # Ingest copies it anew.
                yield "waves", farm.name, write_row(observation)
            case Signals():
                sensors = farm.assets[observation.turbine].sensors
                units = {name: SENSORS[sensors[name].kind].unit for name in observation.channels}
                for block in blocks_of(observation):
                    yield "signals", block.turbine, write_block(block, units)
