import numpy as np
import pytest

from support import FARM, farm_in, windtwin, write
from windtwin.core.time import YEAR_S
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.studies.sensitivity._drivers import SampledYear, fit_warning, weld_drivers
from windtwin.studies.sensitivity._identifiability import study_readings, verdicts
from windtwin.studies.sensitivity._unknowns import conditions_at, parameters_at, prior

SMALL = ("--points", 20, "--seeds", 2)
STRUCTURE = ("soil_stiffness", "tower_thickness", "damping", "rotor_imbalance")
LONG_NAME = "<i>accelerometer on the upper platform</i>"
#: One weld has a cut-off that no cycle reaches.
ODD_FARM = FARM.replace(
    "mud: {elevation_m: -20, curve: dnv-2016/D/cathodic}",
    "top: {elevation_m: 87, wall_mm: 200, curve: {m1: 3, log_a1: 12, cutoff_mpa: 100}}",
).replace(
    "  - id: B",
    f"      {LONG_NAME}: {{kind: acceleration, elevation_m: 60, heading_deg: 30, unit: m/s2}}\n"
    "  - id: B",
)


def study(*arguments):
    return windtwin("study", "sensitivity", *arguments)


def verdicts_of(asset):
    return verdicts(study_readings(asset, prior(asset), 16, np.random.default_rng(0), lambda _: 0))


@pytest.mark.slow
def test_a_turbine_without_sensors_cannot_identify_its_structure(tmp_path):
    farm = write(tmp_path / "farm.yaml", ODD_FARM)
    document = study(farm, "--turbine", "B", *SMALL, "--json").json
    assert document["version"] == 1
    assert [reading["name"] for reading in document["readings"]] == ["power", "rotor_speed"]
    for name in STRUCTURE:
        entry = document["identifiability"][name]
        assert (entry["verdict"], entry["reading"], entry["high"]) == ("not_seen", None, 0)
    assert document["identifiability"]["wind_speed_error"]["verdict"] == "seen"
    # Softer soil takes the first mode down into the waves.
    indices = document["welds"]["base"]["indices"]
    assert max(indices, key=lambda name: indices[name]["total"]) == "soil_stiffness"
    assert document["welds"]["top"]["indices"] is None
    assert "cut-off" in document["welds"]["top"]["unknown"]


@pytest.mark.slow
def test_people_get_narrow_tables_the_limits_and_a_page(tmp_path):
    farm, page = write(tmp_path / "farm.yaml", ODD_FARM), tmp_path / "page.html"
    outcome = study(farm, *SMALL, "--out", page)
    assert "This is A, the farm's first turbine" in outcome.err
    rules = [line for line in outcome.out.splitlines() if line.startswith("─")]
    assert len(rules) == 4
    assert max(map(len, rules)) <= 80
    for words in ("ring base", "not sufficient", "same first frequency", "keeps its section"):
        assert words in outcome.out
    assert "WARNING: Weld top has no indices" in outcome.out
    body = page.read_text(encoding="utf-8").partition("<body>")[2]
    assert "platform&lt;/i&gt;" in body
    assert body.count('class="plotly-graph-div"') == 1


@pytest.mark.parametrize(("axis", "seen"), [("side_side", True), ("fore_aft", False)])
@pytest.mark.slow
def test_imbalance_shows_only_across_the_wind(tmp_path, axis, seen):
    lines = [line for line in FARM.splitlines() if "kind: strain" not in line]
    asset = farm_in(tmp_path, "\n".join(lines).replace("side_side", axis)).assets["A"]
    found = verdicts_of(asset)
    assert (found["rotor_imbalance"]["verdict"] != "not_seen") == seen
    assert found["soil_stiffness"]["verdict"] == "seen"


def test_a_peak_counts_though_it_is_little_of_a_spectrum(tmp_path):
    damping = verdicts_of(farm_in(tmp_path).assets["A"])["damping"]
    assert damping["verdict"] == "narrow_band"
    assert damping["frequency_hz"] == pytest.approx(0.24, abs=0.025)


@pytest.mark.slow
def test_sampled_windows_give_the_whole_climates_damage(tmp_path):
    asset, rng = farm_in(tmp_path).assets["B"], np.random.default_rng(0)
    inputs = prior(asset)
    point, pilot = inputs.at(np.array([[0.3] * 8, [0.7] * 8]))
    year = SampledYear(asset, pilot[None])
    counted = np.mean([year.damage(point, rng) for _ in range(60)], axis=0)
    cases, shares = asset.climate.cases(asset.turbine)
    true = conditions_at(point, asset.turbine, cases)
    rates = asset.turbine.damage_per_second(true, parameters_at(point), np.zeros(1))
    assert counted == pytest.approx(YEAR_S * shares @ rates[:, :, 0, NOMINAL], rel=0.25)


@pytest.mark.parametrize(("noise", "wiggle", "mend"), [(0.5, 0, "--seeds"), (0.01, 1, "--points")])
def test_a_poor_fit_says_what_to_raise(tmp_path, noise, wiggle, mend):
    inputs, rng = prior(farm_in(tmp_path).assets["B"]), np.random.default_rng(0)
    points = inputs.at(rng.random((40, 8)))
    logs = wiggle * np.sin(1e3 * points[:, :1]) + noise * rng.normal(size=(40, 4))
    weld = weld_drivers(inputs, points, np.exp(logs), 8, rng)
    assert fit_warning("base", weld).endswith(f"Raise {mend}.")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nrel-5mw-oc3"], "Give a farm file."),
        (["farm.yaml", "--seeds", 1], "--seeds"),
        (["farm.yaml", "--seed", -1], "--seed"),
        (["farm.yaml", "--out", "nowhere/page.html"], "there is no folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "farm.yaml", FARM)
    outcome = study(*arguments)
    assert outcome.code
    assert message in outcome.err
