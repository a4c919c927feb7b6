"""Faults of processes and servers, while a gateway keeps publishing.

A fault ends once it has struck, so the next often comes while the services still recover.
"""

import random
import signal
import time
from functools import partial

from deployed.servers import wait_for
from deployed.stack import SERVICES
from deployed.trap import trapped_main
from windtwin_services.runtime.deployed.topics import READS

#: Those on which every window travels.
_BUSY = ("scada", "signals", "observations", "windows", "estimates")


class Saboteur:
    def __init__(self, flow, seed):
        self._flow, self._stack, self._gateway = flow, flow.stack, flow.gateway
        self._rng, self._traps = random.Random(seed), flow.stack.folder / "traps"
        self._traps.mkdir()
        for service in SERVICES * 2:
            self._launch(service)
        flow.await_ready()

    def _launch(self, service):
        return self._stack.launch(service, partial(trapped_main, self._traps))

    def _trapped(self, service, step, name):
        (self._traps / f"{service}.{step}.{name}").touch()
        sprung = self._traps / "sprung"
        self._flow.feed_until(sprung.exists, f"{service} to {step}")
        process = int(sprung.read_text())
        sprung.unlink()
        return next(r for r in self._flow.replicas(service) if r.process.pid == process)

    def kill(self, service, step):
        victim = self._trapped(service, step, "SIGKILL")
        assert victim.process.wait(10) == -signal.SIGKILL
        self._stack.replicas.remove(victim)
        self._launch(service)

    def pause(self, service, step):
        """It wakes with unsaved work, after the other replica has taken over and moved on."""
        victim = self._trapped(service, step, "SIGSTOP")
        (other,) = (replica for replica in self._flow.replicas(service) if replica is not victim)
        total = len(self._stack.partitions(*READS[service]))
        wait_for(lambda: other.metric("windtwin_partitions_owned") == [total], "the takeover")
        ends = self._stack.ends(*READS[service])
        self._flow.feed_until(lambda: self._has_passed(service, ends), "the other to move on")
        victim.process.send_signal(signal.SIGCONT)

    def _has_passed(self, service, ends):
        saved = self._stack.saved_offsets(service)
        return sum(offset for _, offset in saved) > sum(ends.values())

    def join(self, service):
        self._flow.await_ready(service)
        self._flow.feed_until(self._launch(service).is_ready, "a third replica")
        self._stir()
        self._stack.stop(self._flow.replicas(service)[0])

    def leave(self, service):
        self._flow.await_ready(service)
        self._stir()
        self._stack.stop(self._flow.replicas(service)[0])
        self._gateway.publish_window()
        self._launch(service)

    def _stir(self):
        """What follows finds a window somewhere between the gateway and the history."""
        self._gateway.produce_window()
        time.sleep(self._rng.uniform(0, 0.5))

    def kill_leader(self, which):
        """The services must go on without it, and a new replica must start without it."""
        cluster = self._stack.servers.kafka
        cluster.await_whole()
        victim = wait_for(lambda: self._leader(which), f"the leader {which}")
        service = self._rng.choice(SERVICES)
        self._flow.await_ready(service)
        self._stir()
        victim.stop(hard=True)
        newcomer = self._launch(service)
        self._flow.await_progress()
        wait_for(newcomer.is_ready, "a replica to start without the broker")
        self._stack.stop(self._flow.replicas(service)[0])
        victim.begin()

    def _leader(self, which):
        """Whichever it is, it leads a partition on which data flows."""
        cluster, stack = self._stack.servers.kafka, self._stack
        partitions, ends = stack.partitions(*_BUSY), stack.ends(*_BUSY)
        assert all(len(partition.replicas) == 3 for partition in partitions.values())
        nodes = [partition.leader for shard, partition in partitions.items() if ends[shard]]
        leaders = [cluster.broker(node) for node in nodes if node > 0]
        if which == "of a group":
            chosen = cluster.coordinator(stack.topic(self._rng.choice(SERVICES)))
        elif which == "of the controllers":
            chosen = cluster.controller()
        else:
            chosen = (
                cluster.brokers[0]
                if which == "listed first"
                else self._rng.choice(leaders or [None])
            )
        return chosen in leaders and chosen

    def restart_kafka(self, how):
        cluster = self._stack.servers.kafka
        cluster.await_whole()
        self._stir()
        cluster.stop(hard=how == "killed")
        cluster.start()
        self._flow.await_progress()
        self._flow.await_ready()

    def restart_redis(self):
        self._restart(self._stack.servers.redis, "clean")

    def restart_postgres(self, how):
        self._restart(self._stack.servers.postgres, how)

    def _restart(self, server, how):
        self._stir()
        server.stop(hard=how == "killed")
        self._gateway.publish_window()
        time.sleep(1)
        server.start()
        self._flow.await_ready()

    def fall_back(self):
        redis = self._stack.servers.redis
        with redis.client() as client:
            client.save()
        ends = self._stack.ends("estimates")
        ends["estimates", 0] += 2 * len(self._gateway.turbines)
        for _ in range(2):
            self._gateway.publish_window()
        self._flow.feed_until(lambda: self._has_passed("reliability", ends), "a newer state")
        redis.stop(hard=True)
        redis.start()
        self._flow.await_ready()
