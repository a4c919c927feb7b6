"""`make faults` runs this with 200 faults."""

import json
import os
from collections import defaultdict

import pytest
from sqlalchemy import select
from threadpoolctl import threadpool_limits

from deployed.faults import Gateway, Saboteur, plan
from support import by_heading, run, write
from windtwin.core.messages import Rejected
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.results import Alert, Assessment
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.recording import record
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.records import READERS

COUNT, SEED = int(os.environ.get("FAULTS", 12)), int(os.environ.get("SEED", 1))
HISTORY = (
    "windows",
    "measured",
    "modelled",
    "findings",
    "spectra",
    "assessments",
    "latest",
    "alerts",
)


def first_copies(stack, topic):
    """In the log's order. Every later copy of a number must be the same, byte for byte."""
    first = {}
    for body in stack.read(topic):
        message = json.loads(body)
        assert first.setdefault((message["turbine"], message["number"]), body) == body
    return first


def by_number(messages):
    return {(m.turbine, m.number): m.model_dump_json().encode() for m in messages}


def replay(farm, bodies):
    """The windows and estimates of one process that never fails."""
    observations, windows, estimates = defaultdict(list), [], []
    for observation in map(READERS["observations"].validate_json, bodies):
        observations[observation.turbine].append(observation)
    for turbine, batch in observations.items():
        outputs = damage.step(farm, turbine, DamageState(), batch)
        issued = [output for output in outputs if not isinstance(output, Rejected)]
        windows += issued
        estimates += assimilation.step(farm, turbine, AssimilationState(), issued)
    return windows, estimates


def in_turn(bodies):
    """The turbines' estimates in the order in which a receiver takes them."""
    taken = defaultdict(int)
    for estimate in map(READERS["estimates"].validate_json, bodies):
        if estimate.number == taken[estimate.turbine] + 1:
            taken[estimate.turbine] += 1
            yield estimate


def test_no_fault_changes_a_result(deploy, demo_store, demo_status, tmp_path):
    strict = (demo_store / "simulated/farm.yaml").read_text() + "target_annual_pf: 3.0e-5\n"
    stack = deploy(write(tmp_path / "farm.yaml", strict))
    gateway = Gateway(stack, demo_store / "simulated/data")
    saboteur = Saboteur(stack, gateway)
    for number, fault in enumerate(plan(SEED, COUNT), start=1):
        print(f"Fault {number} at window {gateway.window}:", *fault, flush=True)
        saboteur.inflict(*fault)
    while gateway.window < 130:
        gateway.publish_window()
    status = stack.settle()
    stack.stop()

    clean = run(stack.farm, [gateway.write_all_sent(tmp_path / "sent")], tmp_path / "clean")
    for turbine in clean["turbines"]:
        expected = pytest.approx(by_heading(clean, turbine, "tower_base", "measured"), 1e-12, 0)
        assert by_heading(status, turbine, "tower_base", "measured") == expected
    counts = stack.sql("SELECT count(*), count(wind_speed) FROM windows GROUP BY turbine")
    assert counts == [(gateway.window - 70,) * 2] * 4

    farm = load_farm(stack.farm)
    with threadpool_limits(1):
        windows, estimates = replay(farm, stack.read("observations"))
        order = in_turn(stack.read("estimates"))
        figures = reliability.step(farm, reliability.ReliabilityState(), order)
    alerts = [figure for figure in figures if isinstance(figure, Alert)]
    assessments = [figure for figure in figures if isinstance(figure, Assessment)]
    results = {"windows": windows, "estimates": estimates}
    results |= {"reliability": assessments, "alerts": alerts}
    for topic, messages in results.items():
        assert first_copies(stack, topic) == by_number(messages), topic
        print(f"{topic}: {len(messages)} messages in {len(stack.read(topic))} records")
    assert len(stack.read("windows")) > len(windows), "no fault made a service repeat itself"
    assert "annual_pf/T02/tower_base" in {alert.id for alert in alerts}

    with store.writing(tmp_path / "history") as connection:
        record(connection, farm, [*windows, *estimates, *figures])
        for table in (tables.history.tables[name] for name in HISTORY):
            expected = set(map(tuple, connection.execute(select(table))))
            assert set(stack.sql(str(select(table)))) == expected, table.name
