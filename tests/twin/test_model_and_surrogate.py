"""`windtwin.load_model` and the surrogates, as a notebook uses them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import rainflow

import windtwin
from support import windtwin as command
from support import write
from windtwin import InputError

LAND = """\
name: land
site: {iec_class: IIA}
turbines:
  - id: A
    commissioned: 2020-01-01
    model: {rated_power_kw: 2000, rotor_diameter_m: 82, hub_height_m: 80}
"""


@pytest.fixture(scope="module")
def model():
    return windtwin.load_model("nrel-5mw-oc3")


@pytest.mark.parametrize(("soil", "expected"), [(0.6, (0.2224, 0.2241)), (1.0, (0.2393, 0.2415))])
def test_the_first_modes_are_openfast_s(model, soil, expected):
    first = model.modes(soil_stiffness=soil).filter(number=1)
    assert first["plane"].to_list() == ["fore_aft", "side_side"]
    assert first["frequency_hz"].to_list() == pytest.approx(expected, rel=0.005)
    assert (first["elevation_m"][0][-1], first["shape"][0][-1]) == (87.6, 1)


def test_loads_are_those_that_the_gauges_of_openfast_s_runs_show(model, oc3):
    """Within the 20 % that the records allow a model that has only SCADA and waves."""
    cases = pl.read_csv(oc3 / "scada.csv").filter(turbine="T01")
    cases = cases.join(pl.read_csv(oc3 / "waves.csv"), "time").head(4)
    loads = model.loads(
        cases["wind_speed"], cases["wind_speed_std"], hs=cases["hs"], tp=cases["tp"]
    )
    assert loads["elevation_m"].to_list() == [10] * 4 + [-20] * 4

    signals = pl.read_csv(oc3 / "signals-T01.csv").group_by(pl.col("time").str.head(13))
    # The gauges are inside a wall of 6 m by 27 mm. The wind comes from 240 degrees.
    kn_m = 210 * np.pi / 64 * (6**4 - 5.946**4) / 2.973
    for (hour,), gauges in signals:
        along, across = ((gauges[f"SG_{h}"] - gauges[f"SG_{h - 180:03}"]) / 2 for h in (230, 320))
        moment = kn_m * (along * np.cos(np.radians(10)) + across * np.cos(np.radians(80)))
        power = sum(count * size**4 for size, count in rainflow.count_cycles(moment.to_numpy()))
        if (case := int(hour[-2:])) < 4:
            assert loads["fore_aft_del_kn_m"][case] == pytest.approx((power / 600) ** 0.25, rel=0.2)


def test_the_mean_moment_grows_downwards_by_the_thrust(model):
    """The rotor's thrust at 8 m/s is about 385 kN, by a thrust coefficient of 0.79."""
    thrust_kn = 0.5 * 1.225 * np.pi * 63**2 * 8**2 * 0.79 / 1000
    base, mudline = model.loads(8, 0.5, hs=0, tp=7)["fore_aft_mean_kn_m"]
    assert (mudline - base) / 30 == pytest.approx(thrust_kn, rel=0.1)
    assert model.loads([8, 30], 1, hs=0, tp=7)["producing"].to_list() == [True, False] * 2
    assert model.loads(8, 0.5, hs=0, tp=7, parked=True)["fore_aft_mean_kn_m"][0] < base / 10


def test_a_datasheet_gives_a_generic_model_on_land(tmp_path):
    generic = windtwin.load_model(write(tmp_path / "farm.yaml", LAND), "A")
    assert generic.generic
    assert generic.loads([8, 12], 1.5)["elevation_m"].to_list() == [0, 0]
    with pytest.raises(InputError, match="on land"):
        generic.loads(8, 1, hs=2, tp=7)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"hs": None}, "stands in the sea"),
        ({"hs": 19}, "20 m of water"),
        ({"wind_speed": [8, float("nan")]}, "wind_speed is nan"),
        ({"wind_speed": "strong"}, "not a number"),
        ({"wind_speed": [8, 9, 10], "tp": [6, 7]}, "tp has 2 values"),
        ({"elevations_m": [120]}, "elevations_m is 120"),
        ({"soil_stiffness": 0}, "soil_stiffness is 0"),
    ],
)
def test_a_load_case_that_cannot_be_is_refused(model, changed, message):
    with pytest.raises(InputError, match=message):
        model.loads(**{"wind_speed": 8, "wind_speed_std": 1, "hs": 2, "tp": 7} | changed)


def test_a_surrogate_of_a_frame_is_the_command_s_and_finds_a_closed_form(tmp_path, caplog):
    u, sigma = np.random.default_rng(0).uniform([4, 0.5], [25, 3], (60, 2)).T
    runs = pd.DataFrame({"U (m/s)": u, "Sigma": sigma, "DEL": 900 + u**2 + 40 * u * sigma})
    fitted = windtwin.fit_surrogate(runs, ["U", "Sigma"], "DEL", method="quadratic")
    fitted.save(tmp_path / "python.json")
    runs.to_csv(tmp_path / "runs.csv", index=False)
    options = "--inputs", "U,Sigma", "--outputs", "DEL", "--method", "quadratic"
    assert (
        command(
            "surrogate", "fit", tmp_path / "runs.csv", *options, "--out", tmp_path / "cli.json"
        ).code
        == 0
    )
    assert (tmp_path / "python.json").read_text() == (tmp_path / "cli.json").read_text()

    site = pl.DataFrame({"Sigma": [2, 2, None], "U": [10, 40, 10]})
    found = windtwin.load_surrogate(tmp_path / "cli.json").predict(site)
    assert found["DEL"][0] == pytest.approx(1800, rel=1e-6)
    assert found["DEL"][2] is None
    assert found["extrapolated"].to_list() == [False, True, False]
    assert "beyond the runs" in caplog.text
    with pytest.raises(InputError, match="no column 'Sigma'"):
        fitted.predict(site.drop("Sigma"))
    with pytest.raises(InputError, match="inputs= needs 1 to"):
        windtwin.fit_surrogate(runs, [], "DEL")
