"""Operating states, and the cycles that span windows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import T0, farm_in, reference_damage
from validation import openfast
from validation.openfast import ranges_in_a_row
from windtwin.core.messages import Quiet, Scada, SeaState, Window
from windtwin.core.time import WINDOW
from windtwin.fatigue import sn_curve
from windtwin.fatigue._streaming import no_residues, slow_damage
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState

CURVE = sn_curve("dnv-2016/D/air")
RUNNING = {"power": 4000, "pitch": 0, "rotor_speed": 11.7}
HALF = {"power": 1900, "pitch": 46, "rotor_speed": 6}
IDLING = {"power": -20, "pitch": 89, "rotor_speed": 0.6}
PARKED = IDLING | {"rotor_speed": 0}


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm"))


def estimates(farm, rows, hs=0.3):
    common = {"turbine": "B", "wind_speed": 11.0, "wind_speed_std": 0.8, "yaw": 0}
    observations = [SeaState(turbine="B", time=T0, hs=hs, tp=5)]
    observations += [Scada(**common | row, time=T0 + i * WINDOW) for i, row in enumerate(rows)]
    outputs = damage.step(farm, "B", DamageState(), [*observations, Quiet(turbine="B")])
    windows = [output for output in outputs if isinstance(output, Window)]
    return assimilation.step(farm, "B", AssimilationState(), windows)


def operations(farm, rows):
    return [estimate.window.operation for estimate in estimates(farm, rows)]


def test_the_five_operations_are_told_apart(farm):
    found = operations(farm, [RUNNING, HALF, IDLING, PARKED, HALF, RUNNING])
    assert found == ["producing", "stopping", "idling", "parked", "starting", "producing"]


@pytest.mark.parametrize("lacking", ["rotor_speed", "pitch", "power"])
def test_starts_and_stops_show_with_one_reading_less(farm, lacking):
    rows = [row | {lacking: None} for row in (RUNNING, HALF, PARKED, HALF, RUNNING)]
    assert operations(farm, rows) == ["producing", "stopping", "parked", "starting", "producing"]


def test_curtailment_is_not_a_run_of_starts_and_stops(farm):
    assert operations(farm, [RUNNING | {"power": 1000, "pitch": 20}]) == ["curtailed"]
    assert set(operations(farm, [HALF] * 8)[2:]) == {"curtailed"}


def test_wind_alone_tells_a_calm_and_a_storm(farm):
    rows = [{"wind_speed": wind} for wind in (1.0, 11.0, 30.0)]
    assert operations(farm, rows) == ["idling", "producing", "idling"]


def test_each_stop_costs_the_cycle_of_the_whole_thrust_and_its_swing_through(farm):
    def total(rows):
        return estimates(farm, rows)[-1].ledger.modelled[0, 0, NOMINAL]

    # 646 kN on a lever of 80 m and a section of 0.70 m3. In OpenFAST's normal stops, the gusts and
    # the swing through make the whole range 1.4 to 2.2 times that of the mean thrust.
    least, most = (CURVE.damage([74 * factor]) for factor in (1.4, 2.2))
    more = total([RUNNING, IDLING] * 6) - total([RUNNING] * 6 + [IDLING] * 6)
    assert least < more / 5 < most


def test_a_parked_rotor_takes_more_from_the_waves_than_a_running_one(farm):
    calm = {"wind_speed": 6.0, "wind_speed_std": 0.3}
    running, parked = (
        estimates(farm, [row | calm], hs=2)[0].window.damage[1].max()
        for row in ({"power": 650, "rotor_speed": 7.9}, PARKED)
    )
    assert parked > 10 * running


def joined_less_apart(windows):
    extremes = np.array([[w.min(), w.max()] for w in windows])[:, None, None]
    return slow_damage(no_residues(1, 1), extremes, [CURVE])[:, 0, 0, NOMINAL].sum()


@given(st.lists(st.tuples(st.integers(-90, 90), st.integers(1, 40)), min_size=1, max_size=30))
def test_the_extremes_are_counted_as_the_reference_counts_them(windows):
    pairs = [np.array([low, low + size], float) for low, size in windows]
    own = [CURVE.damage([size]) for _, size in windows]
    points = np.concatenate(pairs)
    expected = reference_damage(np.repeat(points, 2)) if len(pairs) > 1 else own[0] / 2
    assert joined_less_apart(pairs) + sum(own) - own[0] / 2 == pytest.approx(expected, rel=1e-3)


def test_extremes_give_most_of_what_counting_openfasts_windows_apart_loses(oc3):
    runs = [case.stress[1, 0] for case in openfast.cases(oc3)]
    windows = [runs[index] for index in np.random.default_rng(0).integers(8, size=40)]
    apart = sum(CURVE.damage(ranges_in_a_row(window)) for window in windows)
    joined = reference_damage(np.concatenate(windows))
    assert joined > 1.05 * apart
    # Lesser peaks pair up across windows too, and the extremes do not show those.
    assert 0.6 < joined_less_apart(windows) / (joined - apart) < 1
