import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from support import FARM, windtwin, write

#: A slender tube, clamped, with next to nothing on top.
CANTILEVER = """\
version: 1
name: tube
rotor:
  diameter_m: 20
  hub_height_m: 30
  inertia_kg_m2: 1000
  curve:
    - {wind_m_s: 3, power_kw: 1, speed_rpm: 15, thrust_kn: 1}
    - {wind_m_s: 8, power_kw: 40, speed_rpm: 25, thrust_kn: 10}
    - {wind_m_s: 11, power_kw: 100, speed_rpm: 30, thrust_kn: 18}
    - {wind_m_s: 25, power_kw: 100, speed_rpm: 30, thrust_kn: 8}
top: {mass_kg: 0.001, fore_aft_inertia_kg_m2: 0.001, side_side_inertia_kg_m2: 0.001}
tower:
  - {elevation_m: 0, diameter_m: 1, wall_mm: 10}
  - {elevation_m: 30, diameter_m: 1, wall_mm: 10}
foundation: {lateral_n_m: 1e16, rocking_nm_rad: 1e16}
"""


def generic(folder, more="", depth=0, sheet=(2050, 82, 80)):
    model = "rated_power_kw: {}, rotor_diameter_m: {}, hub_height_m: {}".format(*sheet)
    text = f"""\
name: g
site: {{iec_class: IIA, water_depth_m: {depth}}}
turbines:
  - id: G
    commissioned: 2010-01-01
    welds: {{base: {{elevation_m: 10, wall_mm: 30}}}}
    model: {{{model}{more}}}
"""
    return write(folder / "farm.yaml", text)


def study(*arguments):
    return windtwin("study", "model", *arguments)


def test_a_cantilever_has_the_modes_of_euler_and_bernoulli(tmp_path):
    document = study(write(tmp_path / "tube.yaml", CANTILEVER), "--json").json
    x = np.array(document["elevations_m"]) / 30
    per_metre, bending = 8500 * np.pi * 0.99 * 0.01, 210e9 * np.pi / 64 * (1 - 0.98**4)
    assert len(document["modes"]) == 4
    for mode in document["modes"]:
        b = {1: 1.875104, 2: 4.694091}[mode["number"]]
        ratio = (np.cosh(b) + np.cos(b)) / (np.sinh(b) + np.sin(b))
        shape = np.cosh(b * x) - np.cos(b * x) - ratio * (np.sinh(b * x) - np.sin(b * x))
        assert mode["shape"] == pytest.approx(shape / shape[-1], abs=0.02)
        hz = b**2 / (2 * np.pi * 30**2) * np.sqrt(bending / per_metre)
        assert mode["frequency_hz"] == pytest.approx(hz, rel=0.02)
    assert document["mass_kg"]["tower"] == pytest.approx(30 * per_metre)


def test_a_harmonic_that_crosses_the_first_mode_is_a_warning(tmp_path):
    path = write(tmp_path / "tube.yaml", CANTILEVER)
    # The closed form's 1.08 Hz meets 3P at 21.6 rpm.
    assert re.search(r"WARNING: 3P crosses the first side-side mode at 21\.[456] ", study(path).out)
    assert "1P crosses" not in study(path).out


def test_the_built_in_model_agrees_with_openfast():
    document = study("NREL-5MW-OC3", "--json").json
    fore_aft, side_side, *_ = (mode["frequency_hz"] for mode in document["modes"])
    assert (fore_aft, side_side) == pytest.approx((0.2393, 0.2415), rel=0.003)
    (softer,) = (entry for entry in document["soil"] if entry["factor"] == 0.6)
    assert softer["frequency_hz"]["side_side"] == pytest.approx(0.2241, rel=0.003)
    masses = document["mass_kg"]
    assert (masses["tower"], masses["pile"]) == pytest.approx((237.0e3, 285.5e3), rel=0.001)
    margins = {m["harmonic"]: m for m in document["margins"] if m["plane"] == "side_side"}
    assert (margins["1P"]["mode_lies"], margins["3P"]["mode_lies"]) == ("above", "below")
    assert margins["1P"]["margin"] == pytest.approx(0.2415 / (12.1 / 60) - 1, abs=0.003)
    assert margins["3P"]["margin"] == pytest.approx(1 - 0.2415 / (6.95 / 20), abs=0.003)
    assert (document["version"], document["warnings"]) == (1, [])


def left_at_the_top(hz, inertia):
    """Zero at a natural frequency of the OC3 structure, as oc3/openfast/README.md gives it.

    Timoshenko's equations under gravity are integrated up from the springs, with no elements.
    """
    square, mass, offset, gravity = (2 * np.pi * hz) ** 2, 349390, 349390 * 1.966, 9.80665

    def slopes(z, state, diameters, walls, water):
        (shift, turn, force, moment), weight = state[:-1].reshape(4, 2), state[-1]
        diameter, wall = (np.interp(z, (10, 87.6), ends) for ends in (diameters, walls))
        area = np.pi * (diameter - wall) * wall
        bending = 210e9 * np.pi / 64 * (diameter**4 - (diameter - 2 * wall) ** 4)
        shear = 80.8e9 * 0.53 * area  # Cowper's factor for a thin tube.
        slope = (turn + force / shear) / (1 - weight / shear)
        load = square * (8500 * area + water) * shift
        return [*slope, *moment / bending, *-load, *-force - weight * slope, -gravity * 8500 * area]

    springs = [2.57481e9, -2.25325e10, -2.25325e10, 2.62912e11]
    state = [1, 0, 0, 1, *springs, gravity * (mass + 237.0e3 + 285.5e3)]
    pile, tower = ((6, 6), (0.06, 0.06)), ((6, 3.87), (0.027, 0.019))
    for span, tube, water in (((-20, 0), pile, 28981), ((0, 10), pile, 0), ((10, 87.6), tower, 0)):
        state = solve_ivp(slopes, span, state, args=(*tube, water), rtol=1e-7).y[:, -1]
    motion, loads = state[:-1].reshape(2, 2, 2)
    head = square * np.array([[mass, offset], [offset, inertia]]) + np.diag([0, gravity * offset])
    return np.linalg.det(loads - head @ motion)


def test_the_built_in_model_s_second_modes_are_those_of_a_beam_with_a_rigid_rotor():
    """OpenFAST's are no measure of these: they couple with the blades, and move 7 % with pitch."""
    second = [mode["frequency_hz"] for mode in study("NREL-5MW-OC3", "--json").json["modes"][2:]]
    exact = [brentq(left_at_the_top, 1.0, 2.0, inertia) for inertia in (2.485e7, 1.5e6)]
    # What the first modes are allowed, since two dozen elements resolve both.
    assert second == pytest.approx(exact, rel=0.003)


def test_a_soil_that_would_not_carry_the_tower_has_no_frequency(tmp_path):
    # The tube's weight times the height of its centre is 1.2e6 N m.
    text = CANTILEVER.replace("rocking_nm_rad: 1e16", "rocking_nm_rad: 5e6")
    path, page = write(tmp_path / "tube.yaml", text), tmp_path / "tube.html"
    soil = study(path, "--json", "--out", page).json["soil"]
    assert [entry["factor"] for entry in soil if entry["buckles"]] == [0.2]
    assert soil[0]["frequency_hz"]["fore_aft"] is None


@pytest.mark.parametrize(("depth", "hz"), [(0, 0.41), (25, 0.3)])
def test_a_measured_frequency_tunes_a_generic_model(tmp_path, depth, hz):
    farm = generic(tmp_path, f", first_frequency_hz: {hz}", depth)
    document = study(farm, "--json").json
    assert document["modes"][1]["plane"] == "side_side"
    assert document["modes"][1]["frequency_hz"] == pytest.approx(hz, rel=1e-6)
    assert f"tuned to a measured first side-side frequency of {hz} Hz" in study(farm).out


def test_a_generic_model_says_that_it_is_not_tuned(tmp_path):
    assert "generic and not tuned" in study(generic(tmp_path)).out


@pytest.mark.parametrize(
    ("sheet", "hz", "why"),
    [((15000, 240, 150), 1.5, "20 m wide has only"), ((5000, 126, 65), 0.1, "buckling")],
)
def test_a_frequency_that_no_tower_has_is_refused_at_its_place(tmp_path, sheet, hz, why):
    outcome = study(generic(tmp_path, f", first_frequency_hz: {hz}", sheet=sheet))
    assert outcome.code == 1
    assert "farm.yaml, line 7 (turbines[0].model.first_frequency_hz)" in outcome.err
    assert why in outcome.err


def test_a_frequency_too_high_for_the_water_depth_is_refused(tmp_path):
    outcome = study(generic(tmp_path, ", first_frequency_hz: 1.5", depth=40))
    assert outcome.code == 1
    assert "in 40 m of water has a first frequency of 1.5 Hz" in outcome.err


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    farm = write(tmp_path / "farm.yaml", FARM.replace("name: test", "name: <b>[red]north</b>"))
    outcome = study(farm, "--turbine", "b", "--out", tmp_path / "page.html")
    assert "turbine B, farm <b>[red]north</b>" in outcome.out
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;[red]north" in page
    assert "<b>[red]north" not in page
    assert "<script src" not in page
    assert page.partition("<body>")[2].count('class="plotly-graph-div"') == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nrel-5mw"], "Did you mean 'nrel-5mw-oc3'?"),
        (["farm.yaml", "--turbine", "C"], "has no turbine 'C'. Choose from: A, B."),
        (["nrel-5mw-oc3", "--turbine", "A"], "Leave out --turbine."),
        (["tube.yaml"], "tube.yaml, line 14 (tower[0].wall_mm)"),
        (["."], "is not a regular file"),
        (["farm.yaml", "--out", "farm.yaml"], "ends in .html"),
        (["farm.yaml", "--out", "nowhere/page.html"], "there is no folder nowhere"),
    ],
)
def test_bad_input_names_its_mend(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "farm.yaml", FARM)
    write(tmp_path / "tube.yaml", CANTILEVER.replace("wall_mm: 10", "wall_mm: 0.01", 1))
    outcome = study(*arguments)
    assert (outcome.code, outcome.out) == (1, "")
    assert message in outcome.err
