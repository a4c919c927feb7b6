"""Records that must harm nothing, among the gateway's good ones, and each one's report."""

import json
import random
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl
from kafka.partitioner.default import murmur2

from deployed.gateway import block_of
from deployed.servers import wait_for
from windtwin.core.messages import Scada, Signals
from windtwin.core.time import DAY, HOUR, SECOND, WINDOW, from_datetime, iso

_FUTURE = from_datetime(datetime(2045, 1, 1, tzinfo=UTC))
_MOST_MEMORY_KIB = 2**20


class BadRecords:
    """A report is awaited as words that its fields must hold."""

    def __init__(self, flow, seed):
        self._flow, self._stack, self._gateway = flow, flow.stack, flow.gateway
        self._rng, self._leaps = random.Random(seed), 0
        #: On the topic `rejected`, and in the list of what is set aside.
        self._rejections, self._aside = [], []
        #: What was put on the services' own topics.
        self.bodies = set()

    def _send(self, topic, key, body, **report):
        self._stack.produce(topic, body, key=key)
        self._rejections.append({"stream": topic, "kind": "rejected", **report})

    def _row(self, turbine, time, **report):
        row = {"time": iso(time), "turbine": turbine, "wind_speed": 31.5, "power": 0}
        self._send("scada", turbine, row, turbine=turbine, time=iso(time), **report)

    def _block(self, turbine, time, reason):
        """Five minutes of the turbine's signals, tripled."""
        rows = self._gateway.rows(f"signals-{turbine}", self._gateway.window)[:3000]
        block = block_of(rows.with_columns(pl.exclude("time", "turbine") * 3), time)
        self._send("signals", turbine, block, reason=reason, turbine=turbine, time=iso(time))

    def future(self, form):
        time = _FUTURE + self._gateway.window * HOUR
        if form == "block":
            self._block(self._rng.choice(self._gateway.gauged), time - 100 * SECOND, "future")
        else:
            turbine = self._rng.choice(self._gateway.turbines)
            for later in range(1 + (form == "two rows")):
                self._row(turbine, time + later * WINDOW, reason="future")
        self._gateway.publish_window()

    def leap(self):
        """Each lands hours from the last, since two leaps to one place bear each other out."""
        self._leaps += 1
        time = self._gateway.time + 30 * DAY + self._leaps % 10 * 3 * HOUR
        self._row(self._rng.choice(self._gateway.turbines), time, reason="ahead of")
        self._gateway.publish_window()

    def clock_back(self, form):
        time = self._gateway.time - self._rng.choice((1, 2)) * WINDOW
        if form == "block":
            self._block(self._rng.choice(self._gateway.gauged), time, "other values")
        else:
            turbine = self._rng.choice(self._gateway.turbines)
            self._row(turbine, time, reason="a conflict", kind="rejected")
        self._gateway.publish_window()

    def huge_block(self, form):
        turbine, time = self._rng.choice(self._gateway.gauged), iso(self._gateway.time)
        sample = "1.5" if form == "quoted" else ""
        channels = {"SG_000": [sample] * (4_000_000 // (len(sample) + 3))}
        block = {"time": time, "turbine": turbine, "rate_hz": 50, "channels": channels}
        body = json.dumps(block, separators=(",", ":"))
        self._send("signals", turbine, body, reason="cannot be read", found=time)
        self._gateway.publish_window()
        ends = self._stack.ends("signals")
        wait_for(lambda: self._stack.has_saved(ends), "ingest to take the block")
        for replica in self._flow.replicas("ingest"):
            status = Path(f"/proc/{replica.process.pid}/status").read_text()
            assert int(re.search(r"VmHWM:\s+(\d+) kB", status)[1]) < _MOST_MEMORY_KIB

    def _plant(self, topic, turbine, body, **report):
        """On the turbine's own partition, as a service would choose it."""
        partition = (murmur2(turbine.encode()) & 0x7FFFFFFF) % len(self._stack.partitions(topic))
        self._stack.publish(topic, body, key=turbine, partition=partition)
        self.bodies.add(body)
        self._aside.append({"turbine": turbine, **report})
        self._gateway.publish_window()

    def poison(self, form):
        """It comes first for its window, where it would take the good data's place."""
        own = {"turbine": self._rng.choice(self._gateway.turbines), "time": self._gateway.time}
        if form == "wind":
            observation, reason = Scada(**own, wind_speed=1e308), "wind_speed"
        else:
            times, values = own["time"] + SECOND * np.arange(600), np.sin(np.arange(600))
            observation = Signals(**own, sample_times=times, channels={"ADDED": values})
            reason = "ADDED"
        body = observation.model_dump_json().encode()
        self._plant("observations", own["turbine"], body, reason=reason, time=iso(own["time"]))

    def stray(self, topic):
        turbine, mark = self._rng.choice(self._gateway.turbines), f"{self._gateway.window} astray"
        body = json.dumps({"version": 2, "turbine": turbine, "mark": mark}).encode()
        self._plant(topic, turbine, body, reason="version 2", found=mark)

    def retry(self):
        """They fail again, so they are still awaited."""
        self._decide("retry")

    def drop(self):
        self._decide("drop")
        assert _unreported(self._aside, self._listed()) == self._aside
        self._aside = []

    def _decide(self, decision):
        if not self._aside:
            self.poison("wind")
        self.await_set_aside()
        outcome = self._stack.windtwin("set-aside", decision, "--all")
        assert outcome.code == 0, outcome.err
        self._gateway.publish_window()

    def _listed(self):
        return self._stack.windtwin("set-aside", "list", "--first", 1000, "--json").json["records"]

    def await_set_aside(self):
        """Until all are listed, and no retry is under way."""

        def are_listed():
            listed = self._listed()
            at_rest = all(record["state"] == "waiting" for record in listed)
            return at_rest and not _unreported(self._aside, listed)

        wait_for(are_listed, f"these to be set aside: {self._aside}")

    def await_alerts(self):
        """Until just the turbines with such records have that alert."""

        def agree():
            query = "SELECT turbine, state FROM alerts WHERE id LIKE 'set_aside/%' ORDER BY number"
            firing = {t for t, state in dict(self._stack.sql(query)).items() if state == "firing"}
            return firing == {record["turbine"] for record in self._listed()}

        wait_for(agree, "the alerts of what is set aside")

    def check_rejections(self):
        reports = [json.loads(b) for b in self._stack.read("rejected") if b not in self.bodies]
        missing = _unreported(self._rejections, [report for report in reports if report["count"]])
        assert not missing, missing


def _unreported(awaited, reports):
    def holds(report, words):
        return all(word in (report[field] or "") for field, word in words.items())

    return [words for words in awaited if not any(holds(report, words) for report in reports)]
