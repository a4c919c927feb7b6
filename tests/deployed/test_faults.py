"""`make faults` runs this with more faults than the opening ones."""

import os
import time
from collections import defaultdict

import pytest
from sqlalchemy import select

from deployed.bad_records import BadRecords
from deployed.clients import Clients
from deployed.cluster import Cluster
from deployed.faultless import by_number, check_against_run, first_copies, replay
from deployed.faults import Saboteur
from deployed.flow import Flow
from deployed.gateway import FIRST_WINDOW, Gateway
from deployed.plan import plan
from deployed.servers import Postgres, Redis
from deployed.stack import Servers, Stack
from support import windtwin
from windtwin.io.farm_file.loading import load_farm
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.recording import record
from windtwin_services.runtime.deployed.topics import PLANS
from windtwin_services.runtime.embedded import store

SEED = int(os.environ.get("SEED", 1))
FAULTS = plan(SEED, int(os.environ.get("FAULTS", 0)))
HISTORY = (
    "windows",
    "measured",
    "findings",
    "packed_spectra",
    "assessments",
    "latest",
    "alerts",
    "events",
)


@pytest.fixture
def flow(java, real_farm, demo_store, tmp_path):
    with (
        Cluster() as kafka,
        Redis() as redis,
        Postgres() as postgres,
        Stack(Servers(kafka, redis, postgres), tmp_path, real_farm) as stack,
    ):
        stack.environment |= {"WINDTWIN_REPLICATION": "3", "WINDTWIN_SESSION_SECONDS": "2"}
        yield Flow(stack, Gateway(stack, demo_store / "simulated/data"))


def test_no_fault_changes_a_result(flow, tmp_path):
    stack, gateway = flow.stack, flow.gateway
    saboteur, bad, clients = Saboteur(flow, SEED), BadRecords(flow, SEED), Clients(flow)
    assert {stack.servers.kafka.least_in_sync(stack.topic(topic)) for topic in PLANS} == {2}
    gateway.publish_window()
    flow.await_progress()  # A leap is judged from a turbine's third window on.
    entries = [("enter_findings",), ("acknowledge_crack",)]
    faults = [*FAULTS[:2], entries[0], *FAULTS[2:9], entries[1], *FAULTS[9:]]
    seconds = inflict(flow, faults, saboteur, bad, clients)
    stack.servers.kafka.await_whole()
    bad.await_set_aside()
    for _ in range(max(130 - gateway.window, 1)):
        gateway.publish_window()
    flow.await_ready()
    stack.settle()
    bad.await_alerts()
    status = stack.settle()
    stack.stop()
    clients.check_entries(status)
    bad.check_rejections()

    stores = tmp_path / "clean", clients.last_backup
    run = "run", stack.farm, gateway.write_all_sent(tmp_path / "sent"), "--jobs", 1, "--store"
    with stack.meanwhile(*run, stores[0]), stack.meanwhile(*run, stores[1]):
        check_against_replay(stack, bad.bodies)
    clean, continued = (windtwin("status", "--store", each, "--json").json for each in stores)
    check_against_run(status, clean)
    check_against_run(continued, clean)
    counts = stack.sql("SELECT count(*), count(wind_speed) FROM windows GROUP BY turbine")
    assert counts == [(gateway.window - FIRST_WINDOW,) * 2] * 4

    for kind, each in sorted(seconds.items()):
        print(f"{kind:20}{len(each):5} faults, {sum(each) / len(each):5.1f} s each")
    print(f"{len(FAULTS)} faults in {counts[0][0]} windows: nothing lost or doubled.")


def inflict(flow, faults, *culprits):
    """Each fault is a method of one of the culprits. Returns their seconds, by kind."""
    seconds = defaultdict(list)
    for number, (kind, *details) in enumerate(faults, start=1):
        print(f"Fault {number} at window {flow.gateway.window}:", kind, *details, flush=True)
        (culprit,) = (culprit for culprit in culprits if hasattr(culprit, kind))
        began = time.monotonic()
        getattr(culprit, kind)(*details)
        seconds[kind].append(time.monotonic() - began)
        for replica in flow.stack.replicas:
            replica.check_running()
    return seconds


def check_against_replay(stack, planted):
    farm = load_farm(stack.farm)
    results = replay(farm, stack, planted)
    for topic, messages in results.items():
        assert first_copies(stack.read(topic), planted) == by_number(messages), topic
        print(f"{topic}: {len(messages)} messages in {len(stack.read(topic))} records")
    records = [body for body in stack.read("windows") if body not in planted]
    assert len(records) > len(results["windows"]), "no fault made a service repeat itself"
    assert "annual_pf/T02/tower_base" in {alert.id for alert in results["alerts"]}

    with store.writing(stack.folder / "history") as connection:
        record(connection, farm, [message for each in results.values() for message in each])
        for table in (tables.history.tables[name] for name in HISTORY):
            expected = set(map(tuple, connection.execute(select(table))))
            assert set(stack.sql(str(select(table)))) == expected, table.name
