"""The mudline from sensors above it, against OpenFAST's own section loads."""

from dataclasses import replace

import numpy as np
import pytest

from validation import openfast
from validation.openfast import ACCELEROMETERS, ranges_in_a_row
from windtwin.assimilation._motion import motion_of, rotation
from windtwin.assimilation._spectra import welch
from windtwin.assimilation._virtual_sensing import sense
from windtwin.core.messages import Series
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.studies._simulation import simulate_window
from windtwin.turbine._response import Output

TOP = ["ACC_TOP_FA", "ACC_TOP_SS"]


@pytest.fixture(scope="module")
def cases(oc3):
    return openfast.cases(oc3)


@pytest.mark.parametrize("accelerometers", [(), ACCELEROMETERS])
def test_gauges_give_the_mudline_within_10_percent_in_every_run(cases, accelerometers):
    for case in cases:
        mudline, _ = case.sensed(case.window(True, accelerometers, 240.0), 240.0)
        assert mudline == pytest.approx([1, 1], abs=0.1)


def test_accelerometers_alone_give_both_welds_within_20_percent(cases):
    for case in cases:
        assert case.sensed(case.window(False, TOP)).ravel() == pytest.approx([1] * 4, abs=0.2)


def test_an_accelerometers_sign_and_gain_do_not_matter_beside_gauges(cases):
    case = cases[2]
    clean = case.sensed(case.window(True, TOP))
    assert case.sensed(case.window(True, TOP, spoil=lambda a: -1.15 * a)) == pytest.approx(
        clean, 0.01
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda a: np.random.default_rng(0).normal(0, 0.002, len(a)),
        lambda a: 9.81 * a,
        lambda a: np.roll(a, 20),
    ],
    ids=["dead", "wrong unit", "a second late"],
)
def test_a_spoilt_accelerometer_is_left_out(cases, spoil):
    case = cases[2]
    spoilt = case.sensed(case.window(True, TOP[:1], spoil=spoil))
    assert spoilt == pytest.approx(case.sensed(case.window()), rel=1e-9)


def test_dead_sensors_do_not_pass_for_a_calm_window(cases):
    window = cases[2].window()
    window.series.bending["tower_base"] *= 1e-3
    assert cases[2].sensed(window) is None


def test_accelerometers_fixed_to_the_tower_do_as_well_as_those_that_turn(cases):
    case, facing = cases[4], 200.0
    turning = case.window(False, TOP)
    sensors = {
        name: case.asset.sensors[name].model_copy(update={"axis": None, "heading_deg": heading})
        for name, heading in zip(TOP, (35.0, 125.0), strict=True)
    }
    axes = -rotation(facing - 35) @ np.vstack([turning.series.acceleration[name] for name in TOP])
    fixed = turning.model_copy(
        update={
            "series": Series(acceleration=dict(zip(TOP, axes[:, None], strict=True))),
            "acceleration": dict(zip(TOP, np.einsum("aaf->af", welch(axes)), strict=True)),
        }
    )
    expected = motion_of(case.asset, turning, facing).channels
    found = motion_of(replace(case.asset, sensors=sensors), fixed, facing).channels
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.direction == theirs.direction
        assert ours.series == pytest.approx(theirs.series, abs=1e-6)


@pytest.mark.parametrize(("offset", "producing"), [(-50.0, True), (90.0, True), (60.0, False)])
def test_waves_off_the_wind_are_sensed_at_every_heading(cases, offset, producing):
    """The records have no such waves, so this truth is the model's own."""
    case, rng, headings = cases[2], np.random.default_rng(0), np.arange(6) * 30.0
    changes = {"wave_offset_deg": [offset], "producing": [producing], "facing_deg": [240.0]}
    conditions = replace(case.conditions, **{k: np.array(v) for k, v in changes.items()})
    welds = case.asset.turbine.welds
    outputs = [Output("moment", weld.elevation_m) for weld in welds]
    moments = simulate_window(case.asset.turbine, case.parameters, conditions, outputs, 5, rng)
    mudline, base = (rotation(240) @ moments[:, i] * w.mpa_per_nm for i, w in enumerate(welds))
    window = case.window().model_copy(update={"series": Series(bending={"tower_base": base})})
    motion = motion_of(case.asset, window, 240.0)
    found = sense(case.asset, motion, conditions, case.parameters, headings, rng)
    true = [np.sum(ranges_in_a_row(rotation(-h)[0] @ mudline) ** 4) for h in headings]
    assert (found.damage[0, :, NOMINAL] / true) ** 0.25 == pytest.approx([1] * 6, abs=0.1)
