"""A deployment under test: its own topics, keys and database, and its services as processes."""

import json
import os
import time
import uuid
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition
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
        self.producer = Producer(
            servers.kafka.client(**{"enable.idempotence": True, "message.max.bytes": 2**23})
        )
        self._logs = defaultdict(lambda: defaultdict(list))
        self._started = 0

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
        environment = {k: v for k, v in os.environ.items() if not k.startswith("WINDTWIN_")}
        environment |= self.environment | settings
        self._started += 1
        log = self.folder / f"{self.prefix}-{service}-{self._started}.log"
        replica = Replica(service, program, self.farm, environment, log)
        self.replicas.append(replica)
        return replica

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

    def publish(self, topic, *bodies, key="key"):
        failures = []
        for body in bodies:
            value = json.dumps(body) if isinstance(body, dict) else body
            self.producer.produce(
                self.topic(topic), value, key, on_delivery=lambda e, _: e and failures.append(e)
            )
        assert not self.producer.flush(120)
        assert not failures

    def ends(self, *topics):
        known = self.admin.list_topics(timeout=30).topics
        asked = {
            TopicPartition(self.topic(topic), number): OffsetSpec.latest()
            for topic in topics
            for number in known[self.topic(topic)].partitions
        }
        found = self.admin.list_offsets(asked, request_timeout=30)
        return {(p.topic.rpartition(".")[2], p.partition): found[p].result().offset for p in asked}

    def read(self, topic):
        """Every record of a topic, as bytes, one partition after another."""
        log = self._logs[topic]
        starts = {n: log[n][-1].offset() + 1 if log[n] else 0 for _, n in self.ends(topic)}
        options = {"group.id": "reader", "enable.partition.eof": True, "enable.auto.commit": False}
        consumer = Consumer(self.servers.kafka.client(**options, **{"fetch.wait.max.ms": 10}))
        consumer.assign(
            [
                TopicPartition(self.topic(topic), n, at or OFFSET_BEGINNING)
                for n, at in starts.items()
            ]
        )
        while starts:
            record = consumer.poll(60)
            if record.error():
                assert record.error().code() == KafkaError._PARTITION_EOF
                starts.pop(record.partition(), None)
            else:
                log[record.partition()].append(record)
        consumer.close()
        return [record.value() for number in sorted(log) for record in log[number]]

    def messages(self, topic):
        return [json.loads(body) for body in self.read(topic)]

    def saved_offsets(self):
        with self.servers.redis.client() as client:
            keys = client.keys(f"{self.prefix}:*:*:*")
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
        last = {
            record.key(): record.value()
            for _ in [self.read("observations")]
            for records in self._logs["observations"].values()
            for record in records
            if record.key() != b"key"
        }
        return (
            last and all(b'"quiet"' in v[:40] for v in last.values()) and ends == self.ends(*topics)
        )

    def settle(self):
        """The status, once all that was sent has been through every stage."""
        wait_for(self._is_settled, "the services to catch up", 120)
        return self.windtwin("status", "--json").json

    def sql(self, statement):
        return self.servers.postgres.execute(statement, self.prefix)
