"""What must stop nothing, and what must stop a service."""

import json

import jsonschema
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from deployed.servers import wait_for
from support import FARM, SCADA, windtwin, write

ROW = {"time": "2026-03-01T00:00:00Z", "turbine": "B", "wind_speed": 9}


def wait_for_windows(stack):
    wait_for(lambda: any(b'"window"' in body for body in stack.read("windows")), "a window")


def test_bad_messages_are_rejected_and_stop_nothing(stack):
    ingest, *_ = stack.start()
    huge = json.dumps(ROW | {"channels": {"N": [1.2345678] * 500_000}, "rate_hz": 50})
    stack.publish("scada", b"\x00\xff{", None, ROW | {"turbine": "Z\x00"}, ROW)
    stack.publish("signals", huge, b"WTSB\xff\xff\xff\xff")
    for private in ("observations", "windows", "estimates", "alerts"):
        stack.publish(private, "not ours")
    status = stack.settle()
    assert (status["turbines"]["B"]["windows"], status["rejected"]) == (1, 9)

    rejections = stack.messages("rejected")
    reasons = " ".join(rejection["reason"] for rejection in rejections)
    assert all(words in reasons for words in ("Invalid JSON", "no turbine 'Z", "over 4 MiB"))
    assert ingest.metric("windtwin_rejected_total", kind="rejected") == [5]
    listed = stack.windtwin("rejected", "--json").json["reasons"]
    assert sum(cause["count"] for cause in listed) == 9
    for topic in ("rejected", "reliability"):
        for message in stack.messages(topic):
            jsonschema.validate(message, windtwin("schema", topic).json)
    for replica in stack.replicas:
        assert all(json.loads(line)["service"] for line in replica.log().splitlines())
    stack.stop()


def test_lag_and_checkpoint_age_show_an_outage(stack):
    (ingest,) = stack.start("ingest")
    stack.publish("scada", ROW, ROW)
    wait_for(lambda: ingest.metric("windtwin_messages_published_total") == [2], "two rows")
    assert ingest.metric("windtwin_messages_read_total", topic="scada") == [2]
    wait_for(lambda: ingest.metric("windtwin_lag_messages") == [0] * 8, "no lag")
    stack.servers.redis.stop()
    try:
        wait_for(
            lambda: ingest.metric("windtwin_checkpoint_age_seconds") > [3], "an old checkpoint"
        )
        code, why = ingest.get("/readyz")
        assert (code, ingest.get("/healthz")[0]) == (503, 200)
        assert "Redis" in why
        stack.stop()
    finally:
        stack.servers.redis.start()


@pytest.mark.parametrize("lost", ["*", "damage:*"])
def test_lost_state_stops_the_service_and_it_never_starts_from_zero(stack, lost):
    _, damage = stack.start("ingest", "damage")
    stack.publish("scada", ROW)
    wait_for_windows(stack)
    with stack.servers.redis.client() as client:
        client.delete(*client.keys(f"{stack.prefix}:{lost}"))
        assert "State is lost" in damage.last_words()
        assert "windtwin restore" in stack.refusal("damage")
        assert not client.keys(f"{stack.prefix}:{lost}")


def test_an_expired_offset_stops_the_service_until_the_gap_is_accepted(stack, tmp_path):
    stack.start()
    stack.publish("scada", ROW)
    stack.settle()
    stack.stop()
    stack.publish("scada", ROW | {"time": "2026-03-01T00:10:00Z"})
    ends = stack.ends("scada").items()
    expiring = [TopicPartition(stack.topic("scada"), n, end) for (_, n), end in ends]
    for deletion in stack.admin.delete_records(expiring).values():
        deletion.result()
    assert "has expired" in stack.refusal("ingest")

    assert stack.windtwin("backup", tmp_path / "backup").code == 0
    restore = "restore", stack.farm, tmp_path / "backup", "--replace"
    assert "--accept-gap" in stack.windtwin(*restore).err
    assert stack.windtwin(*restore, "--accept-gap").code == 0
    stack.start()
    stack.publish("scada", ROW | {"time": "2026-03-01T00:20:00Z"})
    assert stack.settle()["turbines"]["B"]["windows"] == 2


def test_a_changed_partition_count_stops_the_services_until_the_state_is_moved(stack, tmp_path):
    replicas = stack.start()
    stack.send(write(tmp_path / "scada.csv", SCADA))
    before = stack.settle()
    more = [NewPartitions(stack.topic(topic), 5) for topic in ("observations", "windows")]
    for change in stack.admin.create_partitions(more).values():
        change.result()
    assert all("has changed from 3 to 5" in replica.last_words() for replica in replicas)
    stack.replicas.clear()
    assert "partition count" in stack.refusal("damage")

    assert stack.windtwin("backup", tmp_path / "backup").code == 0
    assert stack.windtwin("restore", stack.farm, tmp_path / "backup", "--replace").code == 0
    stack.start()
    assert stack.settle() == before
    stack.publish("scada", ROW | {"time": "2026-03-13T13:30:00Z"})
    assert stack.settle()["turbines"]["B"]["windows"] == 4


def test_a_deleted_topic_stops_the_service(stack):
    (ingest,) = stack.start("ingest")
    stack.admin.delete_topics([stack.topic("windows")])[stack.topic("windows")].result()
    assert "deleted or replaced" in ingest.last_words()


def test_lost_history_stops_the_dashboard(stack):
    *_, dashboard = stack.start("ingest", "damage", "dashboard")
    stack.publish("scada", ROW)
    wait_for(lambda: stack.sql("SELECT * FROM windows"), "a window")
    stack.sql("DELETE FROM received")
    assert "History is lost" in dashboard.last_words()
    stack.sql("UPDATE farms SET deployment = 'other'")
    assert "another deployment" in stack.refusal("dashboard")


def test_a_farm_may_grow_and_may_not_change_its_past(stack):
    old = stack.start()
    stack.publish("scada", ROW)
    stack.settle()
    write(stack.farm, FARM.replace("D/cathodic", "C/cathodic"))
    words = stack.refusal("damage")
    assert "mud.curve has changed" in words
    assert "windtwin reassess" in words

    write(stack.farm, FARM + "  - id: C\n")
    stack.replicas.clear()
    stack.start()
    assert all("newer farm file" in replica.last_words() for replica in old)
    stack.publish("scada", ROW | {"turbine": "C"}, ROW | {"time": "2026-03-01T00:10:00Z"})
    windows = {name: t["windows"] for name, t in stack.settle()["turbines"].items()}
    assert windows == {"A": 0, "B": 2, "C": 1}
    assert "not the built-in demo" in stack.windtwin("demo", "--send").err
