"""Crack growth against closed forms, the exact table, the S-N curve and simulated welds."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from reliability import crack_table
from reliability.crack_table import looked
from reliability.verdicts import real_turbine
from support import T0
from validation import cracks
from windtwin.core.inspections import DetectionCurve
from windtwin.reliability._crack_growth import ParisLaw, WeldToe, crack_growth
from windtwin.reliability._crack_risk import CrackRisk, Toe
from windtwin.reliability._cracks import Examination
from windtwin.studies.current_state import FarmState

TABLE = {
    "no inspection": ([], [5.35e-4, 7.07e-4, 8.95e-4, 1.39e-3, 1.89e-3]),
    "good": ([looked(15, "good")], [2.02e-6, 2.34e-5, 8.03e-5, 3.69e-4, 7.86e-4]),
    "poor": ([looked(15, "poor")], [3.70e-5, 1.64e-4, 3.34e-4, 8.22e-4, 1.33e-3]),
    "twice": (
        [looked(8, "normal"), looked(15, "normal")],
        [9.98e-6, 5.65e-5, 1.37e-4, 4.36e-4, 8.19e-4],
    ),
    "a crack": ([looked(15, "normal", (3.0, 0.5))], [5.7e-7, 3.78e-2, 0.179, 0.222, 0.174]),
}
DEPTHS = np.array([0.05, 0.15, 1.0, 3.0, 10.0, 40.0, 59.0])


@pytest.mark.parametrize("case", TABLE)
def test_the_probabilities_are_those_of_an_exact_quadrature(case):
    inspections, exact = TABLE[case]
    found = crack_table.risk(*inspections).annual(np.array([16.0, 18, 20, 25, 30]))
    assert found == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("slope", [2.5, 3.0, 5.0])
def test_one_slope_grows_as_the_closed_form(slope):
    growth = crack_growth(WeldToe(60.0, geometry_factor=1.12), ParisLaw(slope, slope), 0.15)
    power = 1 - slope / 2
    cycles = (60**power - DEPTHS**power) / power / (1.12 * math.sqrt(math.pi)) ** slope
    assert np.exp(growth.log_left(DEPTHS)) == pytest.approx(cycles, rel=0.01)
    assert growth.depth_mm(np.log(cycles)) == pytest.approx(DEPTHS, rel=0.01)


def test_two_slopes_grow_as_the_closed_form_under_one_range():
    knee_mm = 2.0
    law = ParisLaw(3, 5, math.log(1.12 * math.sqrt(math.pi * knee_mm)), sharpness=500)
    growth = crack_growth(WeldToe(60.0, geometry_factor=1.12), law, 0.15)
    shallow, deep = np.minimum(DEPTHS, knee_mm), np.maximum(DEPTHS, knee_mm)
    lower = knee_mm**2.5 * (shallow**-1.5 - knee_mm**-1.5) / 1.5
    upper = knee_mm**1.5 * (deep**-0.5 - 60**-0.5) / 0.5
    assert np.exp(growth.log_left(DEPTHS)) == pytest.approx(lower + upper, rel=0.01)


def test_a_surface_crack_grows_as_it_does_cycle_by_cycle():
    toe = WeldToe(60.0)

    def rates(_, crack):
        return np.power(toe.intensities(min(crack[0], 60), min(crack[0] / crack[1], 1)), 3)

    through = lambda _, crack: crack[0] - 60  # noqa: E731
    through.terminal = True
    path = solve_ivp(rates, (0, 10), [0.15, 0.15 / 0.62], rtol=1e-9, atol=1e-12, events=through)
    growth, early = crack_growth(toe, ParisLaw(3, 3), 0.15), path.y[0] < 55
    left = path.t[-1] - path.t[early]
    assert np.exp(growth.log_left(path.y[0, early])) == pytest.approx(left, rel=0.01)
    assert growth.depth_at_length(2 * path.y[1, 30]) == pytest.approx(path.y[0, 30], rel=0.01)


def test_the_geometry_factors_meet_known_solutions():
    """Far from the toe: an edge crack has 1.12, and a half circle 0.66 and 0.73 at its ends."""
    toe, root = WeldToe(1e4, width_ratio=1e-9), math.sqrt(math.pi)
    assert toe.intensities(1.0, 1e-6)[0] / root == pytest.approx(1.12, rel=0.01)
    assert np.divide(toe.intensities(1.0, 1.0), root) == pytest.approx([0.66, 0.73], rel=0.01)


AGEING = {
    "corrosion": {"since": "2027-01-01", "mm_per_year": 0.2},
    "later_curves": {"since": "2035-01-01", "curve": "dnv-2016/D/free-corrosion"},
}
WELDS = {
    "a real wall": {},
    "light loads": {"wall_mm": 60},
    "Eurocode": {"curve": "ec3-2005/71", "wall_mm": 55},
    "one slope": {"curve": {"m1": 4, "log_a1": 14.3}},
    "a truncated sum": {"wall_mm": 70, "reliability": {"critical_damage": "truncated_normal"}},
    "little scatter": {"reliability": {"curve_scatter": 0.05, "critical_damage_cov": 0.2}},
    "driven and ageing": {"wall_mm": 60, "initial_damage": 0.02, **AGEING},
    "relative": {"relative": True},
}


def ratios_without_inspection(state):
    """An inspection that can find nothing goes through all of the crack model."""
    record, ages = state.record, np.arange(1.0, 81)
    blind = Examination(1e-3, DetectionCurve(x0_mm=500, b=10), record.places > 0)
    account, toes = state.account, [Toe(inspections=(blind,))]
    own = CrackRisk(record.model, account.terms(), account.timeline, toes, record.places)
    by_curve = state.annual(ages)
    within = (by_curve > 1e-5) & (by_curve < 1e-2)
    assert within.sum() >= 5
    return own.annual(ages[within]) / by_curve[within]


@pytest.mark.parametrize("name", WELDS)
def test_with_no_inspection_it_gives_the_probabilities_of_the_curve(name, tmp_path):
    farm = real_turbine(tmp_path, WELDS[name])
    (state,) = FarmState(farm, {}, T0).monitored(farm.assets["T"]).limit_states
    ratios = ratios_without_inspection(state)
    assert 1 / 1.5 < ratios.min() <= ratios.max() < 1.5


@pytest.mark.parametrize("measured", [0.3, 0.9])
def test_so_it_does_where_the_past_has_other_errors_than_the_future(measured, tmp_path):
    farm = real_turbine(tmp_path, {"wall_mm": 50}, age=10)
    (state,) = FarmState(farm, {}, T0).monitored(farm.assets["T"]).limit_states
    account = state.account
    seconds = {"assumed": 0.05 * account.seconds["assumed"], "measured": 1.0, "modelled": 1.0}
    account = replace(
        account,
        measured=measured * account.unseen,
        modelled=(0.95 - measured) * account.unseen,
        seconds=seconds,
        timeline=replace(account.timeline, data_from=0.5, data_until=account.timeline.age),
    )
    ratios = ratios_without_inspection(replace(state, account=account))
    assert 1 / 1.5 < ratios.min() <= ratios.max() < 1.5


@pytest.mark.slow
def test_in_a_fleet_with_known_cracks_as_many_fail_as_are_expected():
    found = cracks.in_a_fleet(cracks.Weld(0.02), 12_000, seed=1)
    assert len(found) == 5
    for group, own in found.items():
        chance = 3 * math.sqrt(own["expected"])
        assert own["expected"] > 10, group
        assert own["expected"] / 1.3 - chance < own["failed"] < own["expected"] * 1.3 + chance, (
            group
        )
        assert own["failed"] < own["published"] * 1.3 + chance, group
