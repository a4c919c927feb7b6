from pathlib import Path

import pytest

import windtwin
from support import FARM, farm_in, write
from windtwin import InputError
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.io.farm_file.loading import load_farm
from windtwin.turbine._structure import Parameters

BUILT_IN = (Path(windtwin.__file__).parent / "turbine/models/nrel-5mw-oc3.yaml").read_text()


def generic(power, diameter, height, depth=0, more=""):
    return f"""\
name: g
site: {{iec_class: IIA, water_depth_m: {depth}}}
turbines:
  - id: G
    commissioned: 2010-01-01
    design_life_years: 25
    model: {{rated_power_kw: {power}, rotor_diameter_m: {diameter}, hub_height_m: {height}}}
    {more}
"""


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("commissioned:", "comissioned:", ["line 5", "Did you mean 'commissioned'"]),
        ("wall_mm: 25", "wall_mm: thick", ["line 7", "wall_mm", "plain number", "thick"]),
        ("wall_mm: 25", "wall_mm: 0.025", ["line 7", "greater than or equal to 2"]),
        ("wall_mm: 25", "wall_mm: .nan", ["line 7", "wall_mm"]),
        ("D/cathodic", "D/catodic", ["line 8", "Did you mean 'dnv-2016/D/cathodic'"]),
        ("dnv-2016/D/cathodic", "{m1: 3, log_a1: 12, m2: 5}", ["line 8", "knee_cycles"]),
        ("nrel-5mw-oc3", "nrel-5mw", ["line 4", "Did you mean 'nrel-5mw-oc3'"]),
        ("nrel-5mw-oc3", "{rated_power_kw: 5000}", ["line 4", "'rotor_diameter_m' is missing"]),
        ("elevation_m: -20", "elevation_m: -30", ["line 8", "-20 to 87.6"]),
        ("id: B", "id: a", ["line 17", "Two turbines"]),
        ("weld: base, heading_deg: 90", "weld: bse, heading_deg: 90", ["line 13", "'base'"]),
        ("unit: m/s2", "unit: microstrain", ["line 16", "m/s2"]),
        ("wall: outer, ", "", ["line 12", "needs the key 'wall'"]),
        ("kind: strain, weld: base, heading_deg: 1", "kind: stain, heading_deg: 1", ["line 14"]),
        ("IIB", "IVB", ["line 2", "IIIC"]),
        ("2024-01-01", "01/02/2024", ["line 5", "2024-02-01 or 2024-01-02"]),
        ("  commissioned: 2024-01-01\n", "", ["line 9", "no 'commissioned'"]),
        ("name: test", "name: test\nname: other", ["line 2", "twice"]),
        ("name: test", "version: 2\nname: test", ["line 1", "Upgrade"]),
        ("    base:", "\t\t\tbase:", ["line 7", "indent with spaces"]),
        ("name: test", "name: &a [*a]", ["line 1", "aliases"]),
        ("name: test", "name: t\nsources: [{files: x, timezone: Berlin}]", ["line 2", "Europe/"]),
        ("name: test", "name: t\nsources: [{files: x, columns: {powr: P}}]", ["line 2", "'power'"]),
        ("name: test", "name: t\nsources: [{files: x, units: {power: hp}}]", ["line 2", "kw"]),
    ],
)
def test_a_mistake_is_named_with_its_line_and_mend(tmp_path, old, new, expected):
    with pytest.raises(InputError) as caught:
        farm_in(tmp_path, FARM.replace(old, new, 1))
    for words in ("farm.yaml", *expected):
        assert words in str(caught.value)


def test_gauges_on_one_line_are_not_a_ring(tmp_path):
    text = FARM.replace("heading_deg: 90", "heading_deg: 0").replace("270", "180")
    with pytest.raises(InputError, match="three or more, at headings spread"):
        farm_in(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files_read_as_clean_ones(tmp_path, encoding):
    text = FARM.replace("name: test", "Name: Rødsand").replace("\n", "\r\n")
    farm = load_farm(write(tmp_path / "windows.yaml", text.encode(encoding)))
    assert farm.name == "Rødsand"
    assert farm.assets["A"].basis == farm_in(tmp_path).assets["A"].basis


def test_names_that_look_like_numbers_stay_as_written(tmp_path):
    farm = farm_in(tmp_path, FARM.replace("id: A", "id: 010").replace("id: B", "id: NO"))
    assert list(farm.assets) == ["010", "NO"]


def test_a_model_file_serves_as_the_built_in_model_does(tmp_path):
    write(tmp_path / "ours.yaml", BUILT_IN)
    ours = farm_in(tmp_path, FARM.replace("nrel-5mw-oc3", "ours.yaml")).assets["B"]
    assert ours.turbine.model == farm_in(tmp_path).assets["B"].turbine.model


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("mass_kg", "mas_kg", r"ours\.yaml, line \d+.*'mass_kg'"),
        ("version: 1\n", "", r"ours\.yaml, line \d+.*'version' is missing"),
        ("mass_kg: 349390\n  centre_above_top_m: 1.966", "mass_kg: 3e8", r"ours\.yaml.*buckles"),
        ("elevation_m: -20", "elevation_m: -35", "35 m of water"),
    ],
)
def test_a_wrong_model_file_is_refused(tmp_path, old, new, expected):
    write(tmp_path / "ours.yaml", BUILT_IN.replace(old, new))
    with pytest.raises(InputError, match=expected):
        farm_in(tmp_path, FARM.replace("nrel-5mw-oc3", "ours.yaml"))


def test_the_built_in_pile_reaches_the_sites_mudline(tmp_path):
    deep = farm_in(tmp_path, FARM.replace("depth_m: 20", "depth_m: 30")).assets["B"].turbine
    assert deep.model.water_depth_m == 30
    assert deep.frequencies_hz(Parameters())[0] < 0.23


@pytest.mark.parametrize(
    "sheet",
    [(2050, 82, 80), (225, 27, 30), (3000, 130, 140), (5000, 126, 90, 20), (15000, 240, 150, 40)],
)
def test_a_generic_tower_is_soft_stiff_and_uses_up_its_design_life(tmp_path, sheet):
    asset = farm_in(tmp_path, generic(*sheet)).assets["G"]
    assert asset.generic
    assert [weld.name for weld in asset.turbine.welds] == ["tower_base"]
    annual = asset.climate.annual_damage(asset.turbine, Parameters())[0, NOMINAL]
    assert 25 * annual == pytest.approx(1, rel=1e-6)
    slowest, fastest = asset.turbine.rotor.speed_range_rpm
    assert fastest / 60 < asset.turbine.frequencies_hz(Parameters())[0] < 3 * slowest / 60


@pytest.mark.parametrize(("sheet", "mend"), [((2.05, 82, 80), "100"), ((2050, 41, 80), "radius")])
def test_a_datasheet_in_the_wrong_units_is_refused(tmp_path, sheet, mend):
    with pytest.raises(InputError, match=f"line 7.*{mend}"):
        farm_in(tmp_path, generic(*sheet))


def test_gauges_on_a_generic_tower_need_the_real_section(tmp_path):
    gauge = "{kind: strain, weld: tower_base, heading_deg: 0, wall: inner, unit: strain}"
    with pytest.raises(InputError, match="diameter_m and wall_mm"):
        farm_in(tmp_path, generic(2050, 82, 80, more=f"sensors: {{G1: {gauge}}}"))
