"""Real Kafka, Redis and PostgreSQL, on loopback, each in a temporary folder."""

import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from itertools import cycle
from pathlib import Path

import psycopg
import redis
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from support import program

KAFKA_JARS = Path(os.environ.get("WINDTWIN_KAFKA_JARS", Path(__file__).parents[2] / "build/kafka"))
PASSWORD = "p@ss word/1"


def _ports():
    """A port looks free until its server has started, so each is given out in turn, and each of
    pytest's workers has its own."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    own = range(20_000 + worker, 30_000, workers)
    return cycle(random.sample(own, len(own)))


_PORTS = _ports()


def free_port():
    """Below the range of outgoing connections, one of which could take it during a restart."""
    while True:
        port = next(_PORTS)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result


class Server:
    stop_signal = signal.SIGTERM
    user = None

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="windtwin-test-"))
        self.port, self.process = free_port(), None

    def __enter__(self):
        try:
            self.prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop(hard=True)
        shutil.rmtree(self.folder)

    def prepare(self):
        pass

    def launch(self, command):
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=log, cwd=self.folder, user=self.user
            )

    def run(self, command):
        assert self.launch(command).wait() == 0, self.log()

    def log(self):
        return (self.folder / "log").read_text()[-3000:]

    def start(self):
        self.begin()
        self.await_start()

    def begin(self):
        self.process = self.launch(self.command())

    def await_start(self):
        def is_up():
            assert self.process.poll() is None, self.log()
            return self.answers()

        wait_for(is_up, type(self).__name__)

    def stop(self, *, hard=False):
        if self.process and self.process.poll() is None:
            self.process.send_signal(self.hard_signal if hard else self.stop_signal)
            self.process.wait(60)


class Kafka(Server):
    hard_signal = signal.SIGKILL

    def __init__(self, listeners=None, settings="", storage_options=(), node=1):
        """`listeners` gives further ones, each as its protocol by its name."""
        super().__init__()
        self.node, self.quorum = node, [self]
        self.address = f"127.0.0.1:{self.port}"
        self._protocols = {"OPEN": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self.ports = {name: free_port() for name in self._protocols} | {"OPEN": self.port}
        self._settings, self._storage_options = settings, storage_options

    def _java(self, *arguments):
        options = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        options.append("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
        return ["java", *options, "-cp", KAFKA_JARS / "*", *arguments]

    def prepare(self):
        listeners = {name: f"{name}://127.0.0.1:{port}" for name, port in self.ports.items()}
        voters = [f"{k.node}@127.0.0.1:{k.ports['CONTROLLER']}" for k in self.quorum]
        (self.folder / "properties").write_text(
            f"""
            process.roles=broker,controller
            node.id={self.node}
            controller.quorum.voters={",".join(voters)}
            controller.listener.names=CONTROLLER
            inter.broker.listener.name=OPEN
            listeners={",".join(listeners.values())}
            listener.security.protocol.map={",".join(map(":".join, self._protocols.items()))}
            log.dirs={self.folder}/data
            offsets.topic.replication.factor=1
            offsets.topic.num.partitions=1
            transaction.state.log.replication.factor=1
            transaction.state.log.min.isr=1
            transaction.state.log.num.partitions=1
            group.initial.rebalance.delay.ms=0
            group.min.session.timeout.ms=1000
            broker.session.timeout.ms=4000
            broker.heartbeat.interval.ms=500
            log.cleaner.dedupe.buffer.size=4000000
            {self._settings}
            """
        )
        options = ["format", "-t", "d2luZHR3aW4tdGVzdC0wMQ", "-c", "properties"]
        self.run(self._java("kafka.tools.StorageTool", *options, *self._storage_options))

    def command(self):
        return self._java("kafka.Kafka", "properties")

    def client(self, **more):
        return {"bootstrap.servers": self.address, "log_level": 0, **more}

    def answers(self):
        with socket.socket() as probe:  # The client would wait out its time on a closed port.
            if probe.connect_ex(("127.0.0.1", self.port)):
                return False
        admin = AdminClient(self.client())
        try:
            return admin.list_topics(timeout=1).brokers
        except KafkaException:
            return False


class Redis(Server):
    """It saves when stopped or told to, so a kill sets it back to an older snapshot."""

    hard_signal = signal.SIGKILL

    def command(self):
        options = {"bind": "127.0.0.1", "port": self.port, "requirepass": PASSWORD}
        options |= {"save": "", "shutdown-on-sigterm": "save"}
        return [program("redis-server"), *(x for k, v in options.items() for x in (f"--{k}", v))]

    def client(self):
        return redis.Redis("127.0.0.1", self.port, password=PASSWORD, retry=None)

    def answers(self):
        try:
            with self.client() as client:
                return client.ping()
        except redis.RedisError:
            return False


class Postgres(Server):
    stop_signal, hard_signal = signal.SIGINT, signal.SIGQUIT

    def prepare(self):
        (self.folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # PostgreSQL refuses root.
            self.user = "nobody"
            shutil.chown(self.folder, self.user)
            shutil.chown(self.folder / "password", self.user)
        options = ["-U", "twin", "-A", "scram-sha-256", "--pwfile", "password", "-E", "UTF8"]
        self.run([program("initdb"), "data", "--no-locale", "--no-sync", *options])

    def command(self):
        options = ["-h", "127.0.0.1", "-p", self.port, "-k", "", "-F"]
        return [program("postgres"), "-D", "data", *options]

    def url(self, database):
        return f"postgresql://twin@127.0.0.1:{self.port}/{database}"

    def execute(self, statement, database="postgres"):
        with psycopg.connect(self.url(database), password=PASSWORD, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else cursor.statusmessage

    def answers(self):
        try:
            return self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
