"""Whatever lies on an internal topic is read as a message or as a rejection that can be stored."""

import json
import random
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from support import T0, farm_in, ring_strain
from windtwin.core.messages import Quiet, Rejected, Scada, ScadaSamples, SeaState, Signals, Stop
from windtwin.core.time import SECOND, WINDOW
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.recording import rows_of
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.results import Alert
from windtwin_services.runtime.records import read_record

ODD = [None, True, -1, 0, 2, 10**30, 1e308, "", "\0", "2026-03-01T00:00:00", [], [10**30], {}]
TIMES = T0 + SECOND * np.arange(20)
OBSERVATIONS = [
    Scada(turbine="A", time=T0, wind_speed=9, yaw=240),
    ScadaSamples(
        turbine="A",
        time=T0,
        period=SECOND,
        sample_times=TIMES,
        values={"wind_speed": np.full(20, 9.0)},
    ),
    SeaState(turbine="A", time=T0, hs=1, tp=7),
    Stop(turbine="A", time=T0, end=T0 + WINDOW),
    Signals(turbine="A", time=T0, sample_times=TIMES, channels=ring_strain(1, 20)[0]),
    Quiet(turbine="A"),
]


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm"))


def places(document, path=()):
    for key, value in document.items() if isinstance(document, dict) else ():
        yield (*path, key)
        yield from places(value, (*path, key))


def spoilt(message, most=10**6):
    """With one field at a time given an odd value."""
    text = message.model_dump_json()
    changes = [(path, value) for path in places(json.loads(text)) for value in ODD]
    for (*outer, last), value in random.Random(0).sample(changes, min(most, len(changes))):
        document = json.loads(text)
        reduce(getitem, outer, document)[last] = value
        yield json.dumps(document).encode()


@pytest.mark.parametrize("observation", OBSERVATIONS, ids=lambda each: each.type)
def test_an_observation_that_passes_gives_finite_figures(farm, observation):
    assert (
        len(
            read_record(
                farm, "damage", "observations", observation.model_dump_json().encode(), "", 0
            )
        )
        == 1
    )
    passed = 0
    for body in spoilt(observation):
        for read in read_record(farm, "damage", "observations", body, "here", 0):
            if isinstance(read, Rejected):
                assert rows_of(farm, [Rejected.model_validate_json(read.model_dump_json())])
            elif not isinstance(read, Quiet) and (passed := passed + 1) < 25:
                outputs = damage.step(
                    farm, "A", DamageState(), [read, OBSERVATIONS[0], Quiet(turbine="A")]
                )
                windows = [each for each in outputs if not isinstance(each, Rejected)]
                ledger = assimilation.step(farm, "A", AssimilationState(), windows)[-1].ledger
                assert np.isfinite([ledger.modelled, ledger.measured]).all(), body


def test_no_result_that_is_spoilt_makes_its_reader_fail(farm):
    windows = damage.step(farm, "A", DamageState(), [OBSERVATIONS[0], *OBSERVATIONS[-2:]])
    estimates = assimilation.step(farm, "A", AssimilationState(), windows)
    figures = reliability.step(farm, reliability.ReliabilityState(), estimates)
    alert = Alert(
        turbine="A",
        number=1,
        time=T0,
        state="firing",
        id="a",
        kind="b",
        severity="warning",
        message="",
    )
    refusal = Rejected(kind="value", stream="scada", reason="why", time=T0)
    topics = {"windows": windows[0], "estimates": estimates[0], "reliability": figures[0]}
    for topic, message in (topics | {"alerts": alert, "rejected": refusal}).items():
        read = [read_record(farm, "dashboard", topic, body, "", 0) for body in spoilt(message, 400)]
        assert {type(each) for (each,) in read} == {type(message), Rejected}
