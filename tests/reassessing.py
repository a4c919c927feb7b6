"""What the tests of reassessment share."""

import itertools
import os
import signal
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from sqlalchemy import Engine, event

from support import FARM, GAUGES, T0, by_heading, table, windtwin, write
from windtwin.core.time import SECOND, WINDOW
from windtwin_services.cli.app import main
from windtwin_services.runtime.spool import Spool

RATE_HZ = 5
SAMPLES = 600 * RATE_HZ
#: Gauges at the base, and a sensed mudline.
GAUGED = FARM.removesuffix("  - id: B\n")


def reassess(farm, store, *arguments):
    return windtwin("reassess", farm, *arguments, "--store", store, "--json").json


def farm_with(folder, old="", new="", text=GAUGED, name="changed.yaml"):
    assert old in text
    return write(folder / name, text.replace(old, new))


def excluding(folder, *entries):
    return farm_with(folder, "- id: A\n", f"- id: A\n    exclusions: [{', '.join(entries)}]\n")


@cache
def stress(windows, seed=0):
    """Axial, north and east in MPa: a tower's mode on a wandering mean, in gusts."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(2, 3, windows * SAMPLES))
    pole = 0.97 * np.exp(2j * np.pi * 0.27 / RATE_HZ)
    mode = lfilter([1], np.poly([pole, pole.conjugate()]).real, noise[0]) / 4
    strength = np.repeat(rng.uniform(0.5, 2, windows), SAMPLES)
    return (strength * mode + lfilter([1], [1, -0.9998], noise[1]) / 3) * [[0.02], [1], [0.6]]


def signals(path, terms, starts, gain=1.0):
    """A file with a window of `terms` at each of `starts`."""
    times = np.concatenate([start + np.arange(SAMPLES) * SECOND // RATE_HZ for start in starts])
    angles = np.radians(list(GAUGES.values()))[:, None]
    strain = (terms[0] + terms[1] * np.cos(angles) + terms[2] * np.sin(angles)) / 0.21
    columns = dict(zip(GAUGES, gain * strain + [[900], [-400], [50], [1500]], strict=True))
    table(times, "A", columns).write_parquet(path)
    return path


def starts(count, first=T0):
    return first + WINDOW * np.arange(count)


def part(terms, first, end):
    return terms[:, first * SAMPLES : end * SAMPLES]


def scada(path, times, wind=9.0, turbine="A", **columns):
    wind = np.broadcast_to(wind, len(times))
    values = {"wind_speed": wind, "wind_speed_std": 0.14 * wind, "yaw": np.full(len(times), 20.0)}
    table(times, turbine, values | columns).write_csv(path)
    return path


def damages(status, kind, turbine="A", weld="base"):
    return np.array(by_heading(status, turbine, weld, kind))


def assert_alike(found, wanted, **bounds):
    """Each kind of damage at every weld and heading, within its share of the weld's highest."""
    assert list(found["turbines"]) == list(wanted["turbines"])
    for turbine, entry in wanted["turbines"].items():
        for weld, figures in entry["welds"].items():
            assert found["turbines"][turbine]["welds"][weld]["seconds"] == pytest.approx(
                figures["seconds"]
            )
            for kind, bound in bounds.items():
                ours, theirs = (damages(each, kind, turbine, weld) for each in (found, wanted))
                near = pytest.approx(theirs, rel=bound, abs=bound * theirs.max() / 10 + 1e-100)
                assert ours == near, (turbine, weld, kind)


def reasons(status):
    return " ".join(each["reason"] for each in status["reassessment"]["approximated"])


def die_at(statement):
    """The command, killed as it reaches that SQL statement, or at 0 once it has committed."""
    count, close = itertools.count(1), Spool.close

    def executing(*_):
        if next(count) == statement:
            os.kill(os.getpid(), signal.SIGKILL)

    def closed(spool):
        close(spool)
        if not statement and next(closings) == 2:
            os.kill(os.getpid(), signal.SIGKILL)

    closings, Spool.close = itertools.count(1), closed
    event.listen(Engine, "before_cursor_execute", executing)
    main()
