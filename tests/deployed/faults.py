"""Faults, one after another, while a gateway keeps publishing the demo's day over and over."""

import random
import signal
import time
from datetime import timedelta
from functools import partial
from itertools import product

import numpy as np
import polars as pl

from deployed.servers import wait_for
from deployed.stack import SERVICES
from deployed.trap import STEPS, trapped_main
from support import T0, binary_block
from windtwin.core.time import WINDOW, to_datetime

KILLS = [("kill", service, step) for service, step in product(SERVICES, STEPS)]
PAUSES = [("pause", service, step) for service, step in product(SERVICES, ("step", "confirm"))]
MOVES = [(move, service) for move, service in product(("join", "leave"), SERVICES)]
OUTAGES = [
    ("restart", "kafka", "clean"),
    ("restart", "kafka", "killed"),
    ("restart", "redis", "clean"),
    ("restart", "postgres", "clean"),
    ("restart", "postgres", "killed"),
    ("fall_back",),
]


def plan(seed, count):
    """The first 12 have every kind and every step of the commit, and the first 57 every fault."""
    rng = random.Random(seed)
    services = rng.sample(SERVICES, len(SERVICES))
    first = [("kill", service, step) for service, step in zip(services, STEPS, strict=True)]
    first += [rng.choice(PAUSES), ("join", services[0]), ("leave", services[1])]
    first += [("restart", "kafka", "killed"), *OUTAGES[2:4], ("fall_back",)]
    every = KILLS + PAUSES + MOVES + OUTAGES * 2
    rest = list(every)
    for fault in first:
        rest.remove(fault)
    faults = rng.sample(first, len(first)) + rng.sample(rest, len(rest))
    while len(faults) < count:
        faults += rng.sample(every, len(every))
    return faults[:count]


class Gateway:
    """It starts shortly before the scour, so that an alert fires soon."""

    def __init__(self, stack, data):
        self._stack, self.window = stack, 70
        self._days = {
            path.stem: pl.read_parquet(path)
            if path.suffix == ".parquet"
            else pl.read_csv(path, try_parse_dates=True)
            for path in sorted(data.iterdir(), reverse=True)
        }
        self._sent = {name: [] for name in self._days}

    def publish_window(self):
        day, start = divmod(self.window, 144)
        within = [to_datetime(T0 + WINDOW * n) for n in (start, start + 1)]
        for name, table in self._days.items():
            rows = table.filter(pl.col("time").is_between(*within, closed="left"))
            rows = rows.with_columns(pl.col("time") + timedelta(days=day))
            self._sent[name].append(rows)
            if name.startswith("signals"):
                for half in rows.iter_slices(len(rows) // 2):
                    self._publish_block(half)
                continue
            for row in rows.iter_rows(named=True):
                row["time"] = row["time"].isoformat()
                self._stack.publish(name, row, key=row.get("turbine", "farm"))
        self.window += 1

    def _publish_block(self, rows):
        turbine, values = rows["turbine"][0], rows.drop("time", "turbine")
        header = {"turbine": turbine, "time": rows["time"][0].isoformat(), "rate_hz": 10}
        block = binary_block(header, {c.name: np.asarray(c) for c in values}, "float64")
        self._stack.publish("signals", block, key=turbine)

    def write_all_sent(self, folder):
        folder.mkdir()
        for name, pieces in self._sent.items():
            pl.concat(pieces).write_parquet(folder / f"{name}.parquet")
        return folder


class Saboteur:
    def __init__(self, stack, gateway):
        self._stack, self._gateway = stack, gateway
        self._traps = stack.folder / "traps"
        self._traps.mkdir()
        self._await([self._launch(service) for service in SERVICES * 2])

    def _launch(self, service):
        return self._stack.launch(service, partial(trapped_main, self._traps))

    def _await(self, replicas):
        wait_for(lambda: all(replica.is_ready() for replica in replicas), "replicas")

    def _replicas(self, service):
        return [replica for replica in self._stack.replicas if replica.service == service]

    def inflict(self, kind, *details):
        getattr(self, f"_{kind}")(*details)
        for replica in self._stack.replicas:
            replica.check_running()

    def _feed(self, seconds):
        self._gateway.publish_window()
        time.sleep(seconds)

    def _trapped(self, service, step, name):
        (self._traps / f"{service}.{step}.{name}").touch()
        sprung = self._traps / "sprung"
        wait_for(lambda: self._feed(1) or sprung.exists(), f"{service} to {step}")
        process = int(sprung.read_text())
        sprung.unlink()
        return next(r for r in self._replicas(service) if r.process.pid == process)

    def _kill(self, service, step):
        victim = self._trapped(service, step, "SIGKILL")
        assert victim.process.wait(10) == -signal.SIGKILL
        self._stack.replicas.remove(victim)
        self._await([self._launch(service)])

    def _pause(self, service, step):
        """It wakes with unsaved work, after the other replica has taken over and moved on."""
        victim = self._trapped(service, step, "SIGSTOP")
        (other,) = (replica for replica in self._replicas(service) if replica is not victim)
        total = {"ingest": 7, "reliability": 1, "dashboard": 9}.get(service, 3)
        wait_for(lambda: other.metric("windtwin_partitions_owned") == [total], "the takeover")
        self._feed(2)
        victim.process.send_signal(signal.SIGCONT)

    def _join(self, service):
        third = self._launch(service)
        wait_for(lambda: self._feed(1) or third.is_ready(), "a third replica")
        self._feed(0.3)
        self._stack.stop(self._replicas(service)[0])

    def _leave(self, service):
        self._feed(0.3)
        self._stack.stop(self._replicas(service)[0])
        self._feed(0)
        self._await([self._launch(service)])

    def _restart(self, name, how):
        server = getattr(self._stack.servers, name)
        self._feed(0.3)
        server.stop(hard=how == "killed")
        if name != "kafka":
            self._feed(1)
        server.start()
        self._await(self._stack.replicas)

    def _fall_back(self):
        redis = self._stack.servers.redis
        with redis.client() as client:
            client.save()

        def estimates_taken():
            return min(n for shard, n in self._stack.saved_offsets() if shard == ("estimates", 0))

        later = estimates_taken() + 8
        wait_for(lambda: self._feed(1) or estimates_taken() > later, "the state to move on")
        redis.stop(hard=True)
        redis.start()
        self._await(self._stack.replicas)
