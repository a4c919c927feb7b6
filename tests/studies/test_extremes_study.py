import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from support import FARM, farm_in, windtwin, write
from validation.extremes import plain_fifty_year_load, rough_load
from windtwin.climate._storms import StormClimate
from windtwin.reliability._maxima import Maxima, weight_mpa, weld_moments
from windtwin.studies._simulation import simulate_window
from windtwin.studies.extreme import extremes
from windtwin.studies.extreme._sequential import Year
from windtwin.studies.extreme.extremes import Simulator
from windtwin.studies.extreme.record import fit_storms, read_record
from windtwin.turbine._structure import Parameters

ON_LAND = """\
name: land
site: {iec_class: IIA}
turbines:
  - id: G
    commissioned: 2010-01-01
    welds: {base: {elevation_m: 0, wall_mm: 30}}
    model: {rated_power_kw: 2050, rotor_diameter_m: 82, hub_height_m: 80}
"""
HEADER = "version,seed,producing,wind_speed,wind_speed_std,hs,tp,wave_offset_deg,maximum\n"


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(extremes, "_DRAWS", 20)
    monkeypatch.setattr(extremes, "_REPLICATES", 4)


@pytest.fixture(scope="module")
def asset(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm")).assets["A"]


def fifty(document):
    return next(entry for entry in document["return_levels"] if entry["years"] == 50)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.1])
def test_the_law_is_the_gev_but_for_its_upper_end(shape):
    law, theirs = Maxima(np.array(10.0), np.array(2.0), shape), stats.genextreme(-shape, 10, 2)
    levels = np.array([7.0, 9, 10] if shape < 0 else [7.0, 10, 30])
    assert law.exceeded(levels) == pytest.approx(theirs.sf(levels))
    assert 0 < law.exceeded(60.0) < law.exceeded(30.0)
    levels = np.linspace(5, 25, 2001)
    assert law.level(law.reduced(levels)) == pytest.approx(levels)
    falling = -np.gradient(law.exceeded(levels), levels)
    assert np.exp(law.log_density(levels)) == pytest.approx(falling, abs=1e-4)


def test_the_quick_simulator_has_the_maxima_of_simulated_windows(asset):
    turbine, rng, drawn = asset.turbine, np.random.default_rng(0), Parameters()
    storms = StormClimate.of_design(asset.climate)
    window = storms.conditions(turbine.rotor, np.array([30.0]), np.ones((1, 4)), np.array([False]))
    outputs = weld_moments(turbine)[:1]
    slow = [np.hypot(*simulate_window(turbine, drawn, window, outputs, 10, rng)) for _ in range(40)]
    slow = np.max(slow, axis=(1, 2)) * turbine.welds[0].mpa_per_nm + weight_mpa(turbine, drawn)[0]
    assert stats.ks_2samp(slow, Simulator(turbine, drawn, 0).maxima(window, 300, rng)).pvalue > 0.05


@pytest.mark.slow
def test_sixty_conditions_of_our_model_agree_with_its_spectra(tmp_path):
    farm, page = write(tmp_path / "farm.yaml", FARM), tmp_path / "extremes.html"
    found = windtwin("study", "extremes", farm, "--out", page, "--json").json
    level = fifty(found)
    assert (found["weld"], len(found["runs"])) == ("base", 60)
    assert level["level"] == pytest.approx(level["outcrossing"], rel=0.03)
    assert level["interval"]["low"] < level["outcrossing"] < level["interval"]["high"]
    assert level["climate_interval"] is None
    assert page.read_text().count('class="plotly-graph-div"') == 2


@pytest.mark.slow
def test_another_simulator_is_led_to_the_load_of_plain_monte_carlo(tmp_path):
    farm, rng, given = write(tmp_path / "farm.yaml", ON_LAND), np.random.default_rng(0), []
    for number in range(6):
        batch = tmp_path / f"runs-{number}.csv"
        assert windtwin("study", "extremes", farm, *given, "--ask", batch).code == 0
        rows = pl.read_csv(batch)
        windows = SimpleNamespace(**{name: rows[name].to_numpy() for name in rows.columns})
        rows.with_columns(maximum=rough_load(windows, len(rows), rng, 2.0)).write_csv(batch)
        given += ["--runs", batch]
    found = windtwin("study", "extremes", farm, *given, "--json").json
    land = farm_in(tmp_path, ON_LAND).assets["G"]
    storms = StormClimate.of_design(land.climate)
    truth = plain_fifty_year_load(land.turbine, storms, lambda *a: rough_load(*a, 2.0), 200)
    assert 50 < len(found["runs"]) <= 60
    assert fifty(found)["level"] == pytest.approx(truth, rel=0.03)
    assert pl.read_csv(tmp_path / "runs-*.csv")["seed"].n_unique() == 1200


@pytest.mark.slow
def test_a_record_gives_the_climate_and_an_interval_of_its_own(shared, tmp_path):
    farm, site = write(tmp_path / "farm.yaml", FARM), shared / "records/waves/coastDat2_oneyear.csv"
    options = "--site", site, "--weld", "mud", "--conditions", 20, "--json"
    found = windtwin("study", "extremes", farm, *options).json
    assert found["climate"]["fitted"] == ["wind_speed", "tz", "hs"]
    for entry in found["return_levels"]:
        assert entry["climate_interval"]["low"] < entry["climate_interval"]["high"]
        assert entry["climate_interval"]["low"] == pytest.approx(entry["level"], rel=0.15)


def test_reweighting_gives_what_the_other_climate_s_own_windows_give(shared, asset):
    record = read_record(shared / "records/waves/coastDat2_oneyear.csv", {}, None)
    ours = fit_storms(record, StormClimate.of_design(asset.climate))
    higher = replace(ours.laws["hs"], median=(0.55, 0.0068, 2.05))
    other = replace(ours, wind=replace(ours.wind, scale=13.6), laws=ours.laws | {"hs": higher})

    def level(year, per_year=None):
        load = year.conditions.wind_speed + 4 * year.conditions.hs
        return year.level(Maxima(load, load / 20), 50, per_year)

    year = Year(asset.turbine, ours, 50)
    direct = level(Year(asset.turbine, other, 50))
    assert direct > 1.03 * level(year)
    assert level(year, ours.reweighted(year, other)) == pytest.approx(direct, rel=0.01)


def rows_of(maxima, first="1"):
    return HEADER + "".join(f"{first},{n},1,12,2,1,6,0,{m}\n" for n, m in enumerate(maxima))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows_of([""] * 6), "'maximum' is empty"),
        (rows_of([5, 6, -7]), "line 4: maximum must be"),
        (rows_of([5, 6], "2"), "only version 1"),
        (rows_of([5] * 6), "the same maximum"),
        (rows_of([5, "crashed"]), "line 3"),
        (rows_of([5]) + "1,0,1,12,2,1,6,0,9\n", "seed 0 comes twice"),
        ("wind_speed,maximum\n12,5\n", "no column 'version'"),
    ],
)
def test_runs_that_cannot_be_used_are_refused(tmp_path, text, message):
    farm, runs = write(tmp_path / "farm.yaml", ON_LAND), write(tmp_path / "runs.csv", text)
    found = windtwin("study", "extremes", farm, "--runs", runs)
    assert found.code
    assert message in found.err


def test_too_few_runs_give_no_level_and_a_filled_table_is_never_overwritten(tmp_path):
    text = rows_of([*(math.sqrt(n) for n in range(5, 12)), ""])
    farm, runs = write(tmp_path / "farm.yaml", ON_LAND), write(tmp_path / "runs.csv", text)
    found = windtwin("study", "extremes", farm, "--runs", runs, "--runs", runs, "--json").json
    assert (found["return_levels"], len(found["runs"])) == (None, 1)
    assert "1 rows have no maximum" in found["warnings"][0]
    assert "exists" in windtwin("study", "extremes", farm, "--ask", runs).err
    assert runs.read_text() == text


def test_a_record_whose_wind_never_turns_the_rotor_is_refused(tmp_path):
    winds = 0.3 * np.random.default_rng(0).weibull(2, 600)
    site = write(tmp_path / "site.csv", "wind_speed\n" + "\n".join(map("{:.3f}".format, winds)))
    found = windtwin("study", "extremes", write(tmp_path / "farm.yaml", ON_LAND), "--site", site)
    assert "working range" in found.err
