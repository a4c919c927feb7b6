"""On Kafka too, one bad clock or record harms nobody else."""

import json

from confluent_kafka import Producer

import failing
from deployed.servers import wait_for
from support import FARM, T0, ring_strain, write
from windtwin.core.time import DAY, WINDOW, iso
from windtwin_services.runtime.deployed.topics import Topic, shard_for


def row(turbine, window, wind=9):
    return {"time": iso(T0 + window * WINDOW), "turbine": turbine, "wind_speed": wind}


def windows(status):
    return {id_: turbine["windows"] for id_, turbine in status["turbines"].items()}


def set_aside(stack, *arguments):
    return stack.windtwin("set-aside", *arguments, "--json").json


def waiting(stack):
    records = set_aside(stack, "list")["records"]
    return sorted((r["turbine"] or "", r["stage"]) for r in records if r["state"] == "waiting")


def announced(stack):
    """By turbine, the last word on the alert topic."""
    alerts = [alert for alert in stack.messages("alerts") if alert["version"] == 1]
    return {alert["turbine"]: alert["state"] for alert in alerts if alert["kind"] == "set_aside"}


def observe(stack, turbine, **fields):
    """As ingest would, on the turbine's own partition."""
    partition = shard_for({"observations": Topic("", 3)}, "observations", turbine).number
    producer, body = (
        Producer(stack.servers.kafka.client()),
        json.dumps({"turbine": turbine, **fields}),
    )
    producer.produce(stack.topic("observations"), body, turbine, partition=partition)
    assert not producer.flush(60)


def test_wrong_clocks_and_stray_records_stop_nothing(stack):
    *_, dashboard = stack.start()
    future, month = 19 * 365 * DAY // WINDOW, 30 * DAY // WINDOW
    stack.publish("scada", *(row(turbine, n) for n in (0, 1) for turbine in "AB"))
    stack.publish("scada", row("A", future), row("A", future + 1), row("B", month))
    stack.settle()
    observe(stack, "B", type="scada", time=T0 + 2 * WINDOW, wind_speed=1e308)
    for n in (future, future + 1):  # As release 0.2 left them in the log.
        observe(stack, "A", type="scada", time=T0 + n * WINDOW, wind_speed=9, ahead=True)
    stack.publish("alerts", {"version": 2, "id": "new"})
    unstorable = {"kind": "value", "stream": "scada", "reason": "x", "time": 10**30}
    stack.publish("rejected", unstorable)
    stack.publish("scada", row("A", 2), row("B", 2))
    wait_for(lambda: announced(stack) == {"B": "firing"}, "the alert")
    status = stack.settle()
    assert (windows(status), status["as_of"]) == ({"A": 3, "B": 3}, iso(T0 + 3 * WINDOW))
    assert "set_aside/B" in {alert["id"] for alert in status["alerts"]}
    assert waiting(stack) == [("", "dashboard"), ("B", "damage")]
    assert dashboard.metric("windtwin_records_set_aside", stage="dashboard") == [1]
    reasons = [cause["reason"] for cause in stack.windtwin("rejected", "--json").json["reasons"]]
    for words in ("future", "far ahead", "wind_speed is outside", "version 2", "out of range"):
        assert words in " ".join(reasons)

    assert set_aside(stack, "retry", "--all")["records"] == 2
    wait_for(lambda: len(waiting(stack)) == 2, "both to be set aside again")
    assert set_aside(stack, "drop", "--all")["records"] == 2
    wait_for(lambda: announced(stack) == {"B": "resolved"}, "the alert to end")
    assert sum(dashboard.metric("windtwin_records_set_aside")) == 0
    stack.stop()


def test_a_block_of_a_sensor_that_the_restored_farm_lacks_waits_for_it(stack, tmp_path):
    stack.start()
    stack.publish("scada", row("A", 0), row("B", 0))
    stack.settle()
    assert stack.windtwin("backup", tmp_path / "backup").code == 0
    stack.stop()
    sensor = "      FA: {kind: acceleration, elevation_m: 87.6, axis: fore_aft, unit: m/s2}\n"
    write(stack.farm, grown := FARM.replace("      SS:", f"{sensor}      SS:"))
    stack.start("ingest")
    strain = ring_strain(1, 600)[0]
    channels = {
        name: values.tolist() for name, values in (strain | {"FA": strain["N"] / 1e4}).items()
    }
    stack.publish("signals", {"time": iso(T0), "turbine": "A", "rate_hz": 10, "channels": channels})
    wait_for(lambda: any(b'"FA"' in body for body in stack.read("observations")), "the block")
    stack.stop()

    write(stack.farm, FARM)
    assert stack.windtwin("restore", stack.farm, tmp_path / "backup", "--replace").code == 0
    stack.start()
    stack.publish("scada", row("B", 1))
    wait_for(lambda: announced(stack) == {"A": "firing"}, "the alert")
    status = stack.settle()
    assert windows(status)["B"] == 2
    assert status["turbines"]["A"]["welds"]["base"]["seconds"]["measured"] == 60
    assert "no sensor 'FA'" in set_aside(stack, "list")["records"][0]["reason"]
    stack.stop()

    write(stack.farm, grown)
    set_aside(stack, "retry", "--turbine", "A")
    stack.start()
    wait_for(lambda: announced(stack) == {"A": "resolved"}, "the alert to end")
    assert stack.settle()["turbines"]["A"]["sensors"]["FA"]["heard_until"]


def test_records_that_stages_fail_on_wait_for_a_mended_release(deploy, tmp_path):
    stack = deploy(write(tmp_path / "farm.yaml", FARM + "  - id: C\n"))
    stack.environment["BUGS"] = str(bugs := write(tmp_path / "bugs", ""))
    stack.start(program=failing.main)
    winds = [9, failing.WINDS["damage"], 10, failing.WINDS["assimilation"], 11]
    for n, wind in enumerate(winds):
        stack.publish("scada", row("A", n), row("B", n, wind), row("C", n))
    wait_for(lambda: announced(stack) == dict.fromkeys("BC", "firing"), "the alerts")
    assert windows(stack.settle()) == {"A": 5, "B": 3}
    assert waiting(stack) == [("B", "assimilation"), ("B", "damage"), ("C", "reliability")]
    bugs.unlink()
    set_aside(stack, "retry", "--all")
    wait_for(lambda: announced(stack) == dict.fromkeys("BC", "resolved"), "their end")
    status = stack.settle()
    assert (windows(status), status["rejected"]) == (dict.fromkeys("ABC", 5), 0)
    stored = stack.sql("SELECT wind_speed FROM windows WHERE turbine = 'B' ORDER BY start")
    assert stored == [(wind,) for wind in winds]
