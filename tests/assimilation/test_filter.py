"""The filter over years, and on turbines that are not its model."""

import numpy as np
import pytest

from validation import intervals
from validation.fleet import FIRST_DAY, SimulatedTurbine, farm
from windtwin.assimilation._filter import Filter
from windtwin.assimilation._modal_features import Line, ModalFeatures, Mode, Peak
from windtwin.assimilation._state import imbalance_unit_kg_m, summarise
from windtwin.core.time import DAY, WINDOW
from windtwin.turbine._structure import Parameters
from windtwin.twin.assimilation import stage
from windtwin.twin.assimilation.state import AssimilationState


def feed(filter_, times, soil, imbalance, rng):
    asset = farm().assets["turning"]
    hz = asset.turbine.frequencies_hz(Parameters(soil))[1]
    for time in times:
        mode = Mode(Peak(hz * (1 + rng.normal(0, 0.004))), 1, 0.002, True, None)
        line = Line(imbalance**2 * rng.normal(1, 0.2) + rng.normal(0, 0.05), 0.05)
        filter_.age(asset, time, rng)
        filter_.learn_structure(asset, ModalFeatures(mode, line), rng)
    return summarise(filter_.ensemble, asset, 0).parameters


@pytest.mark.slow
def test_twenty_years_leave_the_spread_and_a_sudden_change_is_followed_within_hours():
    filter_, rng, end = Filter(), np.random.default_rng(0), FIRST_DAY + 7300 * DAY
    young = feed(filter_, range(FIRST_DAY, FIRST_DAY + 50 * WINDOW, WINDOW), 0.9, 0.3, rng)
    feed(filter_, range(FIRST_DAY + DAY, end, 20 * DAY), 0.9, 0.3, rng)
    old = feed(filter_, range(end, end + 50 * WINDOW, WINDOW), 0.9, 0.3, rng)
    for name in ("soil_stiffness", "tower_thickness", "damping", "yaw_misalignment_deg"):
        assert old[name].high - old[name].low > 0.7 * (young[name].high - young[name].low)
    assert not old["tower_thickness"].estimated

    after = feed(filter_, range(end + 50 * WINDOW, end + 86 * WINDOW, WINDOW), 0.55, 2.5, rng)
    unit = imbalance_unit_kg_m(farm().assets["turning"].turbine.model.rotor)
    assert after["soil_stiffness"].low < 0.55 < after["soil_stiffness"].high < 0.7
    assert 1.5 * unit < after["rotor_imbalance_kg_m"].low < 2.5 * unit
    assert after["rotor_imbalance_kg_m"].high > 2.5 * unit


@pytest.mark.parametrize("soil", [0.3, 0.45, 0.8, 1.6])
def test_three_windows_find_a_soil_far_from_the_prior(soil):
    times = range(FIRST_DAY, FIRST_DAY + 3 * WINDOW, WINDOW)
    found = feed(Filter(), times, soil, 0, np.random.default_rng(0))["soil_stiffness"]
    assert found.low < soil < found.high
    assert found.mean == pytest.approx(soil, rel=0.15)


@pytest.mark.slow
def test_intervals_hold_the_truth_of_turbines_that_differ_from_the_model():
    """`make validation` follows a hundred of them, for longer."""
    found = [intervals.follow(seed, days=1, signal_windows=16) for seed in range(9)]
    rows = [row for turbine in found for row in turbine.values()]
    assert np.mean([row["low"] <= row["truth"] <= row["high"] for row in rows]) >= 0.9
    soil = np.array([[t["soil_stiffness"][key] for key in ("truth", "mean")] for t in found])
    assert np.log(soil[:, 1] / soil[:, 0]).std() < 0.5 * np.log(soil[:, 0]).std()


@pytest.mark.slow
def test_a_month_of_scada_finds_the_vanes_offset_and_grows_a_catalogue():
    turbine, state = SimulatedTurbine(3), AssimilationState()
    turbine.truth = type(turbine.truth)(1.0, 1.0, 1.0, 0.0, yaw_misalignment_deg=-9.0)
    days = [
        stage.step(farm(), "turning", state, [r.window for r in turbine.day(day, slice(0))])[-1]
        for day in range(24)
    ]
    yaw = days[-1].posterior.parameters["yaw_misalignment_deg"]
    assert yaw.estimated
    assert yaw.low < -9 < yaw.high < 0
    assert days[-1].posterior.log_mean == pytest.approx([0, 0, 0])
    assert [days[i].inflow.catalogue for i in (0, -1)] == ["synthetic", "history"]
