"""Dated curves and corrosion: how they are written, and the weld that they give on each day."""

from datetime import date

import numpy as np
import pytest

from support import FARM, farm_in
from windtwin import InputError
from windtwin.core.time import DAY, midnight_of
from windtwin.farm.ageing import AGEING_KEYS, first_difference
from windtwin.fatigue import sn_curve

FREE = "dnv-2016/D/free-corrosion"
LOST = f"later_curves: [{{since: 2030-01-01, curve: {FREE}}}]"
RUSTS = "corrosion: [{since: 2030-01-01, mm_per_year: 0.3}]"
SHEET = "{rated_power_kw: 3600, rotor_diameter_m: 120, hub_height_m: 90}"


def day(text):
    return midnight_of(date.fromisoformat(text))


def asset_with(folder, keys, text=FARM):
    return farm_in(folder, text.replace("wall_mm: 25", f"wall_mm: 25, {keys}")).assets["A"]


def test_a_turbine_without_dated_keys_is_itself_and_has_its_old_basis(tmp_path):
    asset = farm_in(tmp_path).assets["A"]
    assert asset.at(day("2090-01-01")) is asset
    assert not AGEING_KEYS & set(asset.basis["welds"]["base"])
    assert asset_with(tmp_path, "later_curves: [], corrosion: ").basis == asset.basis
    assert set(asset_with(tmp_path, f"{LOST}, {RUSTS}").basis["welds"]["base"]) >= AGEING_KEYS


def test_a_later_curve_holds_from_its_midnight_with_the_welds_scf_and_thickness(tmp_path):
    asset = asset_with(tmp_path, f"scf: 1.2, {LOST}", FARM)
    thick = farm_in(tmp_path, FARM.replace("wall_mm: 25", f"wall_mm: 50, scf: 1.2, {LOST}"))
    then = day("2030-01-01")
    assert asset.at(then - 1) is asset
    assert asset.at(then) is asset.at(day("2099-01-01"))
    assert asset.at(then).at(then - 1) is asset
    later = thick.assets["A"].at(then)
    assert later.rings[0].weld == later.turbine.welds[0]
    assert later.turbine.welds[1] == asset.turbine.welds[1]
    expected = sn_curve(FREE).cycles_to_failure(30 * 1.2 * 2**0.2)
    assert later.turbine.welds[0].curve.cycles_to_failure(30) == pytest.approx(expected)


@pytest.mark.parametrize("wall", ["outer", "inner"])
def test_every_days_damage_is_within_a_per_cent_of_the_continuous_loss_at_slope_9(tmp_path, wall):
    asset = asset_with(tmp_path, RUSTS.replace("0.3", f"0.3, wall: {wall}"))
    days = np.arange(20 * 365)
    assets = [asset.at(day("2030-01-01") + n * DAY) for n in days.tolist()]
    assert all(asset.at(day("2030-01-02") + n * DAY - 1) is assets[n] for n in (0, 30, 31, 4000))
    loss = 0.3e-3 * (days + 0.5) / 365.25
    outer, inner = (6 - 2 * loss, 5.95) if wall == "outer" else (6.0, 5.95 + 2 * loss)
    true = 32 * outer / (np.pi * (outer**4 - inner**4)) / 1e6
    found = np.array([each.rings[0].weld.mpa_per_nm for each in assets])
    assert np.abs((found / true) ** 9 - 1).max() < 0.01
    assert len(set(map(id, assets))) < 150
    assert {each.turbine.welds[0].curve for each in assets} == {asset.turbine.welds[0].curve}


def test_the_two_sides_add_up_and_a_measurement_scales_the_rates_before_it(tmp_path):
    entries = """corrosion: [
        {since: 2028-01-01, mm_per_year: 0.1},
        {since: 2032-01-01, mm_per_year: 0.3},
        {since: 2036-01-01, mm_per_year: 0.5, measured_loss_mm: 3.2},
        {since: 2040-01-01, mm_per_year: 0},
        {since: 2028-01-01, mm_per_year: 0, wall: inner},
        {since: 2036-01-01, mm_per_year: 0, wall: Inner, measured_loss_mm: 1}]"""
    asset = asset_with(tmp_path, entries)
    for year, outer, inner in [(2028, 0, 0), (2032, 0.8, 0.5), (2036, 3.2, 1), (2060, 5.2, 1)]:
        weld = asset.at(day(f"{year}-01-01")).turbine.welds[0]
        assert weld.wall_mm == pytest.approx(25 - outer - inner, rel=0.001)
        assert weld.diameter_m == pytest.approx(6 - outer / 500, abs=1e-4)


@pytest.mark.parametrize(
    "since",
    [
        "'2030-03-14'",
        '"2030-03-14"',
        "2030-03-14T00:00Z",
        "2030-03-14T00:00:00+02:00",
        "2030-03-14 08:30",
        "'2030-03-14 08:30:00 UTC'",
        "14.3.2030",
        "14/03/2030 12:00",
        "14 March 2030",
    ],
)
def test_dates_and_single_entries_are_read_as_people_write_them(tmp_path, since):
    typed = (
        f"Later Curves: {{Since: {since}, curve: DNV-2016/d/free_corrosion}}, "
        f"corrosion: {{since: {since}, mm per year: 0,3, wall: Outer}}"
    )
    clean = f"{LOST}, {RUSTS}".replace("2030-01-01", "2030-03-14")
    assert asset_with(tmp_path, typed).basis == asset_with(tmp_path, clean).basis


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (LOST.replace("}]", "}, {since: 2029-01-01, curve: ec3-2005/90}]"), "Dates must rise"),
        (LOST.replace("corrosion", "corosion"), f"Did you mean '{FREE}'"),
        (LOST.replace(FREE, "{m1: 3, log_a1: 12, m2: 5}"), "later_curves[0].curve): A second"),
        (LOST.replace("2030-01-01", "2030"), "a whole date"),
        (LOST.replace("2030-01-01", "01/02/2030"), "2030-02-01 or 2030-01-02"),
        (LOST.replace("since: 2030-01-01, ", ""), "'since' is missing"),
        (RUSTS.replace("}]", "}, {since: 2030-01-01, mm_per_year: 1}]"), "of the outer wall"),
        (RUSTS.replace("0.3", "-0.3"), "greater than or equal to 0"),
        (RUSTS.replace("0.3", "300"), "less than or equal to 5"),
        (RUSTS.replace("0.3", "2.5"), "eats through the wall of 25 mm on 2040-01-01"),
        (RUSTS.replace("0.3", "0.3, wall: both"), "'inner' or 'outer'"),
        (RUSTS.replace("0.3", "0.3, measured_loss_mm: 2"), "began to corrode"),
        (
            RUSTS.replace(
                "}]",
                "}, {since: 2035-01-01, mm_per_year: 0, measured_loss_mm: 2}, "
                "{since: 2036-01-01, mm_per_year: 0, measured_loss_mm: 0.5}]",
            ),
            "under the 2 mm measured before",
        ),
        ("corrosion: 0.3", "{since: 2035-01-01, mm_per_year: 0.3}"),
        (f"later_curves: {FREE}", "{since: 2035-01-01, curve:"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, keys, expected):
    with pytest.raises(InputError, match="line 7") as caught:
        asset_with(tmp_path, keys)
    assert expected in str(caught.value)


def test_a_blade_and_a_wall_that_was_sized_cannot_corrode(tmp_path):
    blade = "diameter_m: 3, curve: ec3-2005/90, loads: {slope: 10, flapwise: a, edgewise: b}"
    with pytest.raises(InputError, match="no steel wall"):
        asset_with(tmp_path, RUSTS, FARM.replace("elevation_m: 10", blade))
    sized = FARM.split("turbines:")[0].replace("nrel-5mw-oc3", SHEET) + "turbines: [{id: A}]"
    with pytest.raises(InputError, match=r"line 8.*needs the real wall"):
        farm_in(tmp_path, sized.replace("elevation_m: -20", f"elevation_m: -20, {RUSTS}"))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("", "", None),
        (f"{LOST}, {RUSTS}", f"{RUSTS}, {LOST}", None),
        ("", LOST.replace(FREE, "dnv-2016/D/air"), None),
        ("", RUSTS.replace("0.3", "0"), None),
        (RUSTS, RUSTS.replace("}]", "}, {since: 2033-01-01, mm_per_year: 0.3}]"), None),
        ("", LOST, "2030-01-01"),
        (LOST, LOST.replace("2030", "2034"), "2030-01-01"),
        (LOST, LOST.replace("}]", "}, {since: 2033-01-01, curve: ec3-2005/90}]"), "2033-01-01"),
        (RUSTS, RUSTS.replace("0.3", "0.3, wall: inner"), "2030-01-01"),
        (RUSTS, RUSTS.replace("}]", "}, {since: 2033-05-01, mm_per_year: 1}]"), "2033-05-01"),
        (
            RUSTS,
            RUSTS.replace("}]", "}, {since: 2033-01-01, mm_per_year: 0.3, measured_loss_mm: 2}]"),
            "2030-01-01",
        ),
    ],
)
def test_two_files_give_the_same_weld_until_their_first_difference(tmp_path, old, new, expected):
    assets = [asset_with(tmp_path, keys) for keys in (old, new)]
    bases = [asset.basis["welds"]["base"] for asset in assets]
    found = first_difference(*bases)
    assert found == first_difference(*bases[::-1]) == (expected and day(expected))
    for time in range((found or day("2040-01-01")) - 1, day("2029-01-01"), -3 * DAY):
        assert assets[0].at(time).turbine.welds == assets[1].at(time).turbine.welds


def test_the_warning_about_an_air_curve_follows_the_dates(tmp_path):
    def warnings(keys):
        text = FARM.replace("elevation_m: 10", "elevation_m: 2")
        return " ".join(asset_with(tmp_path, keys, text).warnings(0))

    assert "in the splash zone" in warnings("")
    assert warnings(LOST) == warnings(f"{LOST}, {RUSTS}") == ""
    assert "in the splash zone" in warnings(LOST.replace(FREE, "dnv-2016/E/air"))
    assert "corrodes while" in warnings(f"{LOST}, {RUSTS.replace('2030', '2027')}")
