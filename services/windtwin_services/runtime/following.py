"""Subscribing to alerts: first the last message of each that is open, and then every change."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from operator import itemgetter

from kafka import KafkaConsumer
from pydantic import ValidationError

from windtwin.core.errors import InputError
from windtwin.twin.results import Alert
from windtwin_services.dashboard.queries import Document
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.outages import explained
from windtwin_services.runtime.deployed.topics import shards_of
from windtwin_services.runtime.settings import Settings

_POLL_S = 1.0
#: More changes than this of one turbine, between two polls, lose their oldest.
_LOOK_BACK = 10_000
_FOLLOWING = "Following the alerts. Press Ctrl-C to stop."


def from_kafka(settings: Settings, note: Callable[[str], None]) -> Iterator[Document]:
    """In no consumer group, so it takes nothing from anyone else."""
    with explained(), closing(Broker(settings)) as broker:
        if "alerts" not in (layout := broker.layout()):
            topic = broker.name("alerts")
            raise InputError(f"Kafka has no topic {topic}. Start a service, or check the prefix.")
        shards = shards_of(layout, ("alerts",))
        ends = {broker.partition(shard): end for shard, end in broker.ends(shards).items()}
        options = {"enable_auto_commit": False, "auto_offset_reset": "earliest"}
        with closing(KafkaConsumer(**broker.access, **options)) as consumer:
            consumer.assign(list(ends))
            sequence, latest = _Sequence(), dict[tuple[str, str], Document]()
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                latest |= {(a["turbine"], a["id"]): a for a in _poll(consumer, sequence)}
            yield from (alert for alert in latest.values() if alert["state"] == "firing")
            note(_FOLLOWING)
            while True:
                yield from _poll(consumer, sequence)


def _poll(consumer: KafkaConsumer, sequence: "_Sequence") -> Iterator[Document]:
    for records in consumer.poll(round(1000 * _POLL_S)).values():
        for record in records:
            with suppress(ValidationError):  # The dashboard records those as rejected.
                alert = Alert.model_validate_json(record.value or b"")
                if sequence.is_news(alert):
                    yield alert.model_dump(mode="json")


class _Sequence:
    """Drops what came before. Numbers alone would not do, since release 0.2 set them back
    in a restore, and the topic is kept for a year."""

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._standing: dict[tuple[str, str], Alert] = {}

    def is_news(self, alert: Alert) -> bool:
        key, digest = (alert.turbine, alert.id), hash(alert.model_dump_json())
        standing = self._standing.get(key)
        # A send that failed comes after its successors, and they come again to put it right.
        if digest in self._seen and (standing is None or standing.number >= alert.number):
            return False
        self._seen.add(digest)
        self._standing[key] = alert
        return True


def from_history(read: Callable[..., Document], note: Callable[[str], None]) -> Iterator[Document]:
    """A history that stops answering is waited for."""
    listed = read(0)
    last, answering = listed["numbers"], True
    firing = {alert["id"]: alert["turbine"] for alert in listed["open"]}
    for id_, turbine in firing.items():
        changes = read(_LOOK_BACK, None, id_)["changes"]
        yield from [c for c in _in_order(changes) if c["number"] <= last.get(turbine, 0)][-1:]
    note(_FOLLOWING)
    while True:
        time.sleep(_POLL_S)
        try:
            for change in _news(read, last, firing):
                last[change["turbine"]] = change["number"]
                firing[change["id"]] = change["turbine"]
                if change["state"] == "resolved":
                    del firing[change["id"]]
                yield change
            answering = True
        except InputError as error:
            if answering:
                note(f"Waiting: {error}")
            answering = False


def _news(
    read: Callable[..., Document], last: dict[str, int], firing: dict[str, str]
) -> list[Document]:
    numbers, changes = read(0)["numbers"], list[Document]()
    for turbine, number in numbers.items():
        if number > last.get(turbine, 0):
            changes += read(_LOOK_BACK, turbine)["changes"]
    # A reassessment or a restore may leave a turbine without results, and end its alerts.
    for id_ in (id_ for id_, turbine in firing.items() if turbine not in numbers):
        changes += read(_LOOK_BACK, None, id_)["changes"]
    return [c for c in _in_order(changes) if c["number"] > last.get(c["turbine"], 0)]


def _in_order(changes: list[Document]) -> list[Document]:
    return sorted(changes, key=itemgetter("turbine", "number"))
