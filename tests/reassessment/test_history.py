"""Data of any age, corrected data and exclusions."""

import numpy as np
import polars as pl
import pytest

from reassessing import (
    GAUGED,
    SAMPLES,
    assert_alike,
    damages,
    excluding,
    farm_with,
    part,
    reasons,
    reassess,
    scada,
    signals,
    starts,
    stress,
)
from support import T0, reference_damage, run, table, windtwin, write
from validation.reassessment import MONTH, on_la_haute_borne
from windtwin import Twin, load_farm
from windtwin.core.time import DAY, HOUR, WINDOW, iso

YEAR_AGO = T0 - 365 * DAY


@pytest.fixture
def farm(tmp_path):
    return write(tmp_path / "farm.yaml", GAUGED)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


def winds(count):
    return (9 + 5 * np.sin(np.arange(count) / 9)).round(2)


def rejections(store):
    return windtwin("rejected", "--store", store).out


def assert_same_verdict(found, wanted, bound):
    assert_alike(found, wanted, measured=bound, modelled=bound, assumed=bound)
    for turbine, entry in wanted["turbines"].items():
        for name, weld in entry["welds"].items():
            own = found["turbines"][turbine]["welds"][name]
            for figure in ("annual_pf", "lifetime_damage"):
                assert own[figure] == pytest.approx(weld[figure], rel=bound)


@pytest.mark.slow
def test_la_haute_borne_in_two_halves_or_with_a_month_replaced_is_one_run(shared, tmp_path):
    """Half a year of one turbine. `make validation` takes all of it."""
    among = (pl.col("Wind_turbine_name") == "R80711") & MONTH.is_between(5, 10)
    found = on_la_haute_borne(shared / "records/la-haute-borne", tmp_path, among)
    assert found["wrong winds"]["modelled"][0] > 0.05
    for case in ("halves", "replaced"):
        assert found[case].keys() == {"modelled", "damage", "annual_pf"}
        assert np.hstack(list(found[case].values())).max() < 0.01


def test_rows_that_came_too_late_are_taken_and_no_longer_listed(farm, store, tmp_path):
    old = scada(tmp_path / "old.csv", starts(300, YEAR_AGO), winds(300))
    new = scada(tmp_path / "new.csv", starts(300), winds(300))
    run(farm, [new], store)
    assert "windtwin reassess" in windtwin("run", farm, old, "--store", store).err
    assert "sealed" in rejections(store)
    status = reassess(farm, store, old)
    assert status["rows"] == {"used": 300, "duplicate": 0, "too_late": 0, "rejected": 0}
    assert_same_verdict(status, run(farm, [old, new], tmp_path / "fresh"), 1e-9)
    assert "sealed" not in rejections(store)


def test_waves_and_stops_are_kept_for_scada_that_comes_years_later(farm, store, tmp_path):
    hours = YEAR_AGO + HOUR * np.arange(5)
    table(hours, "A", {"hs": np.arange(2.0, 7)}).drop("turbine").write_csv(
        waves := tmp_path / "w.csv"
    )
    stops = write(
        tmp_path / "s.csv",
        f"turbine,start,end\nA,{iso(YEAR_AGO + HOUR)},{iso(YEAR_AGO + 2 * HOUR)}\n",
    )
    old, new = (scada(tmp_path / f"{t}.csv", starts(24, t)) for t in (YEAR_AGO, T0))
    run(farm, [waves, stops, new], store)
    status = reassess(farm, store, old)
    assert_same_verdict(status, run(farm, [waves, stops, old, new], tmp_path / "fresh"), 1e-9)
    assert status["turbines"]["A"]["windows_without_waves"] == 24
    assert status["turbines"]["A"]["windows_by_operation"]["producing"] == 42


@pytest.mark.parametrize("age", [0, 60 * DAY], ids=["within the lateness", "beyond it"])
def test_a_corrected_row_is_a_conflict_until_it_replaces_the_stored_one(farm, store, tmp_path, age):
    times, right = starts(12, T0 - age), winds(12)
    later = scada(tmp_path / "later.csv", starts(12, T0 + DAY))
    first = run(
        farm, [scada(tmp_path / "wrong.csv", times, np.append(right[:8], [20] * 4)), later], store
    )
    corrected = scada(tmp_path / "right.csv", times, right)
    for command in ("run", "reassess"):
        outcome = windtwin(command, farm, corrected, "--store", store, "--json")
        assert outcome.json["rows"] == {"used": 0, "duplicate": 8, "too_late": 0, "rejected": 4}
        assert "conflict with earlier ones of the same time: 4." in outcome.err
        assert outcome.json["rejected"] == 4
        assert "conflict" in rejections(store)
        assert_alike(outcome.json, first, modelled=1e-9)
    status = reassess(farm, store, corrected, "--replace")
    assert (status["reassessment"]["replaced"], status["rejected"]) == (4, 0)
    assert_same_verdict(status, run(farm, [corrected, later], tmp_path / "fresh"), 1e-9)


def test_a_twin_in_memory_tells_a_conflict_beyond_the_lateness(farm, tmp_path):
    twin, old = Twin(load_farm(farm)), starts(3, YEAR_AGO)
    twin.feed([scada(tmp_path / "a.csv", old), scada(tmp_path / "b.csv", starts(12))])
    rows = twin.feed(scada(tmp_path / "c.csv", old, [9, 9, 12]))
    assert rows == {"used": 0, "duplicate": 2, "too_late": 0, "rejected": 1}


def test_a_corrected_wave_row_is_one_conflict_for_the_whole_farm(store, tmp_path):
    farm = write(tmp_path / "farm.yaml", GAUGED + "  - id: B\n")
    rows = [scada(tmp_path / f"{t}.csv", starts(12), turbine=t) for t in "AB"]
    wrong, right = (write(tmp_path / f"{hs}.csv", f"time,hs\n{iso(T0)},{hs}\n") for hs in (1, 5))
    run(farm, [*rows, wrong], store)
    status = run(farm, [right], store)
    assert (status["rows"]["rejected"], status["rejected"]) == (1, 1)
    status = reassess(farm, store, right, "--replace")
    assert (status["reassessment"]["replaced"], status["rejected"]) == (1, 0)
    assert_same_verdict(status, run(farm, [*rows, right], tmp_path / "fresh"), 1e-9)


def test_an_offset_can_be_dated_back_and_taken_off_again(farm, store, tmp_path):
    rows = scada(tmp_path / "scada.csv", starts(12))
    first = run(farm, [rows], store)
    offset = f"- id: A\n    offsets: {{yaw: [{{since: {iso(T0)}, add: 60}}]}}\n"
    turned = farm_with(tmp_path, "- id: A\n", offset)
    for _ in range(2):
        found = damages(reassess(turned, store), "modelled")
        assert found == pytest.approx(np.roll(damages(first, "modelled"), 2), rel=1e-5)
    assert_alike(reassess(farm, store), first, modelled=1e-9)


def test_a_later_commissioning_date_keeps_the_earlier_data(farm, store, tmp_path):
    first = run(farm, [scada(tmp_path / f"{t}.csv", starts(12, t)) for t in (YEAR_AGO, T0)], store)
    later = farm_with(tmp_path, "2024-01-01", "2026-01-01")
    assert reassess(later, store)["turbines"]["A"]["windows"] == 12
    assert_same_verdict(reassess(farm, store), first, 1e-9)


def test_excluding_a_wrong_clock_gives_the_turbine_its_time_back(farm, store, tmp_path):
    good, more = (scada(tmp_path / f"{t}.csv", starts(12, t)) for t in (YEAR_AGO, YEAR_AGO + DAY))
    assert run(farm, [good, scada(tmp_path / "bad.csv", starts(12))], store)["as_of"] > iso(T0)
    mended = excluding(tmp_path, f"{{start: {iso(T0)[:10]}, end: 2026-03-02, reason: wrong clock}}")
    assert "windtwin reassess" in windtwin("run", mended, "--store", store).err
    assert reassess(mended, store)["as_of"] == iso(YEAR_AGO + 12 * WINDOW)
    assert_same_verdict(
        run(mended, [more], store), run(farm, [good, more], tmp_path / "fresh"), 1e-9
    )


def test_an_exclusion_of_the_time_to_come_needs_no_reassessment(farm, store, tmp_path):
    run(farm, [scada(tmp_path / "a.csv", starts(6))], store)
    later = scada(tmp_path / "b.csv", starts(12, T0 + HOUR))
    assert (
        run(excluding(tmp_path, f"{{start: {iso(T0 + HOUR)}}}"), [later], store)["turbines"]["A"][
            "windows"
        ]
        == 6
    )
    too_soon, in_time = (f"{{start: {iso(T0 + HOUR)}, end: {iso(T0 + h * HOUR)}}}" for h in (2, 3))
    assert windtwin("run", excluding(tmp_path, too_soon), "--store", store).code == 1
    assert windtwin("run", excluding(tmp_path, in_time), "--store", store).code == 0
    assert reassess(farm, store)["turbines"]["A"]["windows"] == 18


@pytest.fixture
def gauged(tmp_path):
    """Eight unbroken windows, of which the fourth and fifth are ten times too wide."""
    terms = stress(8).copy()
    middle = part(terms, 3, 5)
    middle += 9 * (middle - np.linspace(middle[:, 0], middle[:, -1], 2 * SAMPLES).T)
    return [
        signals(tmp_path / "signals.parquet", terms, starts(8)),
        scada(tmp_path / "scada.csv", starts(8)),
    ]


SPAN = f"start: {iso(T0 + 3 * WINDOW)}, end: {iso(T0 + 5 * WINDOW)}"


@pytest.mark.parametrize(
    "what", ["", ", sensor: N}, {" + SPAN + ", sensor: E"], ids=["period", "ring"]
)
def test_an_exclusion_withdraws_a_part_of_a_day_and_gives_it_back(
    farm, store, gauged, tmp_path, what
):
    first, without = run(farm, gauged, store), excluding(tmp_path, "{" + SPAN + what + "}")
    fresh = run(without, gauged, tmp_path / "fresh")
    kept = np.hstack([part(stress(8), 0, 3), part(stress(8), 5, 8)])
    assert damages(fresh, "measured")[0] == pytest.approx(
        reference_damage(kept[0] + kept[1]), rel=1e-6
    )
    status = reassess(without, store)
    assert_alike(status, fresh, measured=0.02, modelled=0.1)
    assert "only a part of a day" in reasons(status)
    assert_alike(reassess(farm, store), first, measured=1e-9, modelled=0.001)
    # What was excluded as it came has been kept too.
    back = reassess(farm, tmp_path / "fresh")
    assert damages(back, "measured") == pytest.approx(damages(first, "measured"), rel=1e-9)


def test_an_excluded_gauge_takes_its_ring_along_until_the_files_come_again(
    farm, store, gauged, tmp_path
):
    run(farm, gauged, store)
    without = excluding(tmp_path, "{" + SPAN + ", sensor: N}")
    status = reassess(without, store)
    assert status["turbines"]["A"]["welds"]["base"]["seconds"]["measured"] == 6 * 600
    assert "the whole ring is withdrawn" in reasons(status)
    fresh = run(without, gauged, tmp_path / "fresh")
    assert fresh["turbines"]["A"]["welds"]["base"]["seconds"]["measured"] == 8 * 600
    assert not [alert for alert in fresh["alerts"] if alert["kind"] == "sensor_fault"]
    assert_alike(reassess(without, store, *gauged, "--replace"), fresh, measured=1e-9)


def test_signals_of_any_age_join_the_count_exactly_and_the_twin_goes_on(farm, store, tmp_path):
    terms, times = stress(8), [*starts(4, YEAR_AGO), *starts(4)]
    old, gap, now, later = (
        signals(tmp_path / f"{a}.parquet", part(terms, a, a + 2), times[a : a + 2])
        for a in range(0, 8, 2)
    )
    run(farm, [old, now], store)
    status = reassess(farm, store, gap, now)
    assert status["rows"] == {
        "used": 2 * SAMPLES,
        "duplicate": 2 * SAMPLES,
        "too_late": 0,
        "rejected": 0,
    }
    status = run(farm, [gap, later], store)
    assert status["rows"]["duplicate"] == 2 * SAMPLES
    assert damages(status, "measured")[0] == pytest.approx(
        reference_damage(terms[0] + terms[1]), rel=1e-9
    )
    assert_alike(status, run(farm, [old, gap, now, later], tmp_path / "fresh"), modelled=0.03)


def test_the_twin_goes_on_under_a_gain_that_was_dated_back(farm, store, tmp_path):
    terms = stress(8)
    before, after = (
        signals(tmp_path / f"{a}.parquet", part(terms, a, a + 4), starts(8)[a : a + 4], 0.5)
        for a in (0, 4)
    )
    run(farm, [before], store)
    unit = "unit: microstrain"
    doubled = farm_with(
        tmp_path, unit, f"{unit}, calibrations: [{{since: 2025-01-01T00:00Z, gain: 2}}]"
    )
    reassess(doubled, store)
    wanted = pytest.approx(reference_damage(terms[0] + terms[1]), rel=0.005)
    assert damages(run(doubled, [after], store), "measured")[0] == wanted
    assert damages(reassess(doubled, store), "measured")[0] == wanted


def test_other_signals_for_a_stored_time_conflict_until_they_replace_it(
    farm, store, gauged, tmp_path
):
    first = run(farm, gauged, store)
    right = signals(tmp_path / "right.parquet", part(stress(8), 3, 5), starts(8)[3:5])
    status = reassess(farm, store, right)
    assert (status["rows"]["rejected"], status["rows"]["duplicate"]) == (2 * SAMPLES, 0)
    assert_alike(status, first, measured=0)
    pl.read_parquet(right).head(SAMPLES // 2).write_parquet(half := tmp_path / "half.parquet")
    status = reassess(farm, store, half, "--replace")
    assert status["reassessment"]["conflicts"] == SAMPLES // 2
    assert_alike(status, first, measured=1e-9, modelled=0.001)
    status = reassess(farm, store, right, "--replace")
    assert (status["reassessment"]["replaced"], status["rejected"]) == (2 * SAMPLES, 0)
    terms = stress(8)
    assert damages(status, "measured")[0] == pytest.approx(
        reference_damage(terms[0] + terms[1]), rel=0.02
    )


def test_slow_samples_and_fast_scada_are_reassessed_as_a_fresh_run(farm, store, tmp_path):
    slow = pl.read_parquet(signals(tmp_path / "all.parquet", stress(6), starts(6))).gather_every(3)
    slow.write_parquet(tmp_path / "slow.parquet")
    minutes = T0 + WINDOW // 10 * np.arange(95)
    files = tmp_path / "slow.parquet", scada(tmp_path / "scada.csv", minutes, winds(95))
    assert run(farm, files, store)["turbines"]["A"]["welds"]["base"]["undersampled_seconds"] > 0
    harsher = farm_with(tmp_path, "wall_mm: 25", "wall_mm: 25, scf: 1.4")
    assert_alike(
        reassess(harsher, store),
        run(harsher, files, tmp_path / "fresh"),
        measured=0.005,
        modelled=0.03,
    )
    rest = scada(tmp_path / "rest.csv", minutes[-1] + WINDOW // 10 * np.arange(1, 16), 20)
    assert_alike(
        *(run(harsher, [rest], each) for each in (store, tmp_path / "fresh")), modelled=0.03
    )


def test_a_loss_of_protection_can_be_dated_back_into_the_data(farm, store, tmp_path):
    times = [*starts(3, YEAR_AGO), *starts(3)]
    files = (
        signals(tmp_path / "s.parquet", stress(6), times),
        scada(tmp_path / "s.csv", [*times, *starts(200, T0 + HOUR)]),
    )
    first = run(farm, files, store)
    lost = "later_curves: {since: 2025-09-01, curve: dnv-2016/D/free-corrosion}"
    lost += ", corrosion: {since: 2025-09-01, mm_per_year: 0.4}"
    aged = farm_with(tmp_path, "wall_mm: 25", f"wall_mm: 25, {lost}")
    status, fresh = reassess(aged, store), run(aged, files, tmp_path / "fresh")
    assert_alike(status, fresh, measured=0.005, modelled=0.03, assumed=0.03)
    lives = [
        s["turbines"]["A"]["welds"]["base"]["lifetime_damage"]["mean"] for s in (status, first)
    ]
    assert lives[0] > 2 * lives[1]


def test_cycles_that_were_sensed_with_other_scada_are_said_to_be(farm, store, gauged, tmp_path):
    def periods(status):
        listed = status["reassessment"]["approximated"]
        return [(each["start"], each["end"]) for each in listed if "SCADA or" in each["reason"]]

    run(farm, gauged, store)
    span = iso(T0 + 3 * WINDOW), iso(T0 + 5 * WINDOW)
    assert periods(reassess(excluding(tmp_path, "{" + SPAN + ", sensor: yaw}"), store)) == [span]
    assert periods(reassess(farm, store, gauged[1], "--replace")) == []
    right = scada(tmp_path / "right.csv", starts(8)[3:5], 14)
    assert periods(reassess(farm, store, right, "--replace")) == [span]
    assert periods(reassess(farm, store, gauged[0], "--replace")) == []


def test_an_offset_of_a_gauge_needs_the_raw_samples_of_its_day(farm, store, tmp_path):
    times = [*starts(2, YEAR_AGO), *starts(2)]
    run(farm, [file := signals(tmp_path / "signals.parquet", stress(4), times)], store)
    offset = f"offsets: [{{since: {iso(YEAR_AGO + WINDOW)}, add: 20}}], heading_deg: 90"
    stepped = farm_with(tmp_path, "heading_deg: 90", offset)
    (note,) = reassess(stepped, store)["reassessment"]["approximated"]
    assert (note["start"], note["end"]) == (iso(YEAR_AGO), iso(YEAR_AGO + 2 * WINDOW))
    assert "act on raw samples" in note["reason"]
    status = reassess(stepped, store, file, "--replace")
    assert reasons(status) == ""
    assert_alike(status, run(stepped, [file], tmp_path / "fresh"), measured=1e-9)
