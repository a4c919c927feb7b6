"""Three Kafka brokers, each also a controller, with every partition on all of them."""

import json
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource

from deployed.servers import Kafka, wait_for

#: A dead broker is noticed in two seconds, and one that is back leads again within five. It checks
#: each segment that was open when it died, so large ones would slow a long run ever more.
_SETTINGS = """
    offsets.topic.replication.factor=3
    offsets.topic.num.partitions=3
    broker.session.timeout.ms=2000
    broker.heartbeat.interval.ms=400
    controller.quorum.fetch.timeout.ms=1500
    leader.imbalance.check.interval.seconds=5
    replica.fetch.backoff.ms=200
    log.segment.bytes=33554432
    log.flush.offset.checkpoint.interval.ms=5000
"""
_GRACE_S = 5


class Cluster:
    """A stack takes it in place of one `Kafka`."""

    def __init__(self):
        self.brokers = [Kafka(settings=_SETTINGS, node=node) for node in (1, 2, 3)]
        for broker in self.brokers:
            broker.quorum = self.brokers
        self.address = ",".join(broker.address for broker in self.brokers)

    def __enter__(self):
        try:
            with ThreadPoolExecutor() as pool:
                list(pool.map(Kafka.prepare, self.brokers))
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop(hard=True)
        for broker in self.brokers:
            shutil.rmtree(broker.folder)

    def client(self, **more):
        options = {"bootstrap.servers": self.address, "reconnect.backoff.max.ms": 500}
        return self.brokers[0].client(**options, **more)

    def start(self):
        for broker in self.brokers:
            broker.begin()
        self.await_whole()

    def stop(self, *, hard=False):
        """The last to stop may wait for a quorum that is gone, and is killed after its grace."""
        processes = [broker.process for broker in self.brokers if broker.process]
        for process in processes:
            process.kill() if hard else process.terminate()
        deadline = time.monotonic() + _GRACE_S
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
        for broker in self.brokers:
            broker.stop(hard=True)

    def await_whole(self):
        """Until every partition has all three replicas in sync."""
        for broker in self.brokers:
            broker.await_start()
        admin = AdminClient(self.client())

        def is_whole():
            with suppress(KafkaException):
                found = admin.list_topics(timeout=2)
                partitions = [p for t in found.topics.values() for p in t.partitions.values()]
                return len(found.brokers) == 3 and all(len(p.isrs) == 3 for p in partitions)
            return False

        wait_for(is_whole, "three replicas of every partition")

    def least_in_sync(self, topic):
        admin, resource = AdminClient(self.client()), ConfigResource("topic", topic)
        settings = admin.describe_configs([resource])[resource].result()
        return int(settings["min.insync.replicas"].value)

    def broker(self, node):
        return self.brokers[node - 1]

    def coordinator(self, group):
        """By a new client, since an old one may go on asking a broker that has lost the group."""
        admin = AdminClient(self.client())
        with suppress(KafkaException):
            found = admin.describe_consumer_groups([group], request_timeout=5)[group]
            return self.broker(found.result().coordinator.id)
        return None

    def controller(self):
        """Asked over the wire, a broker names any broker."""
        files = [b.folder / "data/__cluster_metadata-0/quorum-state" for b in self.brokers]
        views = [json.loads(file.read_text()) for file in files]
        node = max((view["leaderEpoch"], view["leaderId"]) for view in views)[1]
        return node > 0 and self.broker(node)
