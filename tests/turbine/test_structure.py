"""The pile in its soil, and what a real structure carries."""

import math

import numpy as np
import pytest
import yaml

from support import T0, farm_in, table, windtwin, write
from windtwin import InputError, Twin
from windtwin.fatigue import SNCurve
from windtwin.io.farm_file.loading import read_model
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._model import second_moment_m4
from windtwin.turbine._response import Output
from windtwin.turbine._soil import EmbeddedPile
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine, Weld

SAND = [
    {"to_depth_m": depth, "friction_deg": friction, "weight_kn_m3": 10}
    for depth, friction in ((5, 33), (14, 35), (36, 38.5))
]
CLAY = [{"to_depth_m": 36, "strength_kpa": 100, "strain_50": 0.007, "weight_kn_m3": 8}]
MIXED = [
    {"to_depth_m": 8, "strength_kpa": 40, "weight_kn_m3": 7},
    {"to_depth_m": 30, "friction_deg": 36, "weight_kn_m3": 10},
]
#: From openpile 1.0.3, with the API's static curves, elements of 0.25 m and small loads. The
#: mudline's flexibility (m/N, rad/N, rad/N m) with Euler and Bernoulli's elements, and with its
#: Timoshenko's. Then the moment for 1 N at the hub: at its peak, and 10 and 20 m down.
OPENPILE = [
    (
        SAND,
        (1.642e-9, 1.260e-10, 1.508e-11),
        (1.696e-9, 1.270e-10, 1.535e-11),
        (112.22, 97.58, 37.13),
    ),
    (
        CLAY,
        (2.451e-9, 1.467e-10, 1.640e-11),
        (2.482e-9, 1.471e-10, 1.661e-11),
        (110.68, 90.20, 43.11),
    ),
    (
        MIXED,
        (2.263e-9, 1.609e-10, 1.718e-11),
        (2.342e-9, 1.631e-10, 1.748e-11),
        (112.31, 107.83, 43.77),
    ),
]


def flexibility(model):
    return np.linalg.inv(EmbeddedPile(model, model.soil).footing(1.0).stiffness)[
        [0, 0, 1], [0, 1, 1]
    ]


def model_with(folder, **keys):
    return read_model(write(folder / "m.yaml", yaml.safe_dump({"based_on": "nrel-5mw-oc3"} | keys)))


def in_soil(layers=SAND, **soil):
    ends = -20 - layers[-1]["to_depth_m"], 10
    pile = [{"elevation_m": z, "diameter_m": 6, "wall_mm": 60} for z in ends]
    return {"pile": pile, "soil": {"mudline_m": -20, "layers": layers, **soil}}


def first_hz(model, **parameters):
    return Turbine(model, []).frequencies_hz(Parameters(**parameters))[0]


def parked_del(model, tide_m=0.0, elevation_m=-20):
    turbine = Turbine(model, [Weld("w", elevation_m, 6, 60, SNCurve(m1=4, log_a1=15))])
    values = 3.0, 0.01, False, 0.0, 0.0, 2.0, 6.0, 0.0
    sea = Conditions(*(np.array([value]) for value in values), tide_m=np.array([tide_m]))
    return turbine.loading(sea, Parameters(), np.zeros(1)).power_per_second.item() ** 0.25


@pytest.mark.parametrize(("layers", "plain", "sheared", "moments"), OPENPILE)
def test_an_embedded_pile_agrees_with_openpile(
    tmp_path, monkeypatch, layers, plain, sheared, moments
):
    """openpile multiplies by the shear coefficient where the textbooks divide, which leaves it a
    third of a tube's shear. So each term is compared without shear, and the whole with it."""
    model, at_hub = model_with(tmp_path, **in_soil(layers)), [1, 2 * 110, 110**2]
    assert flexibility(model) @ at_hub == pytest.approx(np.dot(sheared, at_hub), rel=0.05)
    with monkeypatch.context() as patch:
        patch.setattr("windtwin.turbine._elements._TUBE_SHEAR_AREA", 1e9)
        assert flexibility(model) == pytest.approx(plain, rel=0.05, abs=0)
    modes = Turbine(model, []).modes(Parameters())[0]
    down = modes.levers(np.array([90.0]), -20 - np.arange(0, 25.1, 0.25))[:, 0]
    assert [down.max(), down[40], down[80]] == pytest.approx(moments, rel=0.05)


def test_a_long_pile_on_even_springs_has_hetenyis_stiffness(tmp_path):
    model = model_with(tmp_path, **in_soil([{"to_depth_m": 200, "modulus_mpa": 5}]))
    beta = (5e6 / (4 * 210e9 * second_moment_m4(6, 60))) ** 0.25
    exact = np.array([2 * beta, 2 * beta**2, 4 * beta**3]) / 5e6
    assert flexibility(model) == pytest.approx(exact, rel=0.03, abs=0)


def test_oc3s_sand_gives_about_the_frequency_of_its_published_springs(tmp_path):
    assert first_hz(model_with(tmp_path, **in_soil())) == pytest.approx(0.2393, rel=0.01)


def test_the_soils_factor_is_the_scour_that_gives_the_same_structure(tmp_path):
    drawn, factor = model_with(tmp_path, **in_soil()), 0.7
    depth = Turbine(drawn, []).structure.scour_m(Parameters(factor))
    scoured = model_with(tmp_path, **in_soil(scour_m=depth))
    assert 2 < depth < 8
    assert first_hz(scoured) == pytest.approx(first_hz(drawn, soil_stiffness=factor), rel=1e-6)
    assert first_hz(scoured) == pytest.approx(
        first_hz(model_with(tmp_path), soil_stiffness=factor), rel=0.015
    )
    hz = [first_hz(drawn, soil_stiffness=each) for each in np.geomspace(0.05, 5, 30)]
    assert (np.diff(hz) > 0).all()


def test_the_moment_runs_on_through_the_mudline_and_ends_at_the_tip(tmp_path):
    model = model_with(tmp_path, **in_soil())
    above, below, tip = (parked_del(model, elevation_m=z) for z in (-19.99, -20.01, -56))
    assert below == pytest.approx(above, rel=0.005)
    assert tip < 1e-6 * above < parked_del(model, elevation_m=-23) - above


def test_a_point_mass_at_the_top_is_part_of_the_top_mass(tmp_path):
    top = {"mass_kg": 4e5, "centre_above_top_m": 0}
    lumped = model_with(
        tmp_path, top=top | {"mass_kg": 3e5}, point_masses=[{"elevation_m": 87.6, "mass_kg": 1e5}]
    )
    whole = model_with(tmp_path, top=top)
    assert first_hz(lumped) == pytest.approx(first_hz(whole), rel=1e-3)
    assert parked_del(lumped) == pytest.approx(parked_del(whole), rel=0.01)


def test_water_inside_and_growth_outside_lower_the_frequency_as_rayleigh_says(tmp_path):
    bare = model_with(tmp_path)
    modes, z = Turbine(bare, []).modes(Parameters())[0], np.linspace(-20, 0, 201)
    share = np.trapezoid(modes.shape_at(z)[0] ** 2, z)
    growth = [{"bottom_m": -20, "top_m": 0, "thickness_mm": 100}]
    on_growth = 1325 * math.pi * 6.1 * 0.1 + 1025 * math.pi / 4 * (6.2**2 - 36)
    for keys, per_metre in (
        ({"flooded": True}, 1025 * math.pi / 4 * 5.88**2),
        ({"marine_growth": growth}, on_growth),
    ):
        fall = 1 - first_hz(model_with(tmp_path, **keys)) / first_hz(bare)
        assert fall == pytest.approx(per_metre * share / 2, rel=0.05)
    wider = parked_del(model_with(tmp_path, marine_growth=growth)) / parked_del(bare)
    assert wider == pytest.approx((6.2 / 6) ** 2, rel=0.015)


def test_a_tide_is_a_deeper_sea_under_a_lower_tower(tmp_path):
    drawn = model_with(tmp_path)
    lowered = {
        part: [
            can.model_dump() | {"elevation_m": can.elevation_m - 2} for can in getattr(drawn, part)
        ]
        for part in ("tower", "pile")
    }
    deeper = model_with(tmp_path, rotor={"hub_height_m": 88}, **lowered)
    assert parked_del(drawn, 2.0) == pytest.approx(parked_del(deeper, elevation_m=-22), rel=0.01)
    assert parked_del(drawn, 2.0) > 1.08 * parked_del(drawn)


def test_a_tuned_damper_holds_the_peak_where_den_hartog_says(tmp_path):
    bare = Turbine(model_with(tmp_path), []).modes(Parameters())[1]
    ratio, mass_kg = 0.03, 0.03 / bare.shape_at(np.array([87.6]))[0, 0] ** 2
    damper = {"elevation_m": 87.6, "mass_kg": float(mass_kg)}
    damper["frequency_hz"] = float(bare.frequency_hz[0] / (1 + ratio))
    damper["damping_ratio"] = math.sqrt(3 * ratio / (8 * (1 + ratio) ** 3))
    turbine = Turbine(model_with(tmp_path, damper=damper, damping_ratio=0.001), [])
    response = turbine.response(Parameters(), (Output("acceleration", 87.6),))
    moved = np.abs(response.per_side_force()[0]) / response.frequency_hz**2
    peak = moved[response.frequency_hz < 0.5].max() / moved[0]
    assert peak == pytest.approx(math.sqrt(1 + 2 / ratio), rel=0.07)
    assert parked_del(turbine.model) < 0.6 * parked_del(model_with(tmp_path))


FARM = """
name: f
site: {iec_class: IB, water_depth_m: 20}
defaults: {model: m.yaml, commissioned: 2026-01-01, welds: {buried: {elevation_m: -26}}}
turbines: [{id: A}, {id: B, water_depth_m: 24}]
"""


def test_each_turbine_has_its_own_depth_and_reports_its_scour_in_metres(tmp_path):
    model_with(tmp_path, **in_soil(scour_m=1.5))
    twin = Twin(farm_in(tmp_path, FARM))
    twin.feed(scada=table([T0] * 2, np.array(["A", "B"]), {"wind_speed": [9.0] * 2}))
    shallow, deep = (twin.status()["turbines"][name] for name in "AB")
    assert deep["frequency_hz"]["fore_aft"] < 0.97 * shallow["frequency_hz"]["fore_aft"]
    scour = shallow["parameters"]["scour_depth_m"]
    assert scour["low"] == scour["mean"] == 1.5 < scour["high"]
    assert not scour["estimated"]
    assert "Scour, m" in windtwin("study", "model", tmp_path / "farm.yaml").out


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (in_soil() | {"foundation": {"lateral_n_m": 1e9, "rocking_nm_rad": 1e11}}, "not both"),
        ({"soil": in_soil()["soil"]}, "starts at its tip"),
        ({"pile": in_soil()["pile"], "soil": in_soil(MIXED)["soil"]}, "reach the pile's tip, 36 m"),
        (in_soil([{"to_depth_m": 30}]), "Give one of friction_deg"),
        (in_soil(scour_m=25), "too little of the pile"),
        ({"point_masses": [{"elevation_m": 95, "mass_kg": 1e4}]}, "at most at 87.6 m"),
        ({"based_on": "m.yaml"}, "in a ring"),
        ({"based_on": "iea-15"}, "iea-15mw-monopile"),
        ({"based_on": "iea-3.4mw-land", "flooded": True}, "only for a turbine on a pile"),
    ],
)
def test_a_structure_that_cannot_be_is_refused_with_the_cause(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        model_with(tmp_path, **keys)
