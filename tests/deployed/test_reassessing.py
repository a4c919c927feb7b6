"""A deployment is reassessed under its services and gateways, all or nothing."""

import json
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import polars as pl
import psutil
import psycopg
import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from deployed.servers import PASSWORD, wait_for
from deployed.subscriber import (
    AFTER_THE_COMMIT,
    BEFORE_THE_COMMIT,
    assert_level,
    kill_at,
    open_alerts,
    start_with_cue,
)
from support import FARM, T0, by_heading, ring_strain, run, start_windtwin, table, write
from windtwin.core.time import DAY, SECOND, WINDOW, iso
from windtwin_services.runtime.deployed.topics import STAMP, Topic, shard_for

LIMITS = "target_annual_pf: 0.5\nalerts: {extreme_hold_hours: 8000, silent_hours: 8000}\n"
OLD = LIMITS + FARM


def with_scf(scf, text=OLD):
    return text.replace("wall_mm: 25", f"wall_mm: 25, scf: {scf}")


@pytest.fixture
def stack(deploy, tmp_path):
    return deploy(write(tmp_path / "farm.yaml", OLD))


class Gateway:
    """SCADA for its turbines, and for the first windows A's strain."""

    def __init__(self, stack, *turbines):
        self._stack, self.turbines, self.rows, self.window = stack, list(turbines), [], 0
        self._strain, self.gales = ring_strain(3, 3000 * 12)[0], set()

    def publish(self):
        window, time = self.window, iso(T0 + self.window * WINDOW)
        for turbine in list(self.turbines):
            wind = 36 if turbine in self.gales else 6 + window % 11
            self.gales -= {turbine} if wind == 36 else set()
            self.rows.append({"time": time, "turbine": turbine, "wind_speed": wind, "yaw": 240})
            self._stack.produce("scada", self.rows[-1], key=turbine)
        if window < 12:
            own = {n: v[3000 * window :][:3000].tolist() for n, v in self._strain.items()}
            block = {"time": time, "turbine": "A", "rate_hz": 5, "channels": own}
            self._stack.produce("signals", block, key="A")
        self._stack.flush()
        self.window += 1

    @contextmanager
    def publishing(self):
        def keep_on():
            while not done.wait(0.25):
                self.publish()

        done = threading.Event()
        with ThreadPoolExecutor() as threads:
            sender = threads.submit(keep_on)
            try:
                yield
            finally:
                done.set()
            sender.result()

    def files(self, folder, **names):
        scada = pl.DataFrame(self.rows).with_columns(pl.col("turbine").replace(names))
        signals = table(T0 + SECOND // 5 * np.arange(3000 * 12), "A", self._strain)[
            : 3000 * self.window
        ]
        frames = {"scada": scada.drop_nulls(), "signals": signals}
        return [write(folder / f"{name}.csv", rows.write_csv()) for name, rows in frames.items()]


def assert_as_in_one_run(status, expected):
    assert list(status["turbines"]) == list(expected["turbines"])
    for id_, turbine in expected["turbines"].items():
        assert status["turbines"][id_]["windows"] == turbine["windows"]
        for name, weld in turbine["welds"].items():
            assert status["turbines"][id_]["welds"][name]["seconds"] == weld["seconds"]
            for kind, bound in (("measured", 0.005), ("modelled", 0.03)):
                figures = pytest.approx(by_heading(expected, id_, name, kind), bound)
                assert by_heading(status, id_, name, kind) == figures, (id_, name, kind)
    assert [a["id"] for a in status["alerts"]] == [a["id"] for a in expected["alerts"]]


def await_stop(process):
    wait_for(lambda: psutil.Process(process.pid).status() == "stopped", "the cue", 300)


def test_gateways_services_and_subscribers_go_on_through_a_reassessment(stack, tmp_path):
    write(stack.farm, OLD + "  - id: Gone\n")
    *_, dashboard = stack.start()
    gateway = Gateway(stack, "A", "B", "Gone")
    gateway.gales |= {"B", "Gone"}
    for _ in range(6):
        gateway.publish()
    before = stack.settle()
    follower = start_windtwin(
        "alerts", "--follow", "--json", "--url", f"http://127.0.0.1:{dashboard.port}"
    )
    reader = psycopg.connect(stack.environment["WINDTWIN_DATABASE"], password=PASSWORD)
    reader.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
    read = reader.execute("SELECT * FROM latest ORDER BY turbine").fetchall()
    stack.sql("GRANT SELECT ON latest TO PUBLIC")

    write(stack.farm, with_scf(1.3).replace("id: B", "{id: C, formerly: B}") + "  - id: New\n")
    cue = "reassessing.reassess", "after"
    process, log = start_with_cue(stack, cue, signal.SIGSTOP, "reassess", stack.farm, "--json")
    try:
        assert "Following" in follower.stderr.readline()
        await_stop(process)
        assert "Another reassessment" in stack.windtwin("reassess", stack.farm).err
        gateway.turbines.append("New")
        gateway.gales.add("A")
        with gateway.publishing():
            wait_for(lambda: "extreme_load/A" in open_alerts(stack.messages("alerts")), "the gale")
            process.send_signal(signal.SIGCONT)
            assert process.wait(300) == 0, log.read_text()[-3000:]
            gateway.turbines.remove("Gone")
        stack.forget_turbines("B", "Gone")
        gateway.publish()
        status = stack.settle()
        assert_level(stack, status)
        told = stack.messages("alerts")
        (deadline := threading.Timer(60, follower.kill)).start()
        followed = []
        while open_alerts(followed) != open_alerts(told) and (line := follower.stdout.readline()):
            followed.append(json.loads(line))
        deadline.cancel()
    finally:
        process.kill()
        follower.kill()
        follower.communicate()
    with closing(reader):
        assert reader.execute("SELECT * FROM latest ORDER BY turbine").fetchall() == read
    assert stack.sql("SELECT has_table_privilege('public', 'latest', 'SELECT')") == [(True,)]

    everything = gateway.files(tmp_path, B="C", Gone=None)
    assert_as_in_one_run(status, run(stack.farm, everything, tmp_path / "clean"))
    assert {"extreme_load/B", "extreme_load/Gone"} <= {alert["id"] for alert in before["alerts"]}
    assert open_alerts(followed) == open_alerts(told)
    assert [m["state"] for m in told if m["id"] == "extreme_load/A"] == ["firing"]
    reasons = [each["reason"] for each in stack.windtwin("rejected", "--json").json["reasons"]]
    assert set(reasons) <= {"the farm file has no turbine 'Gone'"}
    assert stack.windtwin("backup", tmp_path / "backup").code == 0

    stack.farm = write(tmp_path / "old.yaml", OLD + "  - id: Gone\n")
    assert "has been reassessed under another farm file" in stack.refusal("ingest")


def test_a_kill_after_any_step_leaves_the_old_results_or_the_new(stack, tmp_path):
    *_, dashboard = stack.start()
    gateway, scf = Gateway(stack, "A", "B"), 1.0
    gateway.publish()
    shown = stack.settle()
    for index, step in enumerate([*BEFORE_THE_COMMIT, *AFTER_THE_COMMIT]):
        write(stack.farm, with_scf(wanted := 1.1 + index / 10))
        if has_committed := step in AFTER_THE_COMMIT:
            stack.stop(dashboard)  # Or it might finish before the command comes to its cue.
        kill_at(stack, step, "reassess", stack.farm, "--jobs", 1)
        left = stack.windtwin("status", "--json").json
        if has_committed:
            assert measured(left) > measured(shown) * (wanted / scf) ** 2.9
            (dashboard,), scf = stack.start("dashboard"), wanted
        else:
            assert left == shown
        gateway.publish()
        shown = stack.settle()
        assert shown["turbines"]["B"]["windows"] == gateway.window
        assert_level(stack, shown)
        assert len(list(tmp_path.glob("windtwin-reassess-*"))) == 1
    assert_as_in_one_run(shown, run(stack.farm, gateway.files(tmp_path), tmp_path / "clean"))
    assert stack.sql("SELECT count(*) FROM reassessments") == [(len(AFTER_THE_COMMIT),)]


def measured(status):
    return by_heading(status, "A", "base", "measured")[0]


def test_stopped_services_lose_nothing_and_one_with_the_old_file_stops(stack, tmp_path):
    ingest, *others = stack.start()
    gateway = Gateway(stack, "A", "B")
    gateway.publish()
    stack.settle()
    stack.stop(*others)
    gateway.publish()  # These lie between ingest and damage, under B's old name.
    wait_for(lambda: stack.has_saved(stack.ends("scada", "signals")), "ingest")
    new = write(tmp_path / "new.yaml", OLD.replace("id: B", "{id: C, formerly: B}"))

    with patch.object(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000)):
        assert "Set TMPDIR" in stack.windtwin("reassess", new).err
    for kept_ms, is_refused in ((1_800_000, True), (-1, False)):
        entry = ConfigEntry(
            "retention.ms", str(kept_ms), incremental_operation=AlterConfigOpType.SET
        )
        topic = ConfigResource("topic", stack.topic("observations"), incremental_configs=[entry])
        stack.admin.incremental_alter_configs([topic])[topic].result()
        wait_for(lambda: retention_of(stack) == kept_ms, "the setting")  # noqa: B023
        outcome = stack.windtwin("reassess", new, "--json")
        assert ("retention.ms" in outcome.err) == is_refused
    assert outcome.json["turbines"]["C"]["windows"] >= 1
    assert "reassessed under another farm file" in ingest.last_words()

    # As a replica of the replaced deployment would, had it been frozen meanwhile.
    with stack.servers.redis.client() as client:
        shard = shard_for({"windows": Topic("", 3)}, "windows", "A").number
        place = json.loads(client.hget(f"{stack.prefix}:assimilation:windows:{shard}", "place"))
    stale = {"type": "pause", "turbine": "A", "number": place["taken"]["A"] + 1}
    stack.publish("windows", stale, key="A", partition=shard, headers={STAMP: "replaced"})
    stack.replicas.clear()
    stack.farm = new
    stack.forget_turbines("B")
    gateway.publish()
    stack.start()
    everything = gateway.files(tmp_path, B="C")
    assert_as_in_one_run(status := stack.settle(), run(new, everything, tmp_path / "clean"))
    assert stack.sql("SELECT count(*) FROM windows") == [(6,)]
    assert status["rejected"] == 0


def retention_of(stack):
    topic = ConfigResource("topic", stack.topic("observations"))
    return int(stack.admin.describe_configs([topic])[topic].result()["retention.ms"].value)


def test_only_a_repeat_that_differs_from_the_history_is_a_conflict(stack):
    def row(day, wind):
        return {"time": iso(T0 + day * DAY), "turbine": "B", "wind_speed": wind}

    stack.start("ingest", "damage", "assimilation", "reliability")
    # The dashboard comes late, and must not compare a repeat before it has recorded the first.
    first = [row(day, 7 + day / 3) for day in range(20)]
    stack.publish("scada", *first, *first, row(1, 20), key="B")
    wait_for(lambda: stack.has_saved(stack.ends("scada", "observations")), "damage")
    stack.start("dashboard")
    assert stack.settle()["rejected"] == 1
    (conflict,) = stack.messages("rejected")
    assert (conflict["kind"], conflict["time"]) == ("rejected", iso(T0 + DAY))
    assert "conflict" in conflict["reason"]
    assert "row" not in conflict

    odd = {"kind": "duplicate", "stream": "scada", "reason": "", "row": {"wind_speed": 1}}
    stack.publish("rejected", odd, odd | {"turbine": "B\0", "time": 10**30})
    assert stack.settle()["rejected"] == 1
