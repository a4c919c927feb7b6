import math
import re
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

from support import FARM, farm_in, run, windtwin, write
from validation.transients import TABLE, plain_peaks
from windtwin.climate._storms import StormClimate
from windtwin.reliability._uls import UlsErrors
from windtwin.studies.design import resize, transients
from windtwin.studies.design._event_kinds import EventLaw, kinds
from windtwin.studies.design._event_peaks import Sampler, passed_once_in
from windtwin.studies.design._transient import Transient
from windtwin.studies.subject import Steelwork, find_subject

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "docs/examples/design.yaml"
MANUAL = (ROOT / "docs/reference/studies/design.md").read_text()
GENERIC = "{rated_power_kw: 2050, rotor_diameter_m: 82, hub_height_m: 80}"


def worked_example(name, folder):
    """The manual's first command of that study, as it is written there."""
    *words, page = shlex.split(re.search(rf"^windtwin (study {name} .*)", MANUAL, re.M)[1])
    words = [ROOT / word if "/" in word else word for word in words]
    return windtwin(*words, folder / page, "--json").json, (folder / page).read_text()


@pytest.mark.slow
def test_the_worked_example_of_transients(tmp_path, monkeypatch):
    monkeypatch.setattr(transients, "GUST_RUNS", 800)
    monkeypatch.setattr(transients, "LOSS_RUNS", 600)
    document, page = worked_example("transients", tmp_path)
    weld = document["welds"]["tower_base"]
    for label, kind in (("Gust", "gust"), ("Grid loss", "grid_loss")):
        printed = float(re.search(rf"^{label} +([\d.]+) \(", MANUAL, re.M)[1])
        found = weld["by_event"][kind]["return_levels_mpa"]["50"]
        assert found["value"] == pytest.approx(printed, rel=0.06)
    assert weld["by_event"]["gust_and_grid_loss"]["return_levels_mpa"]["1"] is None
    parts = [own["annual_pf"]["value"] for own in weld["by_event"].values()]
    assert max(parts) < weld["annual_pf"]["value"] < sum(parts)
    producing = 0.95 * np.diff(stats.rayleigh(scale=8.5 / math.sqrt(math.pi / 2)).cdf([3, 25]))
    assert document["events"]["grid_loss"]["per_year"] == pytest.approx(9.5 * producing[0], 2e-3)
    assert page.count("Plotly.newPlot(") >= 2


@pytest.mark.slow
def test_sampling_agrees_with_plain_monte_carlo(tmp_path):
    asset = farm_in(tmp_path).assets["B"]
    law = EventLaw(asset.turbine, StormClimate.of_design(asset.climate), kinds(10)[2])
    sampler = Sampler(Transient(asset.turbine), law, np.random.default_rng(0))
    shares = np.array([0.1, 0.01])
    plain = np.quantile(plain_peaks(sampler, 6000), 1 - shares, axis=0)
    sampled = sampler.sample(np.ones(2), 1500)
    levels = partial(passed_once_in, 1 / (shares * law.per_year))
    for peak, truth in zip(sampled.peaks.bending_mpa.T, plain.T, strict=True):
        assert sampled.peaks.estimate(peak, levels)[:, 0] == pytest.approx(truth, rel=0.03)
    alone = np.exp(sampled.forecast.levels(shares * law.per_year))
    assert alone == pytest.approx(plain.max(axis=1), rel=0.06)


def test_the_errors_are_drawn_once_for_all_of_a_years_events():
    errors = UlsErrors(yield_cov=0.1, yield_bias=1, load_cov=0.2, climate_cov=0)
    peaks, gumbel = np.linspace(300, 100, 8000), stats.gumbel_r(150, 5)
    yields = transients.chance_of_yield(peaks, 0.0, 355, errors)
    weak, heavy = math.log(1.01), math.log(1.04)
    capacity = stats.lognorm(math.sqrt(weak + heavy), scale=355 * math.exp((heavy - weak) / 2))
    exact = quad(lambda stress: gumbel.pdf(stress) * capacity.cdf(stress), 100, 300, epsabs=0)[0]
    found = transients.annual_probability(yields, -gumbel.logcdf(peaks))
    assert found == pytest.approx(exact, rel=0.005)


def test_the_table_of_another_rotor_is_refused(tmp_path, shared):
    text = (shared / "records" / TABLE).read_text()
    before, thrust, torque = re.split(r"(?=# +T\w+ coefficient)", text)
    doubled = re.sub(r"-?\d\.\d+", lambda found: str(2 * float(found[0])), thrust)
    table = write(tmp_path / "other.txt", before + doubled + torque)
    outcome = windtwin("study", "transients", EXAMPLE, "--rotor-table", table)
    assert outcome.code
    assert "other.txt: its steady thrust is off" in outcome.err


@pytest.mark.slow
def test_the_worked_example_of_resizing(tmp_path, monkeypatch):
    monkeypatch.setattr(resize, "SWEEP", (221,))
    monkeypatch.setattr(resize, "STEPS", range(220, 222))
    document, page = worked_example("resize", tmp_path)
    best = document["lightest"]
    assert f"The lightest scale is {best['scale']:g}:" in MANUAL
    assert best["binding"] == ["fatigue"]
    assert all(check["met"] for check in best["constraints"].values())
    assert best["constraints"]["fatigue"]["value"] == pytest.approx(5e-4, rel=0.12)
    assert best["pile"][0]["wall_mm"] == pytest.approx(60 * best["scale"])
    assert "Plotly.newPlot(" in page


@pytest.mark.slow
def test_no_scale_may_do_and_as_drawn_it_has_the_twins_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(resize, "SWEEP", (200,))
    monkeypatch.setattr(resize, "STEPS", range(200, 201))
    document = windtwin("study", "resize", EXAMPLE, "--out", tmp_path / "none.html", "--json").json
    assert (document["feasible"], document["lightest"]) == (False, None)
    assert "fails in fatigue" in document["unknown"]["lightest"]
    assert document["lightest_without"] == {"fatigue": 1}
    last_year = write(tmp_path / "scada.csv", "time,turbine,wind_speed\n2026-03-01T00:00Z,T01,8\n")
    twin = run(EXAMPLE, [last_year], tmp_path / "store")["turbines"]["T01"]["welds"]["tower_base"]
    drawn = document["as_drawn"]["constraints"]["fatigue"]
    assert drawn["value"] == pytest.approx(twin["annual_pf"], rel=0.02)


@settings(max_examples=40)
@given(st.integers(90, 410), st.integers(100, 400), st.integers(0, 150))
def test_the_search_finds_what_trying_every_scale_does(least, band, width):
    def clear(step):
        return not band <= step < band + width

    def feasible(step):
        return clear(step) and step >= least

    every = next(filter(feasible, resize.STEPS), None)
    assert resize.lightest(clear, feasible) == every


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("transients", EXAMPLE, "--grid-losses", "nan"), "Give 1 to 1000 a year"),
        (("transients", EXAMPLE, "--rotor-table", EXAMPLE), "ROSCO's format"),
        (("transients", EXAMPLE, "--rotor-table", "nowhere.txt"), "is not a file"),
        (("transients", "nrel-5mw-oc3"), "Give a farm"),
        (("resize", EXAMPLE, "--margin-percent", "0.15"), "per cent"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    outcome = windtwin("study", *arguments)
    assert outcome.code
    assert words in outcome.err


def test_a_guessed_tower_is_not_resized(tmp_path):
    text = re.sub(
        r"  - id: A.*(?=  - id: B)", "", FARM.replace("nrel-5mw-oc3", GENERIC), flags=re.S
    )
    outcome = windtwin("study", "resize", write(tmp_path / "farm.yaml", text))
    assert outcome.code
    assert "only a datasheet" in outcome.err


def test_a_surrogate_that_goes_unused_is_a_warning(tmp_path):
    farm = f"""
name: load_surrogate
site: {{iec_class: IB}}
defaults: {{model: nrel-5mw-oc3, commissioned: 2025-01-01}}
turbines:
  - id: plain
  - id: load_surrogate
    surrogate:
      file: {ROOT / "tests/surrogates/stored/pce.json"}
      equivalent_cycles: 600
      inputs: {{wind_speed: U, wind_speed_std: SigmaU}}
    welds:
      base: {{elevation_m: 10, loads: {{fore_aft: Tower, side_side: Tower, slope: 3, unit: kNm}}}}
"""
    path = str(write(tmp_path / "farm.yaml", farm))
    plain, load_surrogate = (
        Steelwork.of(find_subject(path, id_)) for id_ in ("plain", "load_surrogate")
    )
    assert plain.warnings() == []
    assert "surrogate is not used" in load_surrogate.warnings()[0]
