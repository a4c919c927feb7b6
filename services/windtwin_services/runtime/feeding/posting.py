"""Files to a served twin, in time order."""

from codecs import BOM_UTF8
from collections import Counter
from typing import Any

import httpx

from windtwin.core.errors import InputError
from windtwin.io.inbound import LARGEST_BYTES
from windtwin_services.runtime.intake import MOST_MESSAGES, Receipt
from windtwin_services.runtime.settings import Settings, revealed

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

    def ask(self, method: str, route: str, content: bytes | None = None) -> httpx.Response:
        try:
            response = self._client.request(method, route, content=content)
        except httpx.HTTPError as error:
            is_misspelt = isinstance(error, httpx.UnsupportedProtocol)
            raise (InputError if is_misspelt else UnavailableError)(
                f"{self._name} does not answer: {error}. Check --url, and that the twin is served."
            ) from None
        if response.status_code == 401:
            raise InputError(f"{self._name} needs its token. Set WINDTWIN_API_TOKEN.")
        is_json = response.headers.get("content-type") == "application/json"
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
