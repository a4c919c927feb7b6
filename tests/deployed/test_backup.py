import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from deployed.servers import wait_for
from support import (
    SCADA,
    T0,
    by_heading,
    reference_damage,
    results,
    ring_strain,
    run,
    table,
    windtwin,
    write,
)
from windtwin.core.time import WINDOW, iso
from windtwin_services import open_store

STRAIN, STRESS = ring_strain(3, 3600)


def part(folder, start, end):
    rows = table(T0 + 10**6 * np.arange(3600), "A", STRAIN)[start:end]
    return write(folder / f"signals-{start}.csv", rows.write_csv())


def assert_counted(status, end):
    expected = pytest.approx(reference_damage(STRESS[:end]), rel=1e-9)
    assert by_heading(status, "A", "base", "measured")[0] == expected


def test_a_twin_moves_to_kafka_survives_losing_redis_and_moves_back(stack, tmp_path):
    files = [write(tmp_path / "scada.csv", SCADA), part(tmp_path, 0, 900)]
    embedded = run(stack.farm, files, tmp_path / "store")
    assert stack.windtwin("restore", stack.farm, tmp_path / "store").code == 0
    assert stack.windtwin("status", "--json").json == results(embedded)
    stack.start()
    stack.send(part(tmp_path, 900, 1700))
    before = stack.settle()
    assert_counted(before, 1700)

    backup = tmp_path / "backup"
    assert stack.windtwin("backup", backup).code == 0
    assert windtwin("status", "--store", backup, "--json").json == before
    assert "new folder" in stack.windtwin("backup", backup).err
    assert "Stop the services" in stack.windtwin("restore", stack.farm, backup, "--replace").err
    stack.send(part(tmp_path, 1700, 2900))
    after = stack.settle()
    history = stack.sql("SELECT * FROM measured ORDER BY start")
    stack.stop()

    with stack.servers.redis.client() as client:
        client.delete(*client.keys(f"{stack.prefix}:*"))
    assert "--replace" in stack.windtwin("restore", stack.farm, backup).err
    assert stack.sql("SELECT * FROM measured ORDER BY start") == history
    restored = stack.windtwin("restore", stack.farm, backup, "--replace", "--json").json
    assert restored["replays_log"]
    stack.start()
    assert stack.settle() == after
    assert stack.sql("SELECT * FROM measured ORDER BY start") == history
    assert_counted(after, 2900)

    assert_counted(run(stack.farm, [part(tmp_path, 1000, 3600)], backup), 3600)


def test_a_backup_stands_alone_while_services_lag(deploy, stack, tmp_path):
    """Each stage has results that the next, or the history, has not taken."""
    assert "no state" in stack.windtwin("backup", tmp_path / "backup").err
    assert not (tmp_path / "backup").exists()
    _, _, assimilation, reliability, dashboard = stack.start()
    stack.settle()
    ends = {dashboard: 600, reliability: 1200, assimilation: 2400}
    for replica, (start, end) in zip(ends, pairwise([0, *ends.values()]), strict=True):
        stack.stop(replica)
        stack.send(part(tmp_path, start, end))
        wait_for(lambda: has_closed(stack, end), "the windows")  # noqa: B023
    backup = tmp_path / "backup"
    assert stack.windtwin("backup", backup, "--wait", 0).code == 0
    assert windtwin("verify", backup).code == 0
    stack.stop()

    other = deploy(stack.farm)  # With topics of its own, as if Kafka were lost too.
    assert other.windtwin("restore", other.farm, backup).code == 0
    other.start()
    other.send(part(tmp_path, 2400, 3600))
    continued = run(stack.farm, [part(tmp_path, 2400, 3600)], backup)
    for status in (other.settle(), continued):
        assert_counted(status, 3600)
        assert status["turbines"]["A"]["welds"]["base"]["seconds"]["measured"] == 3600
    assert other.sql("SELECT count(*) FROM measured") == [(6,)]
    assert len(open_store(backup).windows("A")["start"].unique()) == 6


def has_closed(stack, seconds):
    """Whether damage has issued and saved the windows up to then."""
    starts = {m["start"] for m in stack.messages("windows") if m["type"] == "window"}
    ends = stack.ends("observations")
    saved = all(offset >= ends[shard] for shard, offset in stack.saved_offsets() if shard in ends)
    return saved and len(starts) == seconds // 600


def test_every_backup_under_steady_load_is_whole(stack, tmp_path):
    def row(n):
        return {"time": iso(T0 + n // 2 * WINDOW), "turbine": "AB"[n % 2], "wind_speed": 5 + n % 11}

    def keep_sending():
        while not done.wait(0.02):
            stack.publish("scada", row(len(sent)), key="AB"[len(sent) % 2])
            sent.append(row(len(sent)))

    stack.start()
    sent, done, backups = [], threading.Event(), [tmp_path / f"backup-{n}" for n in range(4)]
    with ThreadPoolExecutor() as threads:
        sender = threads.submit(keep_sending)
        try:
            wait_for(lambda: len(stack.sql("SELECT * FROM latest")) == 2, "results")
            for backup in backups:
                outcome = stack.windtwin("backup", backup, "--wait", 30)
                assert outcome.code == 0, outcome.err
        finally:
            done.set()
        sender.result()
    stack.stop()
    everything = [write(tmp_path / "sent.csv", pl.DataFrame(sent).write_csv())]
    clean = run(stack.farm, everything, tmp_path / "clean")["turbines"]
    for backup in backups:
        status = run(stack.farm, everything, backup)
        assert status["rows"]["duplicate"] > 0
        for id_, turbine in status["turbines"].items():
            assert turbine["welds"]["base"]["seconds"] == clean[id_]["welds"]["base"]["seconds"]
            assert len(open_store(backup).windows(id_)["start"].unique()) == clean[id_]["windows"]
