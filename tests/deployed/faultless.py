"""What one process that never fails makes of the same data, to compare with."""

import json
from collections import defaultdict
from itertools import islice

import pytest
from threadpoolctl import threadpool_limits

from support import by_heading
from windtwin.core.messages import Numbered, Rejected
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.results import Alert, Assessment
from windtwin_services.runtime.records import READERS

#: A long run's observations take gigabytes.
_AT_ONCE = 1000


def replay(farm, stack, planted):
    """The messages of each numbered topic. The `planted` records are left out."""
    with threadpool_limits(1):
        bodies = (record.value() for record in stack.records("observations", {}))
        windows, estimates = _of_turbines(farm, (body for body in bodies if body not in planted))
        order = _in_turn(body for body in stack.read("estimates") if body not in planted)
        figures = reliability.step(farm, reliability.ReliabilityState(), order)
    return {
        "windows": windows,
        "estimates": estimates,
        "reliability": [figure for figure in figures if isinstance(figure, Assessment)],
        "alerts": [figure for figure in figures if isinstance(figure, Alert)],
    }


def _of_turbines(farm, bodies):
    counted, assimilated = defaultdict(DamageState), defaultdict(AssimilationState)
    windows, estimates = [], []
    while some := list(map(READERS["observations"].validate_json, islice(bodies, _AT_ONCE))):
        for turbine in sorted({observation.turbine for observation in some}):
            batch = [observation for observation in some if observation.turbine == turbine]
            outputs = damage.step(farm, turbine, counted[turbine], batch)
            issued = [output for output in outputs if not isinstance(output, Rejected)]
            windows += issued
            estimates += assimilation.step(farm, turbine, assimilated[turbine], issued)
    return windows, estimates


def _in_turn(bodies):
    """The turbines' estimates, and the notices among them, as a receiver takes them."""
    taken = defaultdict(int)
    for message in map(READERS["estimates"].validate_json, bodies):
        if not isinstance(message, Numbered):
            yield message
        elif message.number == taken[message.turbine] + 1:
            taken[message.turbine] += 1
            yield message


def first_copies(bodies, planted):
    """By turbine and number. Every later copy must be the same, byte for byte."""
    first = {}
    for body in bodies:
        if body not in planted and (message := json.loads(body)).get("type") != "notice":
            key = message["turbine"], message["number"]
            assert first.setdefault(key, body) == body, key
    return first


def by_number(messages):
    return {(m.turbine, m.number): m.model_dump_json().encode() for m in messages}


def check_against_run(status, clean):
    assert status["as_of"] == clean["as_of"], status["as_of"]
    for name, turbine in clean["turbines"].items():
        expected = pytest.approx(by_heading(clean, name, "tower_base", "measured"), 1e-12, 0)
        assert by_heading(status, name, "tower_base", "measured") == expected, name
        for field in ("as_of", "windows"):
            assert status["turbines"][name][field] == turbine[field], (name, field)
