"""The whole twin against the records of the IEA turbines, which the model was fitted to.

`make validation STUDIES=turbines` judges it by the same bounds on runs that it has not seen.
"""

import numpy as np
import pytest

from validation import measured_loads, turbines
from windtwin.io.farm_file.loading import BUILT_IN, read_model
from windtwin.turbine._generic import Datasheet, generic_model
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

BOUNDS = {"50 %": 0.2, "stop": 0.2, "start": 0.2, "emergency": 0.3, "idling": 0.15}


@pytest.fixture(scope="module", params=["iea-3.4", "iea-15"])
def runs(request, records):
    return list(turbines.recorded(records, request.param))


def test_a_built_in_turbine_has_openfasts_loads_in_every_state(runs):
    ours, true = turbines.damage_powers(runs, turbines.TURBINES[runs[0].machine][0])
    states = np.array([run.state for run in runs])
    fore_aft, side_side = turbines.pooled(ours, true, states == "producing").T
    assert fore_aft == pytest.approx(1, abs=0.08)
    assert side_side == pytest.approx(1, abs=0.2)
    for state in set(states.tolist()) - {"producing"}:  # One run each, with its seed's scatter.
        ratios = turbines.pooled(ours, true, states == state)[:, 0]
        assert ratios == pytest.approx(1, abs=BOUNDS[state]), state


def test_a_datasheet_and_a_frequency_give_the_fore_aft_loads(runs):
    producing = [run for run in runs if run.state == "producing"]
    ours, true = turbines.damage_powers(producing, turbines.datasheet(runs[0].machine))
    assert turbines.pooled(ours, true, slice(None))[:, 0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("name", "decay_hz"),
    [("iea-3.4mw-land", (0.401, 0.407)), ("iea-15mw-monopile", (0.173, 0.176))],
)
def test_a_built_in_turbine_has_the_frequencies_of_openfasts_free_decay(name, decay_hz):
    found = Turbine(read_model(BUILT_IN[name]), []).frequencies_hz(Parameters())
    assert found == pytest.approx(decay_hz, rel=0.02)


@pytest.mark.parametrize(
    ("sheet", "depth_m", "top_t", "first_hz"),
    [
        ((1500, 70, 84), 0, 85, 0.40),
        ((2800, 127, 88.5), 0, 163, 0.24),
        ((3370, 130, 110), 0, 171, 0.40),
        ((5000, 126, 90), 20, 349, 0.24),
        ((15_000, 242, 150), 30, 946, 0.173),
        ((22_000, 284, 170), 34, 1215, 0.16),
    ],
)
def test_a_datasheet_turbine_is_like_the_reference_turbines(sheet, depth_m, top_t, first_hz):
    model = generic_model(
        Datasheet(**dict(zip(Datasheet.model_fields, sheet, strict=False))), depth_m
    )
    assert model.top.mass_kg / 1000 == pytest.approx(top_t, rel=0.2)
    # Land towers of one height differ by a factor of two, and monopiles far less.
    factor = Turbine(model, []).frequencies_hz(Parameters())[0] / first_hz
    assert abs(np.log(factor)) < np.log(1.2 if depth_m else 1.55)


def test_the_generic_models_stated_error_covers_a_measured_turbine(records):
    ratios = measured_loads.study(records)["range"].values()
    assert all(abs(np.log(ratio)) < 1.96 * 0.25 for ratio in ratios)
