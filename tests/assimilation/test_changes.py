from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from validation import detection
from validation.fleet import FIRST_DAY, farm, with_the_wind
from windtwin.assimilation._changes import Baselines
from windtwin.assimilation._frequency_by_condition import terms_of
from windtwin.assimilation._modal_features import ModalFeatures, Mode, Peak
from windtwin.core.time import DAY, HOUR, WINDOW
from windtwin.turbine._conditions import Conditions


def peak_at(hz):
    return ModalFeatures(Mode(Peak(hz), 1, 0, True, None), None)


def raised(baselines, start, hz, asset=None, step=WINDOW, terms=None):
    """For each reading, whether the alert is open."""
    asset, open_ = asset or farm().assets["turning"], []
    for index, value in enumerate(hz):
        baselines.take(asset, start + index * step, peak_at(value), terms and terms[index])
        open_.append(bool(baselines.changes(asset)))
    return np.array(open_)


def readings(count, seed=0, tide=0.004):
    rng, hours = np.random.default_rng(seed), np.arange(count) / 6
    return 0.24 * (1 + rng.normal(0, 0.004, count) + tide * np.sin(2 * np.pi * hours / 12.42))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_healthy_turbine_is_quiet_and_a_damaged_one_alerts_within_a_day(seed):
    """One for each kind of sensor. `make validation` follows ten of them for a year."""
    found = detection.healthy(seed, days=2, days_after=1)
    assert found["alerts"] == []
    assert 0 < found["hours"]["stiffness_loss"] < 24


@pytest.mark.slow
def test_a_new_imbalance_reaches_the_alerts():
    assert 0 < detection.through_the_stages(1, "rotor_imbalance") < 24


def test_wild_readings_raise_nothing():
    hz = readings(3000)
    hz[::5] = 0.18
    assert not raised(Baselines(), FIRST_DAY, hz).any()


def test_scour_over_two_years_is_not_taken_for_the_new_normal():
    hz = readings(17_520) * np.linspace(1, 0.96, 17_520)
    open_ = raised(Baselines(), FIRST_DAY, hz, step=HOUR)
    assert 0.015 < 0.04 * open_.argmax() / len(hz) < 0.03
    assert np.count_nonzero(np.diff(open_)) == 1


def test_an_alert_ends_on_repair_or_at_a_new_baseline():
    hz = readings(900) * np.repeat([1, 0.97, 1], 300)
    assert raised(Baselines(), FIRST_DAY, hz)[[299, 330, 599, 630]].tolist() == [0, 1, 1, 0]

    accepted = replace(farm().assets["turning"], baseline_since=FIRST_DAY + 3 * DAY)
    open_ = raised(Baselines(), FIRST_DAY, hz[:600], accepted)
    assert open_[[431, 432, 599]].tolist() == [1, 0, 0]


def a_spell(days, stormy_days, seed):
    """Readings that follow the wind as Northwester's do, and tide, yaw and the air too."""
    rng, count = np.random.default_rng(seed), 144 * days
    east, north, turning = lfilter([0.105], [1, -0.9945], rng.normal(size=(3, count)))
    hours = np.arange(count) / 6
    wind = np.where(hours < 24 * stormy_days, 22 + east, 7.2 * np.hypot(east, north) + 0.5)
    yaw, tide = 240 + 70 * turning, 2 * np.sin(2 * np.pi * hours / 12.42)
    celsius = 10 + 8 * np.sin(2 * np.pi * hours / 8766 + seed) + 3 * np.sin(2 * np.pi * hours / 24)
    hz = 0.24 * with_the_wind(wind) * (1 + rng.normal(0, 0.004, count) - 0.002 * tide)
    hz *= 1 + 0.003 * np.cos(np.radians(2 * yaw)) + 0.0002 * (celsius - 10)
    zero = np.zeros(count)
    conditions = Conditions(wind, zero, zero == 0, zero, yaw, zero, zero, zero, tide_m=tide)
    return hz, [terms_of(conditions[n : n + 1], celsius[n]) for n in range(count)]


@pytest.mark.parametrize("stormy_days", [0, 1, 7])
def test_the_end_of_a_storm_is_no_loss_of_stiffness_but_a_fall_of_two_per_cent_is(stormy_days):
    hz, terms = a_spell(24, stormy_days, seed=stormy_days)
    hz[21 * 144 :] *= 0.98
    open_ = raised(Baselines(), FIRST_DAY, hz, terms=terms)
    assert not open_[: 21 * 144].any()
    assert open_[-1]
    if stormy_days:
        assert raised(Baselines(), FIRST_DAY, hz)[: 21 * 144].any()


def test_the_filter_is_not_shown_what_the_wind_does_to_the_frequency():
    (hz, terms), baselines = a_spell(12, 2, seed=3), Baselines()
    raised(baselines, FIRST_DAY, hz, terms=terms)
    shown = [
        baselines.in_usual_conditions(peak_at(hz[n]), terms[n]).mode.peak.frequency_hz
        for n in range(len(hz))
    ]
    assert np.mean(hz[:288]) / np.mean(hz[288:]) > 1.02
    assert np.mean(shown[:288]) / np.mean(shown[288:]) == pytest.approx(1, abs=0.002)
