"""Reading partitions from the offsets that the caller gives, in a consumer group or in none."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata, errors
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from windtwin.core.errors import InputError
from windtwin_services.runtime.deployed.broker import TIMEOUT_MS, Broker
from windtwin_services.runtime.deployed.topics import READS, REPEAT, STAMP, Layout, Shard

_log = logging.getLogger("windtwin")
#: Heartbeats do not excuse a long step, so a batch is kept small.
_MOST_RECORDS = 200
_WAIT_MS = 200
_JOIN_WITHIN_S = 150
#: Blocks of signals trickle in all the time, and a round for each would cost more than its block.
_GATHERED_BYTES = {"ingest": 2**21, "damage": 2**21}


class Record(NamedTuple):
    offset: int
    body: bytes
    #: The deployment that issued it. None if it does not say.
    stamp: str | None = None
    is_repeat: bool = False
    #: Its timestamp, in microseconds. 0 if it has none.
    sent_at: int = 0

    def is_of(self, deployment: str) -> bool:
        """A replica that was frozen during a handover may publish after it, and its numbers could
        pass for the next ones."""
        return self.stamp in (None, deployment)


def _record(fetched: Any) -> Record:
    headers = dict(fetched.headers or ())
    stamp = bytes(headers[STAMP]).decode(errors="replace") if headers.get(STAMP) else None
    sent_at = 1000 * max(fetched.timestamp or 0, 0)
    return Record(fetched.offset, bytes(fetched.value or b""), stamp, REPEAT in headers, sent_at)


def read_log(
    broker: Broker, starts: dict[Shard, int], ends: dict[Shard, int]
) -> Iterator[tuple[Shard, list[Record]]]:
    """What Kafka still holds between them, a few records at a time."""
    starts = {shard: max(first, starts[shard]) for shard, first in broker.starts(starts).items()}
    if not (unread := {broker.partition(s): s for s in starts if starts[s] < ends[s]}):
        return
    options = {"enable_auto_commit": False, "isolation_level": "read_committed"}
    options |= {"auto_offset_reset": "earliest", "max_poll_records": _MOST_RECORDS}
    with closing(KafkaConsumer(**broker.access, **options, fetch_max_wait_ms=50)) as consumer:
        consumer.assign(list(unread))
        for partition, shard in unread.items():
            consumer.seek(partition, starts[shard])
        deadline = time.monotonic() + 6 * TIMEOUT_MS / 1000
        while unread:
            for partition, records in consumer.poll(500).items():
                shard = broker.shard(partition)
                yield shard, [_record(each) for each in records if each.offset < ends[shard]]
                deadline = time.monotonic() + 6 * TIMEOUT_MS / 1000
            for partition in [p for p, s in unread.items() if consumer.position(p) >= ends[s]]:
                consumer.pause(partition)
                del unread[partition]
            if unread and time.monotonic() > deadline:
                raise InputError(f"Kafka does not deliver {min(unread).topic}. Check that it runs.")


class Assignment(NamedTuple):
    #: Rises with every change. What was fetched under an earlier one is void.
    generation: int
    shards: tuple[Shard, ...]


class Feed(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self, broker: Broker, service: str, session_seconds: float, layout: Layout
    ) -> None:
        self._broker = broker
        self._lock = threading.Lock()
        self.assignment, self.has_joined = Assignment(0, ()), False
        self._joining_since: float | None = time.monotonic()
        self._consumer = KafkaConsumer(
            **broker.access,
            group_id=broker.name(service),
            enable_auto_commit=False,
            auto_offset_reset="none",
            allow_auto_create_topics=False,
            isolation_level="read_committed",
            partition_assignment_strategy=[RoundRobinPartitionAssignor],
            session_timeout_ms=round(1000 * session_seconds),
            heartbeat_interval_ms=round(200 * session_seconds),
            max_poll_records=_MOST_RECORDS,
            fetch_max_wait_ms=_WAIT_MS,
            fetch_min_bytes=_GATHERED_BYTES.get(service, 1),
            fetch_max_bytes=16 * 2**20,
            metrics_enabled=False,
        )
        topics = [broker.name(topic) for topic in READS[service] if topic in layout]
        self._consumer.subscribe(topics, listener=self)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=2000)

    # The client calls these on its own thread, where nothing may block.

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        # kafka-python 3.0 forgets a rejoin that new metadata began, if it outlasts one poll. The
        # consumer then has no partitions and no heartbeat, for ever.
        self._consumer._coordinator.request_rejoin()
        self._joining_since = self._joining_since or time.monotonic()
        self._assign(())

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._joining_since, self.has_joined = None, True
        self._assign(assigned)

    def _assign(self, assigned: Iterable[Any]) -> None:
        with self._lock:
            shards = tuple(sorted(map(self._broker.shard, assigned)))
            self.assignment = Assignment(self.assignment.generation + 1, shards)
            for partition in map(self._broker.partition, shards):
                self._consumer.pause(partition)
                # Without a position the client would look for the group's offset.
                self._consumer.seek(partition, 0)

    def seek(self, assignment: Assignment, shard: Shard, offset: int) -> None:
        with self._lock:
            if assignment == self.assignment:
                self._consumer.seek(self._broker.partition(shard), offset)

    def fetch(
        self, assignment: Assignment, wanted: set[Shard], *, wait: bool
    ) -> dict[Shard, tuple[list[Record], int]]:
        """Each wanted partition's new records, and the offset that it has come to."""
        if (since := self._joining_since) and time.monotonic() > since + _JOIN_WITHIN_S:
            raise errors.KafkaTimeoutError("the consumer group does not settle")
        with self._lock:
            if assignment != self.assignment:
                return {}
            for shard in assignment.shards:
                turn = self._consumer.resume if shard in wanted else self._consumer.pause
                turn(self._broker.partition(shard))
        try:
            polled = self._consumer.poll(_WAIT_MS if wait else 0)
            fetched = {shard: self._fetched(shard, polled) for shard in wanted}
        except (errors.KafkaError, KeyError):
            if assignment == self.assignment:
                raise
        return fetched if assignment == self.assignment else {}

    def _fetched(self, shard: Shard, polled: dict[Any, Any]) -> tuple[list[Record], int]:
        partition = self._broker.partition(shard)
        records = [_record(each) for each in polled.get(partition, ())]
        if records:
            return records, records[-1].offset + 1
        # Past the last record lie the markers of a gateway's transactions.
        return records, self._consumer.position(partition, timeout_ms=_WAIT_MS) or 0

    def commit(self, offsets: dict[Shard, int]) -> None:
        """Only for lag monitors, and as evidence that there was state. Redis has the real ones."""
        marks = {
            self._broker.partition(s): OffsetAndMetadata(n, "", -1) for s, n in offsets.items()
        }
        try:
            self._consumer.commit(marks, timeout_ms=2000)
        except errors.KafkaError as error:
            _log.debug("The group's offsets were not committed: %s", error)
