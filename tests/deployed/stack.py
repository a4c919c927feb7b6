"""A deployment under test: its own topics, keys and database, and its services as processes."""

import json
import os
import time
import uuid
from collections import defaultdict
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec
from prometheus_client.parser import text_string_to_metric_families

from deployed import forking
from deployed.servers import PASSWORD, Kafka, Postgres, Redis, free_port, wait_for
from support import windtwin, write
from windtwin_services.cli.app import main

SERVICES = ("ingest", "damage", "assimilation", "reliability", "dashboard")


class Servers(NamedTuple):
    kafka: Kafka
    redis: Redis
    postgres: Postgres


class Replica:
    def __init__(self, service, program, farm, environment, log):
        self.service, self.port, self._log = service, free_port(), log
        arguments = "service", service, farm, "--port", self.port
        self.process = forking.start(program, arguments, environment, log)

    def log(self):
        return self._log.read_text()

    def get(self, path, **headers):
        request = Request(f"http://127.0.0.1:{self.port}{path}", headers=headers)
        try:
            with build_opener(ProxyHandler({})).open(request, timeout=30) as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [sample for family in families for sample in family.samples]
        return [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]

    def check_running(self):
        assert self.process.poll() is None, self.log()[-3000:]

    def is_ready(self):
        self.check_running()
        return self.get("/readyz")[0] == 200

    def last_words(self):
        """Of a service that must stop by itself."""
        assert self.process.wait(90) == 1, self.log()
        last = json.loads(self.log().splitlines()[-1])
        assert "exception" not in last, last["exception"]
        return last["message"]


class Stack:
    def __init__(self, servers, folder, farm):
        self.servers, self.folder, self.farm = servers, Path(folder), farm
        self.prefix, self.replicas = f"t{uuid.uuid4().hex[:8]}", []
        servers.postgres.execute(f"CREATE DATABASE {self.prefix}")
        password = str(write(self.folder / "password", PASSWORD + "\n"))
        self.environment = {
            "WINDTWIN_KAFKA": servers.kafka.address,
            "WINDTWIN_REDIS": f"redis://127.0.0.1:{servers.redis.port}",
            "WINDTWIN_DATABASE": servers.postgres.url(self.prefix),
            "WINDTWIN_REDIS_PASSWORD_FILE": password,
            "WINDTWIN_DATABASE_PASSWORD_FILE": password,
            "WINDTWIN_PREFIX": self.prefix,
            "WINDTWIN_PARTITIONS": "3",
            "WINDTWIN_QUIET_SECONDS": "1",
            "WINDTWIN_SESSION_SECONDS": "4",
        }
        self.admin = AdminClient(servers.kafka.client())
        options = {"enable.idempotence": True, "message.max.bytes": 2**23}
        self.producer = Producer(servers.kafka.client(**options))
        self._logs = defaultdict(lambda: defaultdict(list))
        self._cursors, self._failures, self._started = defaultdict(dict), [], 0
        #: By turbine, whether its last observation is a marker.
        self._quiet, self._quiet_cursor, self._left = {}, {}, set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for replica in self.replicas:
            replica.process.kill()
            replica.process.wait()

    def topic(self, short):
        return f"{self.prefix}.{short}"

    def launch(self, service, program=main, **settings):
        """With `support.COMMAND` for `program` it starts as for a user, and not in a fork."""
        replica = Replica(service, program, self.farm, *self._surroundings(service, settings))
        self.replicas.append(replica)
        return replica

    def _surroundings(self, name, settings):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("WINDTWIN_")}
        self._started += 1
        log = self.folder / f"{self.prefix}-{name}-{self._started}.log"
        return environment | self.environment | settings, log

    @contextmanager
    def meanwhile(self, command, *arguments):
        """The command runs beside the block, and must succeed."""
        environment, log = self._surroundings(command, {})
        process = forking.start(main, (command, *arguments), environment, log)
        try:
            yield process
            assert process.wait(1800) == 0, log.read_text()[-3000:]
        finally:
            process.kill()
            process.wait()

    def start(self, *services, program=main):
        replicas = [self.launch(service, program) for service in services or SERVICES]
        wait_for(lambda: all(replica.is_ready() for replica in replicas), "the services")
        return replicas

    def stop(self, *replicas):
        replicas = replicas or list(self.replicas)
        for replica in replicas:
            replica.process.terminate()
        for replica in replicas:
            assert replica.process.wait(60) == 0, replica.log()[-3000:]
            self.replicas.remove(replica)

    def refusal(self, service, **settings):
        replica = self.launch(service, **settings)
        words = replica.last_words()
        self.replicas.remove(replica)
        return words

    def windtwin(self, *arguments, **settings):
        with patch.dict(os.environ, self.environment | settings):
            return windtwin(*arguments)

    def send(self, *files):
        return self.windtwin("send", self.farm, *files, "--json").json

    def publish(self, topic, *bodies, key="key", **place):
        self.produce(topic, *bodies, key=key, **place)
        self.flush()

    def produce(self, topic, *bodies, key="key", **place):
        """Without waiting for the brokers. `place` may give a `partition`."""
        for body in bodies:
            value = json.dumps(body) if isinstance(body, dict) else body
            self.producer.produce(self.topic(topic), value, key, on_delivery=self._sent, **place)

    def _sent(self, error, _):
        self._failures += [error] if error else []

    def flush(self):
        assert not self.producer.flush(120)
        assert not self._failures

    def partitions(self, *topics):
        """Each one's leader and replicas, by topic and number."""
        known = self.admin.list_topics(timeout=30).topics
        return {(t, n): p for t in topics for n, p in known[self.topic(t)].partitions.items()}

    def ends(self, *topics):
        for _ in range(40):  # A partition may be between two leaders.
            with suppress(KafkaException):
                return self._ends(topics)
            time.sleep(0.25)
        return self._ends(topics)

    def _ends(self, topics):
        shards = {TopicPartition(self.topic(t), n): (t, n) for t, n in self.partitions(*topics)}
        found = self.admin.list_offsets(
            {partition: OffsetSpec.latest() for partition in shards}, request_timeout=10
        )
        return {shard: found[partition].result().offset for partition, shard in shards.items()}

    def records(self, topic, cursor):
        """From the offsets in `cursor`, by partition, which it moves on to the topic's end."""
        unread = {n: end for (_, n), end in self.ends(topic).items() if end > cursor.get(n, 0)}
        if not unread:
            return
        options = {"group.id": "reader", "enable.partition.eof": True, "enable.auto.commit": False}
        options |= {"fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 10}
        with closing(Consumer(self.servers.kafka.client(**options))) as consumer:
            starts = {n: cursor.get(n, OFFSET_BEGINNING) for n in unread}
            consumer.assign([TopicPartition(self.topic(topic), n, at) for n, at in starts.items()])
            while unread:
                record = consumer.poll(60)
                if record.error():
                    assert record.error().code() == KafkaError._PARTITION_EOF, record.error()
                    unread.pop(record.partition(), None)
                else:
                    cursor[record.partition()] = record.offset() + 1
                    yield record

    def read(self, topic):
        """Every record of a topic, as bytes, one partition after another."""
        log = self._logs[topic]
        for record in self.records(topic, self._cursors[topic]):
            log[record.partition()].append(record.value())
        return [body for number in sorted(log) for body in log[number]]

    def messages(self, topic):
        return [json.loads(body) for body in self.read(topic)]

    def saved_offsets(self, service="*"):
        with self.servers.redis.client() as client:
            keys = client.keys(f"{self.prefix}:{service}:*:*")
            places = [json.loads(client.hget(key, "place")) for key in keys]
        parts = [key.decode().split(":") for key in keys]
        return [
            ((p[2], int(p[3])), place["offset"]) for p, place in zip(parts, places, strict=True)
        ]

    def _is_settled(self):
        for replica in self.replicas:
            replica.check_running()
        time.sleep(0.3)
        saved = self.saved_offsets()
        topics = {topic for (topic, _), _ in saved}
        ends = self.ends(*topics)
        if any(offset < ends[shard] for shard, offset in saved):
            return False
        for record in self.records("observations", self._quiet_cursor):
            if record.key() != b"key":
                self._quiet[record.key()] = b'"quiet"' in record.value()[:40]
        owed = [is_quiet for key, is_quiet in self._quiet.items() if key not in self._left]
        return owed and all(owed) and ends == self.ends(*topics)

    def forget_turbines(self, *turbines):
        """Those that have left the farm are owed no marker."""
        self._left |= {turbine.encode() for turbine in turbines}

    def has_saved(self, ends):
        """Whether every reader of those partitions has come to those offsets."""
        return all(offset >= ends.get(shard, 0) for shard, offset in self.saved_offsets())

    def settle(self):
        """The status, once all that was sent has been through every stage."""
        wait_for(self._is_settled, "the services to catch up", 120)
        return self.windtwin("status", "--json").json

    def sql(self, statement):
        return self.servers.postgres.execute(statement, self.prefix)
