"""windIO files as models."""

import copy
import math

import pytest
import yaml

from support import farm_in, windtwin, write
from windtwin import InputError
from windtwin.io.farm_file.loading import read_model
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

IEA_15 = "iea-15-monopile/IEA-15-240-RWT.yaml"


def first_hz(model):
    return Turbine(model, []).frequencies_hz(Parameters())[0]


@pytest.fixture(scope="module")
def content(records):
    """Of the IEA 15 MW turbine, without what no model needs."""
    whole = yaml.load((records / IEA_15).read_text(), yaml.CSafeLoader)
    whole["components"]["blade"] = {}
    return {key: value for key, value in whole.items() if key != "airfoils"}


def as_version_2(old):
    """By the schema of windIO 2, which has rpm and degrees, and no environment."""
    components = {"blade": {"structure": {"elastic_properties": {}}}, "hub": {"diameter": 7.94}}
    for name in ("tower", "monopile"):
        part = old["components"][name]
        components[name] = {
            "reference_axis": part["outer_shape_bem"]["reference_axis"],
            "outer_shape": {"outer_diameter": part["outer_shape_bem"]["outer_diameter"]},
            "structure": part["internal_structure_2d_fem"],
        }
    components["monopile"]["transition_piece_mass"] = 1e5
    blade = components["blade"]["structure"]["elastic_properties"]
    blade["inertia_matrix"] = {"grid": [0, 1], "mass": [560, 560]}
    for name, mass in (("hub", 73_758), ("drivetrain", 644_799), ("yaw", 28_187)):
        components.setdefault(name, {})["elastic_properties"] = {"mass": mass}
    control = {
        "min_rotor_speed": 5,
        "rated_rotor_speed": 7.56,
        "optimal_tsr": 9,
        "max_pitch_rate": 2,
    }
    kept = {key: old[key] for key in ("name", "assembly", "materials")}
    return {"windIO_version": "2.0", **kept, "components": components, "control": control}


def test_the_iea_15_mw_file_alone_gives_its_published_first_mode(records):
    model = read_model(records / IEA_15)
    assert 0.16 < first_hz(model) < 0.18
    assert (model.water_depth_m, model.foot_m, model.point_masses[0].mass_kg) == (30, -75, 1e5)
    assert model.steel_kg(model.tower) == pytest.approx(853e3, rel=0.01)
    assert model.top.mass_kg == pytest.approx(946e3, rel=0.1)
    assert model.rotor.inertia_kg_m2 == pytest.approx(3.517e8, rel=0.1)
    assert model.rotor.emergency_pitch_deg_s == pytest.approx(2)
    assert {"top.mass_kg", "rotor.curve", "soil.layers"} <= set(model.estimated)
    assert "top.mass_kg" in windtwin("study", "model", records / IEA_15).out


def test_version_2_gives_the_same_structure_and_its_own_top_mass(tmp_path, records, content):
    new = read_model(write(tmp_path / "v2.yaml", yaml.safe_dump(as_version_2(content))))
    old = read_model(records / IEA_15)
    assert (new.tower, new.pile, new.bed_m) == (old.tower, old.pile, old.bed_m)
    assert new.top.mass_kg == pytest.approx(746_744 + 3 * 560 * 117)
    assert new.rotor.curve[-1].speed_rpm == pytest.approx(7.56)
    assert new.rotor.emergency_pitch_deg_s == 2
    assert 0.16 < first_hz(new) < 0.18
    assert "top.mass_kg" not in new.estimated
    site = "name: f\nsite: {iec_class: IB, water_depth_m: 35}\n"
    farm = farm_in(tmp_path, site + "turbines: [{id: A, commissioned: 2026-01-01, model: v2.yaml}]")
    assert farm.assets["A"].turbine.model.foot_m == -80


def test_what_a_file_lacks_can_be_given_beside_it(tmp_path, records):
    source = records / "iea-3.4-land/IEA-3.4-130-RWT.yaml"
    given = {"based_on": str(source), "top": {"mass_kg": 170_573}}
    given["foundation"] = {"lateral_n_m": 1e13, "rocking_nm_rad": 1e16}
    write(tmp_path / "m.yaml", yaml.safe_dump(given))
    text = "name: f\nsite: {iec_class: IIIA}\n"
    text += "turbines: [{id: A, commissioned: 2026-01-01, model: m.yaml}]"
    farm = farm_in(tmp_path, text)
    model = farm.assets["A"].turbine.model
    assert first_hz(model) == pytest.approx(0.401, rel=0.02)
    assert not {"top.mass_kg", "foundation"} & set(model.estimated)
    assert "rotor.curve" in model.estimated
    assert source in farm.files


def test_a_floater_is_refused(records):
    with pytest.raises(InputError, match="floating turbine"):
        read_model(records / "iea-15-semi/IEA-15-240-RWT_VolturnUS-S.yaml")


WALL = "components", "tower", "internal_structure_2d_fem", "layers", 0


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (("assembly", "rated_power"), 15_000, "power in W"),
        (("assembly", "hub_height"), None, "assembly.hub_height.*lacks it"),
        (("assembly", "number_of_blades"), 2, "2 blades"),
        (("control", "torque", "VS_minspd"), 5, "Check the units"),
        ((*WALL, "thickness"), {"grid": [0, 1], "values": [40, 24]}, "tower.0.wall_mm"),
        ((*WALL, "thickness"), {"grid": [0, 1], "values": [0.04]}, "one value at each point"),
        ((*WALL, "thickness", "values"), [math.nan] * 20, "plain numbers"),
        ((*WALL, "material"), "wood", "not among 'materials'"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place(tmp_path, content, place, value, words):
    changed = inner = copy.deepcopy(content)
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = value
    with pytest.raises(InputError, match=words):
        read_model(write(tmp_path / "w.yaml", yaml.dump(changed, Dumper=yaml.CSafeDumper)))


def test_endless_nesting_is_refused(tmp_path):
    with pytest.raises(InputError, match="nests too deeply"):
        read_model(write(tmp_path / "w.yaml", "assembly: 1\ncomponents: " + "[" * 500 + "]" * 500))
