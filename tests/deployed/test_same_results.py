import json
import os
from datetime import datetime
from unittest.mock import patch

import numpy as np
import pytest

from support import COMMAND, OC3_FILES, by_heading, start_windtwin, table, write
from windtwin.core.time import SECOND, WINDOW, from_datetime, iso


def assert_agrees(deployed, embedded):
    assert deployed["as_of"] == embedded["as_of"]
    assert list(deployed["turbines"]) == list(embedded["turbines"])
    for name, turbine in embedded["turbines"].items():
        theirs = deployed["turbines"][name]
        assert theirs["windows"] == turbine["windows"]
        assert theirs["windows_assimilated"] == turbine["windows_assimilated"]
        for weld in turbine["welds"]:
            for kind, tolerance in (("measured", 1e-12), ("modelled", 0.01)):
                expected = pytest.approx(by_heading(embedded, name, weld, kind), tolerance, 0)
                assert by_heading(deployed, name, weld, kind) == expected
        for parameter, interval in turbine["parameters"].items():
            assert interval["low"] <= theirs["parameters"][parameter]["mean"] <= interval["high"]
    assert [a["id"] for a in deployed["alerts"]] == [a["id"] for a in embedded["alerts"]]


def test_oc3_through_kafka_is_as_in_one_process(deploy, oc3, oc3_status, tmp_path):
    stack = deploy(oc3 / "farm.yaml")
    *_, dashboard = stack.start(program=COMMAND)
    sent = stack.send(*(oc3 / name for name in OC3_FILES))
    status = stack.settle()
    assert sent["rows"] == {"sent": oc3_status["rows"]["used"], "rejected": 0}
    assert_agrees(status, oc3_status)
    assert json.loads(dashboard.get("/api/status")[1]) == status

    stack.send(*(oc3 / name for name in OC3_FILES))
    assert stack.settle() == status

    start = from_datetime(datetime.fromisoformat(status["as_of"]))
    wind = {"wind_speed": np.repeat([8.0, 12.0], 60)}
    fast = table(start + 5 * SECOND * np.arange(120), "T03", wind).write_csv()
    stops = f"turbine,start,end\nT03,{iso(start + 420 * SECOND)},{iso(start + WINDOW)}\n"
    stack.send(write(tmp_path / "fast.csv", fast), write(tmp_path / "stops.csv", stops))
    stack.settle()
    *_, window = stack.windtwin("windows", "--turbine", "T03", "--json").json["windows"]
    assert (window["wind_speed"], window["wind_speed_std"], window["stopped"]) == (10, 2, 0.3)
    stack.stop()


def test_the_demo_through_kafka_is_as_in_one_process(deploy, demo_store, demo_status):
    stack = deploy(demo_store / "simulated/farm.yaml")
    stack.start()

    def follow():
        with patch.dict(os.environ, stack.environment):
            return start_windtwin("alerts", "--follow", "--json")

    early = follow()
    try:
        assert "Following" in early.stderr.readline()
        stack.send(demo_store / "simulated/data")
        assert_agrees(stack.settle(), demo_status)
        (alert,) = stack.messages("alerts")
        assert json.loads(early.stdout.readline()) == alert
    finally:
        early.kill()
        assert not early.communicate()[0]
    late = follow()
    try:
        assert json.loads(late.stdout.readline()) == alert
    finally:
        late.kill()
        late.communicate()
