"""Gauges that contradict the model, and that bad news never helps."""

import numpy as np
import pytest

import windtwin
from validation import learning
from windtwin.reliability._fleet_calibration import (
    PAIR_SUMS,
    GaugedTurbines,
    calibrate,
    mismatch_ratio,
    pair_sums,
)
from windtwin.reliability._fleet_corrections import FleetCalibration
from windtwin.turbine._conditions import PRODUCING, REGIMES
from windtwin.twin.reliability.state import ReliabilityState

#: How each sum grows with the measured strain.
POWERS = np.array([4, 0, 8, 0, 4])


def sums_of(rng, windows=50, regimes=range(6), uneven=0.0):
    """Of gauges that agree with the model, but for an error of each regime."""
    sums = np.zeros((REGIMES, PAIR_SUMS))
    for regime in regimes:
        modelled = rng.lognormal(0, 1, windows)
        measured = modelled * rng.lognormal(4 * rng.normal(0, uneven) - 0.4**2 / 2, 0.4, windows)
        sums[regime] = pair_sums(measured, modelled).sum(axis=0)
    return sums


def learned(subject, spreads=(0.12, 0.05), options=None, **sums):
    gauged = GaugedTurbines({name: (each, False) for name, each in sums.items()})
    return calibrate(gauged, subject, *spreads, **options or {})


def total_spread(found, gauge_spread=0.05):
    return np.hypot(found.spread, gauge_spread * np.array(found.own_share))


def random_fleet(rng):
    """Of up to five turbines, from one window to hundreds, none of them below the threshold."""
    fleet = {}
    for name in "ABCDE"[: rng.integers(1, 6)]:
        regimes = rng.choice(REGIMES, rng.integers(1, REGIMES + 1), replace=False)
        sums = sums_of(rng, rng.choice([1, 2, 10, 300]), regimes, rng.choice([0, 0.08]))
        fleet[name] = sums * rng.uniform(1, 2) ** POWERS
    return fleet


@pytest.fixture
def pair():
    rng = np.random.default_rng(0)
    return sums_of(rng), sums_of(rng)


@pytest.mark.parametrize("times", [1.8, 3, 10, 1000])
def test_gauges_far_above_the_model_stand_in_full_for_their_own_weld(pair, times):
    found = learned("A", A=pair[0] * times**POWERS, B=pair[1], C=pair[1])
    assert found.mismatch == pytest.approx(times, rel=0.03)
    assert np.exp(found.log_factor) == pytest.approx(times, rel=0.05)
    assert found.own_share == (1,) * REGIMES


def test_gauges_far_above_the_model_are_lent_as_if_little_over_the_threshold(pair):
    twice, four_times = (learned(None, A=pair[0] * k**POWERS) for k in (2, 4))
    assert np.subtract(four_times.log_factor, twice.log_factor)[:6] == pytest.approx(
        0.1 * np.log(2), abs=0.01
    )
    assert np.exp(twice.log_factor[:6]) == pytest.approx(1.6, rel=0.05)
    assert twice.mismatch is None


@pytest.mark.parametrize("times", [0.5, 0.001])
def test_gauges_far_below_the_model_count_for_nothing_and_say_so(pair, times):
    low, sound = pair[0] * times**POWERS, pair[1]
    alone, beside = learned("A", A=low), learned("A", A=low, B=sound)
    assert alone.mismatch == beside.mismatch == pytest.approx(times, rel=0.03)
    assert (alone.log_factor, alone.spread, alone.teachers) == ((0,) * 8, (0.12,) * 8, 0)
    borrowed = learned(None, B=sound)
    assert (beside.log_factor, beside.spread) == (borrowed.log_factor, borrowed.spread)
    assert learned(None, A=low, B=sound) == borrowed


@pytest.mark.parametrize(("windows", "regime"), [(1, 0), (2, 0), (500, PRODUCING)])
@pytest.mark.parametrize("times", [0.2, 4, 30])
def test_a_window_or_two_or_standing_in_a_calm_raises_no_mismatch(windows, regime, times):
    found = learned("A", A=sums_of(np.random.default_rng(0), windows, [regime]) * times**POWERS)
    assert found is None or (found.mismatch is None and max(found.log_factor) < np.log(1.61))


def test_a_teacher_is_judged_by_its_own_threshold(pair):
    high = pair[0] * 1.4**POWERS
    assert learned("A", A=high).mismatch is None
    strict = {"thresholds": {"A": 1.2}}
    assert learned("A", options=strict, A=high).mismatch == pytest.approx(1.4, abs=0.03)
    lent = learned(None, options=strict, A=high)
    assert np.exp(lent.log_factor[:6]) == pytest.approx(1.2, rel=0.05)


def test_the_threshold_follows_the_kind_of_model_unless_the_farm_sets_it():
    generic = (
        "  - {id: G, model: {rated_power_kw: 5000, rotor_diameter_m: 126, hub_height_m: 90}}\n"
    )
    strict = "  - {id: S, alerts: {model_mismatch_ratio: 1.3}}\n"
    assets = learning.farm_of(learning.FARM + generic + strict).assets
    assert [mismatch_ratio(assets[id_], 1) for id_ in ("bare", "G", "S")] == [1.6, 2.6, 1.3]


def test_a_farm_without_learning_still_hears_of_a_mismatch(pair):
    farm = learning.farm_of("fleet_learning: false\n" + learning.FARM)
    for times, heard in ((1, False), (2, True)):
        pairs = {"gauged": np.stack(pair, axis=1) * times**POWERS}
        fleet = FleetCalibration(farm, pairs.get)
        assert [bool(each) for each in fleet.corrections(farm.assets["gauged"])] == [heard] * 2
        assert fleet.corrections(farm.assets["bare"]) == (None, None)


@pytest.mark.parametrize("model_spread", [0.12, 0.25])
@pytest.mark.parametrize("seed", range(20))
def test_more_strain_at_one_turbine_makes_no_turbine_safer(seed, model_spread):
    fleet = random_fleet(np.random.default_rng(seed))
    # For the others, gauges count only until their unit is plainly wrong.
    for subject, most in (("A", 50), ("B", 2), (None, 2)):
        found = [
            learned(subject, (model_spread, 0.05), **fleet | {"A": fleet["A"] * times**POWERS})
            for times in np.geomspace(1, most, 30)
        ]
        factors = np.array([each.log_factor for each in found])
        tails = factors + 2.5 * np.array([total_spread(each) for each in found])
        assert np.diff(factors, axis=0).min() >= 0
        assert np.diff(tails, axis=0).min() > -1e-8


@pytest.mark.parametrize("generic", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_wider_stated_errors_leave_the_factor_and_widen_what_is_left(seed, generic):
    fleet, steps = random_fleet(np.random.default_rng(seed)), np.linspace(0.01, 0.55, 8)
    for subject in ("A", None):
        for stated in ([(s, 0.05) for s in steps], [(0.12, s) for s in steps]):
            found = [learned(subject, each, {"generic": generic}, **fleet) for each in stated]
            assert len({(f.log_factor, f.own_share, f.mismatch) for f in found}) == 1
            totals = [total_spread(f, gauge) for f, (_, gauge) in zip(found, stated, strict=True)]
            assert np.diff(totals, axis=0).min() > -1e-8


@pytest.mark.slow
def test_oc3_s_five_windows_show_a_mismatch_from_twice_the_strain(oc3, monkeypatch):
    kept, pairs_of = {}, ReliabilityState.pairs_of

    def noted(state, turbine):
        kept[turbine] = pairs_of(state, turbine)
        return kept[turbine]

    monkeypatch.setattr(ReliabilityState, "pairs_of", noted)
    farm = windtwin.load_farm(str(oc3 / "farm.yaml"))
    twin = windtwin.Twin(farm)
    twin.feed(scada=oc3 / "scada.csv", signals=oc3 / "signals-T01.csv", waves=oc3 / "waves.csv")
    twin.status()
    found = {}
    for times in (0.3, 1, 1.5, 2, 3):
        fleet = FleetCalibration(farm, {"T01": kept["T01"] * times**POWERS}.get)
        found[times] = [each.mismatch for each in fleet.corrections(farm.assets["T01"])]
    assert found[1] == found[1.5] == [None] * 2
    # The model's own error on these windows is in each, and may be 8 %.
    own = np.divide(found[3], 3)
    assert own == pytest.approx(1, abs=0.08)
    for times in (0.3, 2):
        assert found[times] == pytest.approx(times * own, rel=0.02)
