"""A changed farm file gives, with no raw data, what a fresh run of the files gives."""

import pytest

from reassessing import assert_alike, damages, farm_with, reasons, reassess
from support import OC3_FILES, results, run, windtwin
from windtwin import load_farm
from windtwin_services import open_store

AIR, SEA = "dnv-2016/D/air", "dnv-2016/D/cathodic"
UNIT = "unit: microstrain"


def gain_since(time):
    return [(UNIT, f"{UNIT}, calibrations: [{{since: {time}, gain: 1.1}}]")]


def curves(curve):
    return [(AIR, curve), (SEA, curve)]


def alert_log(store):
    return windtwin("alerts", "--store", store, "--last", 1000, "--json").json["changes"]


def changed(oc3, folder, replacements):
    text = (oc3 / "farm.yaml").read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return farm_with(folder, text=text)


@pytest.mark.parametrize(
    "replacements",
    [
        pytest.param([("scf: 1.1", "scf: 1.2"), ("scf: 1.0", "scf: 1.3")], id="scf"),
        pytest.param(curves("dnv-2016/D/free-corrosion"), id="slope 3"),
        pytest.param(curves("dnv-2016/B1/air"), id="slopes 4 and 5"),
        pytest.param(curves("ec3-2005/56"), id="cut-off"),
        pytest.param(curves("{m1: 10, log_a1: 26}"), id="slope 10"),
        pytest.param(gain_since("2026-01-01T00:00Z"), id="gain"),
        pytest.param(gain_since("2026-03-01T01:30Z"), id="gain from within the data"),
        pytest.param([("wall_mm: 27", "wall_mm: 30"), ("wall_mm: 60", "wall_mm: 55")], id="walls"),
        pytest.param([("IB", "IIB"), ("2020-03-01", "2018-01-01")], id="class and date"),
        pytest.param([("tower_base", "flange")], id="weld renamed"),
        pytest.param(
            [("scf: 1.1", "scf: 1.1, corrosion: [{since: 2021-01-01, mm_per_year: 0.3}]")],
            id="corrosion",
        ),
    ],
)
def test_oc3_reassessed_is_a_fresh_run(oc3, oc3_copy, tmp_path, replacements):
    farm = changed(oc3, tmp_path, replacements)
    fresh = run(farm, [oc3 / name for name in OC3_FILES], tmp_path / "fresh")
    status = reassess(farm, oc3_copy)
    assert_alike(status, fresh, measured=0.005, modelled=0.03, assumed=0.03)
    assert [a["id"] for a in status["alerts"]] == [a["id"] for a in fresh["alerts"]]
    assert status["reassessment"]["approximated"] == []
    assert windtwin("verify", oc3_copy).code == 0


def test_an_unchanged_farm_file_changes_no_measured_figure(oc3, oc3_status, oc3_copy):
    def measured():
        windows = windtwin("windows", "--store", oc3_copy, "--turbine", "T01", "--json").json
        return [window["welds"]["tower_base"]["measured"] for window in windows["windows"]]

    before, alerts = measured(), alert_log(oc3_copy)
    for _ in range(2):
        status = reassess(oc3 / "farm.yaml", oc3_copy)
        assert_alike(status, oc3_status, measured=0, modelled=0.001, assumed=0.001)
    assert measured() == before
    assert status["reassessment"]["changes"] == []
    assert alert_log(oc3_copy) == alerts
    assert alerts
    for turbine, entry in oc3_status["turbines"].items():
        assert status["turbines"][turbine]["sensors"] == entry["sensors"]
        assert status["turbines"][turbine]["windows"] == entry["windows"]


def test_a_change_that_is_undone_gives_the_exact_count_back(oc3, oc3_status, oc3_copy, tmp_path):
    reassess(
        changed(oc3, tmp_path, [*curves("ec3-2005/36"), *gain_since("2026-01-01T00:00Z")]), oc3_copy
    )
    assert_alike(reassess(oc3 / "farm.yaml", oc3_copy), oc3_status, measured=1e-12, modelled=0.001)


def test_it_says_what_each_weld_was_and_is(oc3, oc3_status, oc3_copy, tmp_path):
    farm = changed(oc3, tmp_path, [("scf: 1.1", "scf: 1.2")])
    refusal = windtwin("run", farm, "--store", oc3_copy)
    assert refusal.code == 1
    assert "windtwin reassess" in refusal.err
    said = windtwin("reassess", farm, "--store", oc3_copy).out
    assert "every turbine: welds.tower_base.scf has changed from 1.1 to 1.2" in said
    now = run(farm, [], oc3_copy)
    for status in (oc3_status, now):
        assert f"{status['turbines']['T02']['welds']['tower_base']['damage']:.4g}" in said
    assert windtwin("run", oc3 / "farm.yaml", "--store", oc3_copy).code == 1


def test_an_added_weld_is_modelled_and_said_to_be(oc3, oc3_status, oc3_copy, tmp_path):
    farm = changed(oc3, tmp_path, [("    mudline:", "    mid: {elevation_m: 40}\n    mudline:")])
    status, files = reassess(farm, oc3_copy), [oc3 / name for name in OC3_FILES]
    listed = status["reassessment"]["approximated"]
    assert [(each["turbine"], each["weld"]) for each in listed] == [("T01", "mid"), ("T02", "mid")]
    assert status["turbines"]["T01"]["welds"]["mid"]["sensed_seconds"] == 0
    fresh = run(farm, files, tmp_path / "fresh")
    ours, sensed = (damages(each, "modelled", "T01", "mid").max() for each in (status, fresh))
    assert 1 / 1.2**4 < ours / sensed < 1.2**4  # The model is held to 20 % in stress.
    status = reassess(farm, oc3_copy, *files, "--replace")
    assert_alike(status, fresh, measured=1e-9, modelled=0.001)
    assert (status["reassessment"]["replaced"], reasons(status)) == (0, "")


def test_another_model_is_tuned_again_from_the_spectra(oc3, oc3_copy, tmp_path):
    farm = changed(oc3, tmp_path, [("water_depth_m: 20", "water_depth_m: 22")])
    status = reassess(farm, oc3_copy)
    fresh = run(farm, [oc3 / name for name in OC3_FILES], tmp_path / "fresh")
    assert_alike(status, fresh, measured=1e-9)
    for turbine in ("T01", "T02"):
        soil, true = (
            s["turbines"][turbine]["parameters"]["soil_stiffness"] for s in (status, fresh)
        )
        assert soil["estimated"]
        assert true["low"] < soil["mean"] < true["high"]
    assert "sensed with the earlier model" in reasons(status)


@pytest.mark.parametrize(
    "replacements",
    [
        pytest.param([("id: T01", "id: North")], id="by its place"),
        pytest.param(
            [("id: T01\n    position_m: [0, 0]", "id: North\n    formerly: T01")], id="said"
        ),
    ],
)
def test_a_renamed_turbine_keeps_its_evidence(oc3, oc3_status, oc3_copy, tmp_path, replacements):
    farm = changed(oc3, tmp_path, replacements)
    for _ in range(2):
        status = reassess(farm, oc3_copy)
        found = damages(status, "measured", "North", "tower_base")
        assert found.tolist() == damages(oc3_status, "measured", "T01", "tower_base").tolist()
    assert len(open_store(oc3_copy).windows("North")) == 5
    last = {a["id"]: a for a in sorted(alert_log(oc3_copy), key=lambda a: a["number"])}
    firing = sorted(id_ for id_, alert in last.items() if alert["state"] == "firing")
    assert firing == [alert["id"] for alert in status["alerts"]]


def test_a_removed_turbine_comes_back_with_its_evidence(oc3, oc3_status, oc3_copy, tmp_path):
    text = (oc3 / "farm.yaml").read_text()
    without = text[: text.index("  - id: T01")] + text[text.index("  - id: T02") :]
    farm = farm_with(tmp_path, text=without)
    status = reassess(farm, oc3_copy)
    assert list(status["turbines"]) == ["T02", "T03"]
    assert {alert["turbine"] for alert in status["alerts"]} == {"T02", "T03"}
    assert results(run(farm, [], oc3_copy, "--jobs", 2))["turbines"].keys() == {"T02", "T03"}
    assert windtwin("verify", oc3_copy).code == 0
    assert "T01 had been removed" in windtwin("run", oc3 / "farm.yaml", "--store", oc3_copy).err
    assert_alike(reassess(oc3 / "farm.yaml", oc3_copy), oc3_status, measured=0, modelled=0.001)


@pytest.mark.parametrize(
    ("replacements", "words"),
    [
        (
            [
                (
                    "heading_deg: 50,",
                    "calibrations: [{since: 2026-03-01T02:00Z, gain: 2}], heading_deg: 50,",
                )
            ],
            "not all changed alike from 2026-03-01T02:00:00Z until 2026-03-01T04:10:00Z",
        ),
        ([("heading_deg: 50,", "heading_deg: 70,")], "have not all changed alike"),
        ([("site:", "headings: 24\nsite:")], "counted at 12 headings"),
        ([("id: T01", "id: T11\n    formerly: T1")], "formerly 'T1', which the store lacks"),
        ([("id: T03", "id: T04\n    formerly: T01")], "Two turbines claim"),
    ],
)
def test_what_the_evidence_cannot_give_is_refused_whole(
    oc3, oc3_status, oc3_copy, tmp_path, replacements, words
):
    outcome = windtwin("reassess", changed(oc3, tmp_path, replacements), "--store", oc3_copy)
    assert outcome.code == 1
    assert words in outcome.err
    assert windtwin("status", "--store", oc3_copy, "--json").json == results(oc3_status)


def test_a_folder_without_a_store_is_not_made_one(oc3, tmp_path):
    outcome = windtwin("reassess", oc3 / "farm.yaml", "--store", tmp_path / "none")
    assert "holds no store" in outcome.err
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize("kind", ["strain", "acceleration"])
def test_without_one_kind_of_sensor_the_other_still_tunes_a_turbine(oc3, oc3_copy, tmp_path, kind):
    sensors = load_farm(oc3 / "farm.yaml").assets["T02"].sensors
    entries = (f"{{start: 2026-01-01, sensor: {n}}}" for n, s in sensors.items() if s.kind == kind)
    farm = changed(oc3, tmp_path, [("id: T02", f"id: T02\n    exclusions: [{', '.join(entries)}]")])
    both = reassess(farm, oc3_copy), run(farm, [oc3 / name for name in OC3_FILES], tmp_path / "new")
    found, wanted = (each["turbines"]["T02"]["parameters"]["soil_stiffness"] for each in both)
    assert found["estimated"]
    assert found["mean"] == pytest.approx(wanted["mean"], rel=0.01)
