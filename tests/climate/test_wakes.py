import math

import numpy as np
import polars as pl
import pytest

from support import FARM, farm_in, windtwin, write
from windtwin.climate._wakes import Disc, wakes_in

DISC = Disc(100.0, (3.0, 25.0), (0.8, 0.8))
PLACED = FARM.replace("id: A\n", "id: A\n    position_m: [0, 0]\n") + "    position_m: [500, 0]\n"


def behind(diameters, direction=270.0, wind=8.0, std=0.64):
    _, second = wakes_in(np.array([[0.0, 0], [100 * diameters, 0]]), [DISC, DISC])
    return np.ravel(second.met(*np.array([[wind], [std], [direction]])))


@pytest.mark.parametrize("diameters", [3, 7, 15])
def test_straight_behind_a_rotor_the_published_formulas_hold(diameters):
    wind, std = behind(diameters)
    assert std == pytest.approx(math.hypot(0.64, 8 / (1.5 + 0.8 * diameters / math.sqrt(0.8))))
    beta = (1 + math.sqrt(0.2)) / (2 * math.sqrt(0.2))
    width = (0.3837 * 0.08 + 0.003678) * diameters + 0.2 * math.sqrt(beta)
    radii = np.sqrt(np.linspace(0, 0.25, 1000))
    over_disc = (1 - math.sqrt(1 - 0.8 / (8 * width**2))) * np.exp(-(radii**2) / (2 * width**2))
    assert 1 - wind / 8 == pytest.approx(over_disc.mean(), rel=0.002)


@pytest.mark.parametrize("case", [{"direction": 90}, {"direction": 200}, {"wind": 2}, {"wind": 30}])
def test_there_is_no_wake_upwind_aside_or_from_a_rotor_that_stands(case):
    assert behind(5, **case) == pytest.approx([case.get("wind", 8), 0.64], rel=1e-6)


def test_positions_in_degrees_cast_no_wakes_and_are_refused_by_the_study(tmp_path):
    farm = farm_in(tmp_path, PLACED.replace("[500, 0]", "[0.004, 0]"))
    assert len(farm.assets["B"].prior.wakes) == 0
    outcome = windtwin("study", "wakes", tmp_path / "farm.yaml")
    assert (outcome.code, "not in degrees" in outcome.err) == (1, True)


@pytest.mark.parametrize("direction", [None, 270.0])
def test_wakes_add_only_to_the_turbulence_that_a_hindcast_has_of_its_own(tmp_path, direction):
    def turbulence(std):
        wind = 9 * np.random.default_rng(0).weibull(2, 600)
        columns = {"wind_speed": wind, "wind_speed_std": std, "wind_direction": direction}
        given = {name: values for name, values in columns.items() if values is not None}
        write(tmp_path / "past.csv", pl.DataFrame(given).write_csv())
        site = "water_depth_m: 20, hindcast: {file: past.csv}"
        asset = farm_in(tmp_path, PLACED.replace("water_depth_m: 20", site)).assets["B"]
        cases, _ = asset.prior.cases(asset.turbine)
        return cases.wind_speed[cases.producing], cases.wind_speed_std[cases.producing]

    wind, of_the_class = turbulence(None)
    assert of_the_class == pytest.approx(0.14 * (0.75 * wind + 5.6))
    assert np.median(turbulence(1.0)[1]) > 1


@pytest.mark.slow
def test_on_horns_rev_inner_turbines_meet_more_turbulence_than_the_windward_edge(shared, tmp_path):
    layout, page = shared / "records/layouts/hornsrev.yml", tmp_path / "wakes.html"
    options = "--prevailing", 270, "--turbulence", 0.07, "--out", page, "--json"
    found = windtwin("study", "wakes", layout, *options).json
    turbines = found["turbines"]
    windward = [turbines[f"WT0{row}"] for row in range(1, 9)]
    inner = [turbines[f"WT{column}{row}"] for column in range(2, 8) for row in range(3, 7)]
    for key in ("turbulence_ratio", "wind_deficit"):
        assert min(each[key] for each in inner) > max(each[key] for each in windward)
    assert not {each["cluster"] for each in inner} & {each["cluster"] for each in windward}
    assert sorted(name for each in found["clusters"] for name in each["turbines"]) == sorted(
        turbines
    )
    assert {each["representative"] for each in found["clusters"]} <= set(found["instrument"])
    assert "Worth instrumenting" in page.read_text()


@pytest.mark.slow
def test_lillgrund_is_studied_in_its_own_wind_rose(shared):
    found = windtwin(
        "study", "wakes", shared / "records/layouts/lillgrund.yml", "--clusters", 2, "--json"
    ).json
    assert (found["wind"], len(found["turbines"]), len(found["clusters"])) == (
        "the layout's wind rose",
        48,
        2,
    )


def test_a_turbine_s_name_stays_text_on_the_map(tmp_path):
    farm = write(tmp_path / "farm.yaml", PLACED.replace("id: B", 'id: "<b>x</b>"'))
    assert windtwin("study", "wakes", farm, "--out", tmp_path / "map.html").code == 0
    body = (tmp_path / "map.html").read_text().partition("<body>")[2]
    assert "<b>x" not in body
    assert "\\u003cb\\u003ex" not in body
