"""Reaching Kafka, and what can be asked of it outside a consumer group."""

import math
import socket
import ssl
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec

from windtwin.core.errors import InputError
from windtwin_services.runtime.deployed.topics import (
    LARGEST_RECORD_BYTES,
    PLANS,
    READS,
    Layout,
    Shard,
    Topic,
)
from windtwin_services.runtime.settings import Settings, revealed

TIMEOUT_MS = 10_000
_FORBIDDEN = (
    errors.TopicAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.PolicyViolationError,
)


class Broker:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        #: What every client needs to connect.
        self.access = _access(settings)
        try:
            self._admin = KafkaAdminClient(**self.access)
        except errors.KafkaTimeoutError:
            raise errors.KafkaConnectionError(_why_unreachable(self.access)) from None

    def close(self) -> None:
        self._admin.close()

    def name(self, short: str) -> str:
        """Of a topic, or of a service's consumer group."""
        return f"{self._settings.prefix}.{short}"

    def partition(self, shard: Shard) -> TopicPartition:
        return TopicPartition(self.name(shard.topic), shard.number)

    def shard(self, partition: TopicPartition) -> Shard:
        return Shard(partition.topic.removeprefix(self.name("")), partition.partition)

    def layout(self) -> Layout:
        """The topics that exist. It asks for all, since to name one may create it."""
        names = {self.name(topic): topic for topic in PLANS}
        return {
            names[found["name"]]: Topic(str(found.get("topic_id")), len(found["partitions"]))
            for found in self._admin.describe_topics()
            if found["name"] in names and found["partitions"]
        }

    def make_topics(self) -> Layout:
        """Those that the operator has made are taken as they are."""
        existing, settings = self.layout(), self._settings
        # By Kafka's default a lone replica confirms a send, which is then lost with that broker.
        copies = settings.replication or 0
        majority = {"min.insync.replicas": str(copies // 2 + 1)} if copies > 2 else {}
        missing = {
            self.name(topic): {
                "num_partitions": settings.partitions if plan.by_turbine else 1,
                "replication_factor": settings.replication or -1,
                "configs": {
                    "cleanup.policy": "delete",
                    "retention.ms": str(plan.retention_days * 86_400_000),
                    "max.message.bytes": str(LARGEST_RECORD_BYTES),
                    **majority,
                },
            }
            for topic, plan in PLANS.items()
            if topic not in existing
        }
        if missing:
            for result in self._admin.create_topics(missing, raise_errors=False)["topics"]:
                error = errors.for_code(result["error_code"])
                # A client of release 0.2 may have been given rights to the other topics alone.
                if result["name"] == self.name("events") and error in _FORBIDDEN:
                    del missing[result["name"]]
                elif error not in (errors.NoError, errors.TopicAlreadyExistsError):
                    raise error(f"{result['name']}: {result.get('error_message')}")
        if missing:
            self._admin.wait_for_topics(list(missing), TIMEOUT_MS)
        if missing.keys() - set(map(self.name, layout := self.layout())):
            raise errors.LeaderNotAvailableError("the new topics are not ready")
        return layout

    def starts(self, shards: Iterable[Shard]) -> dict[Shard, int]:
        return self._offsets(shards, OffsetSpec.EARLIEST)

    def ends(self, shards: Iterable[Shard]) -> dict[Shard, int]:
        """Up to the first open transaction, which is as far as a service reads."""
        return self._offsets(shards, OffsetSpec.LATEST)

    def first_since(self, shards: Iterable[Shard], time_s: float) -> dict[Shard, int]:
        """The first offset with a timestamp from then on, or else the end."""
        ends = self.ends(shards)
        found = self._offsets(ends, max(round(1000 * time_s), 0))
        return {shard: end if found[shard] < 0 else found[shard] for shard, end in ends.items()}

    def retention_s(self, topic: str) -> float:
        """Infinite too where this client may not ask."""
        resource = ConfigResource(ConfigResourceType.TOPIC, self.name(topic), ["retention.ms"])
        try:
            found = self._admin.describe_configs([resource], config_filter="all")
            kept_ms = int(found["topic"][self.name(topic)]["retention.ms"]["value"])
        except (errors.AuthorizationError, KeyError):
            return math.inf
        return kept_ms / 1000 if kept_ms >= 0 else math.inf

    def _offsets(self, shards: Iterable[Shard], which: Any) -> dict[Shard, int]:
        asked = {self.partition(shard): which for shard in shards}
        ask = partial(self._admin.list_partition_offsets, asked, "read_committed")
        found = _patiently(ask) if asked else {}
        return {self.shard(partition): found[partition].offset for partition in asked}

    def has_committed(self) -> bool:
        groups = self._ask_of_groups(self._admin.list_group_offsets)
        return any(entry.offset > 0 for group in groups.values() for entry in group.values())

    def running(self) -> list[str]:
        """The services that have a member in their group."""
        groups = self._ask_of_groups(self._admin.describe_groups)
        return [service for service in READS if groups[self.name(service)]["members"]]

    def _ask_of_groups(self, question: Callable[[list[str]], Any]) -> Any:
        return _patiently(lambda: question([self.name(service) for service in READS]))


def _patiently(ask: Callable[[], Any]) -> Any:
    """A new broker's group coordinator and a new topic's leader take a moment."""
    deadline = time.monotonic() + TIMEOUT_MS / 1000
    while True:
        try:
            return ask()
        except errors.BrokerResponseError as error:
            if not isinstance(error, errors.RetriableError) or time.monotonic() > deadline:
                raise
            time.sleep(0.25)


def _access(settings: Settings) -> dict[str, Any]:
    access = {
        "bootstrap_servers": settings.address("kafka").replace(" ", "").split(","),
        "client_id": "windtwin",
        "security_protocol": settings.kafka_security,
        "bootstrap_timeout_ms": TIMEOUT_MS,
        "request_timeout_ms": TIMEOUT_MS,
        "reconnect_backoff_max_ms": 1000,
    }
    if "SASL" in settings.kafka_security:
        access["sasl_mechanism"] = settings.kafka_mechanism
        access["sasl_plain_username"] = settings.kafka_user
        access["sasl_plain_password"] = revealed(settings.kafka_password)
    if "SSL" in settings.kafka_security:
        access["ssl_context"] = settings.tls("kafka")
    return access


def _why_unreachable(access: dict[str, Any]) -> str:
    """The client gives the same time-out for a broker that is down and for a wrong password."""
    address = access["bootstrap_servers"][0]
    host, _, port = address.rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=2) as connection:
            if context := access.get("ssl_context"):
                context.wrap_socket(connection, server_hostname=host.strip("[]")).close()
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"The certificate of Kafka at {address} is not trusted: {error.verify_message}. "
            "Check WINDTWIN_KAFKA_CA, and the broker's name in WINDTWIN_KAFKA."
        ) from None
    except (OSError, OverflowError) as error:
        return f"{address} does not answer: {error}"
    return (
        f"{address} answers, but does not let this client in. Unless it is still starting, check "
        "WINDTWIN_KAFKA_SECURITY and the user, password or certificate"
    )
