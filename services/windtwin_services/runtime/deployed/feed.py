"""A consumer group's partitions, read from the offsets that the caller gives."""

import logging
import threading
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata, errors
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.topics import READS, Shard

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


class Assignment(NamedTuple):
    #: Rises with every change. What was fetched under an earlier one is void.
    generation: int
    shards: tuple[Shard, ...]


class Feed(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, broker: Broker, service: str, session_seconds: float) -> None:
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
        self._consumer.subscribe([broker.name(topic) for topic in READS[service]], listener=self)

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
        records = [Record(r.offset, bytes(r.value or b"")) for r in polled.get(partition, ())]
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
