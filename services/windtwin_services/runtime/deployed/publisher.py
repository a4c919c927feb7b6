"""Messages to their topics, with every send checked."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError

from windtwin.core.errors import InputError
from windtwin.core.estimates import Estimate
from windtwin.core.messages import (
    Message,
    Notice,
    Pause,
    Quiet,
    Rejected,
    Scada,
    ScadaSamples,
    SeaState,
    Signals,
    Stop,
    WeldEvent,
    Window,
)
from windtwin.io.events import write_event
from windtwin.io.inbound import blocks_of
from windtwin.twin.results import Alert, Assessment
from windtwin_services.runtime.deployed.broker import TIMEOUT_MS, Broker
from windtwin_services.runtime.deployed.topics import (
    LARGEST_RECORD_BYTES,
    NUMBERED,
    REPEAT,
    STAMP,
    Layout,
    key_for,
    shard_for,
)

_TOPICS: dict[type[Message], str] = {
    Scada: "observations",
    ScadaSamples: "observations",
    Stop: "observations",
    SeaState: "observations",
    Signals: "observations",
    Quiet: "observations",
    WeldEvent: "observations",
    Window: "windows",
    Pause: "windows",
    Estimate: "estimates",
    Notice: "estimates",
    Assessment: "reliability",
    Alert: "alerts",
    Rejected: "rejected",
}
#: The client buffers without a limit, so it is made to finish after this much.
_MOST_UNCONFIRMED_BYTES = 16 * 2**20
#: Longer than the client tries to deliver.
_PATIENCE_S = 4 * TIMEOUT_MS / 1000


class Verbatim(Message):
    """A record that is published again as it was."""

    topic: str
    turbine: str | None
    body: bytes


class Publisher:
    def __init__(self, broker: Broker, layout: Layout, farm_name: str, stamp: str = "") -> None:
        self._stamp = (STAMP, stamp.encode())
        self._broker, self._layout, self._farm_name = broker, layout, farm_name
        self._producer = KafkaProducer(
            **broker.access,
            acks="all",
            enable_idempotence=True,
            allow_auto_create_topics=False,
            batch_size=2**18,
            linger_ms=5,
            max_request_size=LARGEST_RECORD_BYTES,
            max_block_ms=TIMEOUT_MS,
            delivery_timeout_ms=3 * TIMEOUT_MS,
            metrics_enabled=False,
        )
        self._unconfirmed: list[Any] = []
        self._bytes = 0

    def close(self) -> None:
        with suppress(KafkaError):  # What was not confirmed is not saved either.
            self._producer.close(_PATIENCE_S)

    def publish(self, messages: Iterable[Message]) -> list[str]:
        """Returns each record's topic."""
        topics = []
        for message in messages:
            topic = message.topic if isinstance(message, Verbatim) else _TOPICS[type(message)]
            # Behind the window that it repeats, so that the history has that when it compares.
            is_repeat = isinstance(message, Rejected) and message.row is not None
            topic = "windows" if is_repeat else topic
            key = key_for(topic, getattr(message, "turbine", None), self._farm_name)
            for part in blocks_of(message) if isinstance(message, Signals) else [message]:
                body = part.body if isinstance(part, Verbatim) else part.model_dump_json().encode()
                self.send(topic, key, body, is_repeat=is_repeat)
                topics.append(topic)
        return topics

    def enter(self, events: Iterable[WeldEvent]) -> None:
        """It returns once Kafka has them."""
        for event in events:
            self.send("events", event.turbine, write_event(event))
        self.confirm()

    def send(self, topic: str, key: str, body: bytes, *, is_repeat: bool = False) -> None:
        if topic not in self._layout:
            raise InputError(
                f"Kafka has no topic {self._broker.name(topic)}. Create it, or allow that."
            )
        number = shard_for(self._layout, topic, key).number
        headers = [self._stamp] * (topic in NUMBERED) + [(REPEAT, b"")] * is_repeat
        name = self._broker.name(topic)
        future = self._producer.send(name, body, key.encode(), headers, partition=number)
        self._unconfirmed.append(future)
        self._bytes += len(body)
        if self._bytes > _MOST_UNCONFIRMED_BYTES:
            self.confirm()

    def confirm(self) -> None:
        """`flush` would only log a failed send."""
        for future in self._unconfirmed:
            future.get(_PATIENCE_S)
        self._unconfirmed, self._bytes = [], 0
