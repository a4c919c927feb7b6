"""A twin that takes its loads from a surrogate of HAWC2's."""

import math

import numpy as np
import polars as pl
import pytest

from support import T0, by_heading, run, table, windtwin, write
from windtwin.core.time import WINDOW

pytestmark = pytest.mark.slow

OUTPUTS = "Ch 17", "Ch 18", "Ch 27", "Ch 28"
FARM = """
name: load_surrogate
site: {iec_class: IB, water_depth_m: 30}
turbines:
  - id: T
    commissioned: 2025-01-01
    model: {rated_power_kw: 15000, rotor_diameter_m: 240, hub_height_m: 150}
    surrogate:
      file: MODEL
      equivalent_cycles: 1
      inputs: {wind_speed: U, wind_speed_std: SigmaU, shear: Alpha, hs: Hs, tp: Tp}
      constants: {Density: 1.2, Yaw: 0}
    welds:
      base:
        elevation_m: 15
        diameter_m: 10
        wall_mm: 50
        curve: {m1: 3, log_a1: 12}
        loads: {fore_aft: Ch 17, side_side: Ch 18, slope: 3}
      root:
        diameter_m: 5.2
        wall_mm: 100
        curve: {m1: 10, log_a1: 24}
        loads: {flapwise: Ch 27, edgewise: Ch 28, slope: 10}
"""


@pytest.fixture(scope="module")
def loads(shared):
    return pl.read_csv(shared / "records/load-database/iea15-hawc2.csv", separator=";")


@pytest.fixture(scope="module")
def farm(loads, tmp_path_factory):
    folder = tmp_path_factory.mktemp("load_surrogate")
    names = "--inputs", "U,SigmaU,Alpha,Hs,Tp,Density,Yaw", "--outputs", ",".join(OUTPUTS)
    rows = write(folder / "loads.csv", loads[:600].write_csv())
    outcome = windtwin(
        "surrogate", "fit", rows, *names, "--method", "pce", "--out", folder / "m.json"
    )
    assert outcome.code == 0, outcome.err
    return FARM.replace("MODEL", str(folder / "m.json"))


def twin(farm, folder, wind, std, hs, tp):
    times = T0 + WINDOW * np.arange(len(wind))
    scada = table(times, "T", {"wind_speed": wind, "wind_speed_std": std, "wind_direction": 0.0})
    waves = table(times, "T", {"hs": hs, "tp": tp}).drop("turbine")
    files = [
        write(folder / f"{n}.csv", t.write_csv()) for n, t in (("scada", scada), ("waves", waves))
    ]
    return run(write(folder / "farm.yaml", farm), files, folder / "store")


def test_the_twin_books_the_damage_of_runs_that_the_surrogate_has_not_seen(loads, farm, tmp_path):
    rest = loads[3000:3600].filter(pl.col("U[m/s]").is_between(4, 24)).sort("U[m/s]")
    status = twin(farm, tmp_path, *(rest[n] for n in ("U[m/s]", "SigmaU[m/s]", "Hs[m]", "Tp[s]")))
    sections = {"base": (10, 0.05, 3, 12, OUTPUTS[:2]), "root": (5.2, 0.1, 10, 24, OUTPUTS[2:])}
    for weld, (diameter, wall, slope, log_a, outputs) in sections.items():
        modulus = math.pi / 32 * (diameter**4 - (diameter - 2 * wall) ** 4) / diameter
        booked = by_heading(status, "T", weld, "modelled")
        for heading, output in zip((0, 3), outputs, strict=True):
            ranges = rest.select(pl.selectors.starts_with(output)).to_numpy() / modulus / 1000
            true = (ranges**slope).sum() / 10**log_a
            assert (booked[heading] / true) ** (1 / slope) == pytest.approx(1, abs=0.05)
    root = status["turbines"]["T"]["welds"]["root"]
    assert root["annual_pf"] > 0
    assert (root["extreme_annual_pf"], "blade" in root["unknown"]["extreme_annual_pf"]) == (
        None,
        True,
    )
    assert windtwin("report", "--store", tmp_path / "store", "--out", tmp_path / "r.html").code == 0
    assert "Ch 28" in (tmp_path / "r.html").read_text()


def test_a_blade_s_root_has_the_site_s_equivalent_load_over_the_design_s(farm, tmp_path):
    def ratios(intensity):
        wind = 8.8 * np.random.default_rng(0).weibull(2, 2000) / math.gamma(1.5)
        columns = {"wind_speed": wind, "wind_speed_std": intensity * (0.75 * wind + 5.6)}
        write(tmp_path / f"{intensity}/past.csv", pl.DataFrame(columns).write_csv())
        text = farm.replace("water_depth_m: 30", "water_depth_m: 30, hindcast: {file: past.csv}")
        status = twin(text, tmp_path / str(intensity), [9.0], [1.5], [1.0], [6.0])
        return [weld["del_ratio"] for weld in status["turbines"]["T"]["welds"].values()]

    designed = twin(farm, tmp_path, [9.0], [1.5], [1.0], [6.0])["turbines"]["T"]["welds"]
    assert [weld["del_ratio"] for weld in designed.values()] == pytest.approx([1, 1], abs=1e-3)
    assert np.less(ratios(0.10), ratios(0.16)).all()


def test_beyond_its_range_loads_go_on_rising_and_are_counted(loads, farm, tmp_path):
    edge = loads[:600]["SigmaU[m/s]"].max()
    within, beyond = (
        twin(farm, tmp_path / str(by), [20.0], [by * edge], [3.0], [8.0]) for by in (0.99, 1.5)
    )
    assert [each["turbines"]["T"]["windows_outside_surrogate"] for each in (within, beyond)] == [
        0,
        1,
    ]
    for weld in ("base", "root"):
        first, second = (by_heading(each, "T", weld, "modelled")[0] for each in (within, beyond))
        assert second > 1.5 * first


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("hs: Hs, ", "", "nothing feeds the surrogate's 'Hs'"),
        ("Density: 1.2", "Density: 5", "it was trained for"),
        ("side_side: Ch 18", "side_side: Ch 19", "has no 'Ch 19'"),
        ("side_side: Ch 18, ", "", "Give fore_aft and side_side"),
        ("hs: Hs, tp: Tp", "hs: Tp, tp: Hs", "is no"),
        ("        wall_mm: 50\n", "", "need the real section"),
        ("m.json", "lost.json", "cannot be read"),
    ],
)
def test_a_surrogate_that_does_not_fit_is_refused_with_its_place(farm, tmp_path, old, new, said):
    outcome = windtwin("study", "model", write(tmp_path / "farm.yaml", farm.replace(old, new)))
    assert outcome.code == 1
    assert "farm.yaml, line" in outcome.err
    assert said in outcome.err


def test_days_in_which_a_blade_has_no_load_leave_its_assumed_damage_standing(farm, tmp_path):
    before, after = (
        by_heading(
            twin(farm, tmp_path / str(n), *np.repeat([[1.0], [0.3], [1], [6]], n, axis=1)),
            "T",
            "root",
            "assumed",
        )
        for n in (1, 5 * 144)
    )
    assert after == pytest.approx(before, rel=0.2)


def test_a_store_refuses_other_loads(farm, tmp_path):
    twin(farm, tmp_path, [9.0], [1.5], [2.0], [8.0])
    other = write(tmp_path / "other.yaml", farm.replace("cycles: 1", "cycles: 600"))
    outcome = windtwin("run", other, tmp_path / "scada.csv", "--store", tmp_path / "store")
    assert (outcome.code, "equivalent_cycles has changed" in outcome.err) == (1, True)
