from dataclasses import replace

import numpy as np
import pytest

from validation import detection
from validation.fleet import FIRST_DAY, farm
from windtwin.assimilation._changes import Baselines
from windtwin.assimilation._modal_features import ModalFeatures, Mode, Peak
from windtwin.core.time import DAY, HOUR, WINDOW


def raised(baselines, start, hz, asset=None, step=WINDOW):
    """For each reading, whether the alert is open."""
    asset, open_ = asset or farm().assets["turning"], []
    for index, value in enumerate(hz):
        baselines.take(
            asset, start + index * step, ModalFeatures(Mode(Peak(value), 1, 0, True, None), None)
        )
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
