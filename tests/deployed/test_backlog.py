"""Data that waits in Kafka, and data that is still coming."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest
from confluent_kafka import Producer

from deployed.servers import wait_for
from support import FARM, T0, binary_block, by_heading, reference_damage, ring_strain, write
from windtwin.core.time import DAY, HOUR, iso


def test_a_backlog_does_not_make_its_own_signals_late(stack, tmp_path):
    write(stack.farm, FARM + "lateness_days: 1\n")
    stack.stop(*stack.start("ingest"))
    days, strain = 20, ring_strain(5, 600 * 20 * 4)
    rows = [{"time": iso(T0 + HOUR * n), "turbine": "A", "wind_speed": 9} for n in range(24 * days)]
    wrong_clock = {"time": "2060-01-01T00:00:00Z", "turbine": "B", "wind_speed": 9}
    stack.publish("scada", wrong_clock, *rows, key="A")
    for n in range(4 * days):
        header = {"time": iso(T0 + n * DAY // 4), "turbine": "A", "rate_hz": 1}
        channels = {name: values[600 * n : 600 * (n + 1)] for name, values in strain[0].items()}
        stack.publish("signals", binary_block(header, channels, "float64"), key="A")
    stack.start("ingest", "ingest", "damage", "assimilation", "reliability", "dashboard")
    status = stack.settle()
    assert {rejection["time"] for rejection in stack.messages("rejected")} == {wrong_clock["time"]}
    expected = pytest.approx(reference_damage(strain[1]), rel=1e-9)
    assert by_heading(status, "A", "base", "measured")[0] == expected


def test_only_a_gateways_committed_transactions_count(stack):
    stack.start()
    options = {"transactional.id": stack.prefix, "compression.type": "zstd"}
    producer = Producer(stack.servers.kafka.client(**options))
    producer.init_transactions(60)
    for hour, end in enumerate(["commit", "abort", "commit", "abort"]):
        producer.begin_transaction()
        row = {"time": iso(T0 + hour * HOUR), "turbine": "B", "wind_speed": 9}
        producer.produce(stack.topic("scada"), json.dumps(row), "B")
        producer.flush()
        getattr(producer, f"{end}_transaction")(60)
    status = stack.settle()
    assert (status["turbines"]["B"]["windows"], status["as_of"]) == (2, iso(T0 + 13 * HOUR // 6))


def test_no_turbine_is_called_quiet_behind_a_backlog_or_between_live_blocks(stack, tmp_path):
    now = datetime.now(UTC).replace(microsecond=0)
    write(stack.farm, FARM.replace("2024-01-01", str(now.date() - timedelta(days=99))))
    stack.stop(*stack.start("ingest"))
    header = {"time": (now - timedelta(seconds=10)).isoformat(), "turbine": "A", "rate_hz": 2}
    stack.publish("signals", binary_block(header, ring_strain(1, 20)[0]))
    stack.start("damage")
    time.sleep(4)
    assert stack.read("observations") == []

    stack.start("ingest")
    wait_for(lambda: any(b'"quiet"' in body for body in stack.read("observations")), "a marker")
    time.sleep(4)
    markers = [m["turbine"] for m in stack.messages("observations") if m["type"] == "quiet"]
    assert markers == ["B"]
