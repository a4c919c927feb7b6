"""The whole chain on records that other people made."""

import json

import numpy as np
import polars as pl
import pytest
import rainflow

from support import by_heading, run, windtwin, write

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def expected(oc3):
    return json.loads((oc3 / "expected.json").read_text())


@pytest.mark.parametrize("turbine", ["T01", "T02"])
def test_measured_damage_is_the_references_at_every_heading(oc3_status, expected, turbine):
    reference = list(expected[turbine]["measured"]["tower_base"].values())
    measured = by_heading(oc3_status, turbine, "tower_base", "measured")
    assert measured == pytest.approx(reference, rel=1e-9, abs=0)
    assert not any(by_heading(oc3_status, turbine, "tower_base", "modelled"))


def test_the_true_soil_lies_in_each_interval(oc3_status, expected):
    soil = {id_: t["parameters"]["soil_stiffness"] for id_, t in oc3_status["turbines"].items()}
    for id_, interval in soil.items():
        assert interval["low"] < expected[id_]["soil_stiffness"] < interval["high"]
    assert soil["T02"]["high"] < soil["T01"]["low"]
    assert [interval["estimated"] for interval in soil.values()] == [True, True, False]


def test_modelled_damage_lies_near_openfasts(oc3_status, expected):
    for id_, turbine in expected.items():
        assert oc3_status["turbines"][id_]["windows"] == turbine["windows"]
        for weld, bounds in turbine["modelled"].items():
            modelled = max(by_heading(oc3_status, id_, weld, "modelled"))
            assert bounds["low"] < modelled < bounds["high"]


def test_the_soil_is_found_within_15_percent(oc3_status, expected):
    for id_ in ("T01", "T02"):
        found = oc3_status["turbines"][id_]["parameters"]["soil_stiffness"]["mean"]
        assert found == pytest.approx(expected[id_]["soil_stiffness"], rel=0.15)


def test_neighbours_correct_a_turbine_s_figures_and_leave_its_windows_alone(
    oc3, oc3_status, oc3_store, expected, tmp_path
):
    rows = pl.read_csv(oc3 / "scada.csv").filter(turbine="T03")
    files = [write(tmp_path / "scada.csv", rows.write_csv()), oc3 / "waves.csv"]
    alone = run(oc3 / "farm.yaml", files, tmp_path / "store")
    for weld, bounds in expected["T03"]["modelled"].items():
        assert bounds["low"] < max(by_heading(alone, "T03", weld, "modelled")) < bounds["high"]
        assert alone["turbines"]["T03"]["welds"][weld]["model_correction"] is None
        assert oc3_status["turbines"]["T03"]["welds"][weld]["model_correction"]["turbines"] == 2
    own, among = (
        windtwin("windows", "--store", store, "--turbine", "T03", "--json").json
        for store in (tmp_path / "store", oc3_store)
    )
    assert own == among
    assert alone["turbines"]["T01"]["forecast"] is None
    assert "SCADA" in alone["turbines"]["T01"]["unknown"]["forecast"]


def test_gauges_alone_give_the_mudline_with_no_accelerometer_and_no_scada(oc3, expected, tmp_path):
    rows = pl.read_csv(oc3 / "signals-T01.csv").select("time", "turbine", "^SG_.*$")
    files = [write(tmp_path / "gauges.csv", rows.write_csv()), oc3 / "waves.csv"]
    status = run(oc3 / "farm.yaml", files, tmp_path / "store")
    bounds, mudline = (
        expected["T01"]["modelled"]["mudline"],
        status["turbines"]["T01"]["welds"]["mudline"],
    )
    assert bounds["low"] < max(by_heading(status, "T01", "mudline", "modelled")) < bounds["high"]
    assert (mudline["sensed_seconds"], mudline["worst_heading_deg"] % 180) == (3000, 60)


def test_the_status_claims_only_what_the_sensors_told(oc3_status):
    gauged, plain = oc3_status["turbines"]["T01"], oc3_status["turbines"]["T03"]
    told = {name for name, found in gauged["parameters"].items() if found["estimated"]}
    assert told == {"soil_stiffness", "rotor_imbalance_kg_m"}
    assert gauged["parameters"]["rotor_imbalance_kg_m"]["low"] == 0  # OpenFAST's rotor is balanced.
    assert not any(found["estimated"] for found in plain["parameters"].values())
    assert [t["welds"]["mudline"]["sensed_seconds"] for t in (gauged, plain)] == [3000, 0]
    assert (gauged["operation"], gauged["windows_by_operation"]["producing"]) == ("idling", 4)
    assert (plain["inflow"]["catalogue"], plain["inflow"]["parameters"]) == ("synthetic", {})
    low, middle, high = plain["forecast"]["damage"]["mudline"].values()
    assert 0 < low < middle < high


def test_every_weld_has_a_risk_and_every_second_is_booked_once(oc3_status):
    for turbine in oc3_status["turbines"].values():
        for weld in turbine["welds"].values():
            assert 0 < weld["annual_pf"] < 1
            assert 0 < weld["cumulative_pf"] < 1
            p10, p50, p90 = weld["remaining_life_years"].values()
            assert 0 < p10 < p50 < p90
            seconds = weld["seconds"]
            assert seconds["measured"] + seconds["modelled"] == 600 * turbine["windows"]
            assert sum(seconds.values()) == pytest.approx((2191 * 24 + 4) * 3600 + 600, abs=1e-3)


def test_windows_add_up_to_the_total(oc3_status, oc3_store):
    found = windtwin("windows", "--store", oc3_store, "--turbine", "T01", "--json").json["windows"]
    shares = [window["welds"]["tower_base"]["measured"]["damage"] for window in found]
    total = by_heading(oc3_status, "T01", "tower_base", "measured")
    assert np.sum(shares, axis=0) == pytest.approx(total, rel=1e-9, abs=0)
    assert all(len(window["spectra"]) == 4 for window in found)
    assert [window["axis"] for window in found] == ["side_side"] * 4 + ["fore_aft"]
    tracked = [window["frequency_hz"] for window in found]
    assert tracked == pytest.approx([0.2415] * 4 + [0.2398], rel=0.01)


def test_a_windows_equivalent_load_and_extremes_are_its_own(oc3, oc3_status, oc3_store):
    gauges = pl.read_csv(oc3 / "signals-T01.csv", n_rows=12_000).select("^SG_.*$").to_numpy()
    angles = np.radians([50, 140, 230, 320])
    inner = 1 - 0.054 / 6
    design = np.column_stack([np.ones(4), inner * np.cos(angles), inner * np.sin(angles)])
    axial, north, _ = np.linalg.lstsq(design, gauges.T)[0]
    stress = 0.21 * (axial + north)
    power = sum(count * size**4 for size, count in rainflow.count_cycles(stress))
    arguments = ("--turbine", "T01", "--before", "2026-03-01T00:10Z", "--json")
    (window,) = windtwin("windows", "--store", oc3_store, *arguments).json["windows"]
    share = window["welds"]["tower_base"]["measured"]
    assert share["del_mpa"][0] == pytest.approx((power / 600) ** 0.25, rel=1e-5)
    assert share["max_mpa"][0] == pytest.approx(stress.max() - stress.mean(), rel=1e-4)


def test_every_row_of_a_measured_month_is_accounted_for(shared, tmp_path):
    """March has the clock change, whose repeated stamps have other values and so conflict."""
    folder, name = shared / "records/la-haute-borne", "la-haute-borne-2014.csv"
    rows = pl.read_csv(folder / name, infer_schema=False)
    rows = rows.filter(pl.col("Date_time").str.contains("^2014-03-[23]"))
    rows.write_csv(tmp_path / name)
    usable = rows.drop_nulls("Ws_avg").with_columns(
        pl.col("Date_time").str.to_datetime(time_zone="UTC")
    )
    distinct = usable.n_unique(["Wind_turbine_name", "Date_time"])

    status = run(folder / "farm.yaml", [tmp_path / name], tmp_path / "store")

    assert status["rows"] == {
        "used": distinct,
        "duplicate": 0,
        "too_late": 0,
        "rejected": len(rows) - distinct,
    }
    assert len(usable) - distinct == 24
    assert sum(turbine["windows"] for turbine in status["turbines"].values()) == distinct
    assert [turbine["generic"] for turbine in status["turbines"].values()] == [True] * 4


def test_a_calm_site_s_year_gives_a_long_life_and_few_messages(shared, tmp_path):
    farm = shared / "records/la-haute-borne/farm.yaml"
    status = run(farm, [farm.with_name("la-haute-borne-2014.csv")], tmp_path)
    changes = windtwin("alerts", "--store", tmp_path, "--last", 999, "--json").json["changes"]
    assert len(changes) < 20
    assert not [change for change in changes if "pf" in change["kind"]]
    study = windtwin("study", "life-extension", farm, "--store", tmp_path, "--json").json
    for id_, turbine in status["turbines"].items():
        assert turbine["age_years"] + turbine["permissible_life"]["years"] > 30
        assert turbine["parameters"]["yaw_misalignment_deg"]["unconfirmed"]
        assert turbine["climate"]["reference_turbulence"] is None
        cases = study["turbines"][id_]["welds"]["tower_base"]
        assert cases["as_is"]["permissible_life"] == turbine["permissible_life"]
        assert cases["design_only"]["permissible_life"]["until"] == turbine["design_life_until"]
