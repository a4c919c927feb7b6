"""A message that ingest accepts and a later stage cannot take would stop that service for good."""

import json
from collections import defaultdict

import numpy as np
import pytest

from support import T0, farm_in
from windtwin.core.messages import Quiet, Rejected
from windtwin.core.quantities import SCADA, SENSORS, WAVES
from windtwin.core.time import DAY, SECOND, WINDOW, iso
from windtwin.io.inbound import read_message
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.ingest import ingest
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.results import Alert
from windtwin.twin.states import decode, encode
from windtwin_services.runtime.records import READERS


def odd_value(rng, quantity):
    low, high = quantity.low, quantity.high
    return [None, low, high, 0, 1e-300, 1e308, *rng.uniform(low, high, 4).tolist()][
        rng.integers(10)
    ]


def odd_channel(rng, high, samples):
    index = np.arange(samples)
    shapes = [
        np.zeros(samples),
        np.full(samples, high),
        high * (-1.0) ** index,
        high * np.sin(index * rng.uniform(0, 1)),
        rng.normal(size=samples) * 10.0 ** rng.choice([-300, -6, 0, 3]),
    ]
    gaps = rng.random(samples) < rng.choice([0, 0, 0, 0.01, 0.6, 1])
    return np.where(gaps, None, shapes[rng.integers(len(shapes))]).tolist()


def odd_message(rng, farm):
    time = T0 + WINDOW * int(rng.integers(8)) + DAY * int(rng.choice([0] * 30 + [-790, 9, 9000]))
    stream, fields = rng.choice(["scada", "waves", "signals", "signals"]), {"turbine": "A"}
    if stream != "signals":
        values = {n: odd_value(rng, q) for n, q in (SCADA if stream == "scada" else WAVES).items()}
        return stream, {"time": iso(time), **values, **fields}
    samples = int(rng.choice([1, 2, 3, 50, 3000, 3000]))
    if rng.random() < 0.7:
        fields["rate_hz"] = float(rng.choice([1, 4.999, 5, 5, 5, 10_000]))
    else:
        fields["offsets_us"] = rng.integers(rng.choice([1, 3, WINDOW]), size=samples).tolist()
    channels = {
        name: odd_channel(rng, SENSORS[sensor.kind].high, samples)
        for name, sensor in farm.assets["A"].sensors.items()
        if rng.random() < 0.9
    }
    time += int(rng.choice([0, 0, 1, -1, 300 * SECOND]))
    return stream, {"time": iso(time), "channels": channels, **fields}


def carried(topic, messages):
    return [
        READERS["alerts" if isinstance(m, Alert) else topic].validate_json(m.model_dump_json())
        for m in messages
        if not isinstance(m, Rejected)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_whatever_ingest_accepts_goes_through_every_stage(tmp_path, seed):
    farm, rng = farm_in(tmp_path), np.random.default_rng(seed)
    observations = defaultdict(list)
    for _ in range(25):
        stream, message = odd_message(rng, farm)
        for part in read_message(farm, str(stream), json.dumps(message).encode(), "here", 0):
            for found in (
                [] if isinstance(part, Rejected) else carried("observations", ingest(farm, part))
            ):
                observations[found.turbine] += [found] + [Quiet(turbine="A")] * (rng.random() < 0.1)
    states = DamageState(), AssimilationState(), reliability.ReliabilityState()
    windows = damage.step(farm, "A", states[0], [*observations["A"], Quiet(turbine="A")])
    estimates = assimilation.step(farm, "A", states[1], carried("windows", windows))
    figures = reliability.step(farm, states[2], carried("estimates", estimates))
    last = [figure for figure in carried("reliability", figures) if not isinstance(figure, Alert)][
        -1
    ]
    for weld in last.welds.values():
        assert 0 <= weld.annual_pf <= 1
        assert min(weld.seconds.values()) >= 0
        assert all(0 <= h.measured < np.inf and 0 <= h.modelled < np.inf for h in weld.headings)
    for state in states:
        back = decode(type(state), "A", (stored := encode("A", state)).get)
        back.pages.values()  # Or its pages would be written back unread.
        assert encode("A", back) == stored
