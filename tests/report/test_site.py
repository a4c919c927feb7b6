"""The site against the design, and the case for extension, of datasheet turbines."""

import numpy as np
import pytest

from report.reading import report_of
from support import T0, run, table, write
from windtwin.core.time import WINDOW
from windtwin.twin.history import month_text, until_text

pytestmark = pytest.mark.slow

FARM = """\
name: hill
site: {iec_class: S, class_s: {mean_wind_m_s: 8, weibull_shape: 2.4, reference_turbulence: 0.15}}
extension_target_annual_pf: 1e-3
defaults:
  model: {rated_power_kw: 2050, rotor_diameter_m: 82, hub_height_m: 80}
  commissioned: 2016-01-01
turbines:
  - id: A
    nacelle_transfer: {wind_speed: {slope: 1.1, offset: -0.5}, wind_speed_std: [[1, 1.2], [2, 3]]}
  - id: B
    welds:
      base:
        {elevation_m: 0, target_annual_pf: 2e-4, design_fatigue_factor: 2, initial_damage: 0.05,
         design_del: {kn_m: 15000, slope: 4, cycles: 1.0e+7}}
"""
WINDOWS = 1500
_rng = np.random.default_rng(1)
SPEED = (9 * _rng.weibull(2.2, WINDOWS)).clip(1, 22).round(2)
DEVIATION = (SPEED * _rng.uniform(0.06, 0.14, WINDOWS)).round(3)


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    folder, times = tmp_path_factory.mktemp("hill"), T0 + WINDOW * np.arange(WINDOWS)
    logged = {"wind_speed": SPEED, "wind_speed_std": DEVIATION}
    table(times, "A", logged).write_parquet(folder / "a.parquet")
    table(times, "B", {"wind_speed": SPEED}).write_parquet(folder / "b.parquet")
    over_a_year_old = table(times[:50] - 60_000 * WINDOW, "A", {"wind_speed": SPEED[:50]})
    over_a_year_old.write_parquet(folder / "earlier.parquet")
    files = sorted(folder.glob("*.parquet"))
    status = run(write(folder / "farm.yaml", FARM), files, folder / "store")
    return status["turbines"], report_of(folder / "store")


def plot(report, turbine, name):
    (figure,) = [f for f in report.named("site")[0].all("figure") if f.text.startswith(turbine)]
    return figure.named(name)[0]


def read_off(plot, points):
    """By the axes' own ticks, as shares by wind speed."""
    texts = [each for each in plot.all("text") if each.text.isdigit()]
    scales = []
    for key, anchor in (("x", "middle"), ("y", "end")):
        ticks = [each for each in texts if each.attributes["class"] == anchor]
        places, values = zip(*((float(t.attributes[key]), int(t.text)) for t in ticks), strict=True)
        scales.append(np.poly1d(np.polyfit(places, values, 1)))
    return {round(scales[0](float(x)), 1): scales[1](float(y)) / 100 for x, y in points}


def line(plot):
    points = plot.named("line")[0].attributes["points"].split()
    return read_off(plot, (point.split(",") for point in points))


def test_the_last_year_s_wind_is_drawn_after_the_transfer_function(hill):
    drawn = plot(hill[1], "A", "frequency")
    bars = [bar.split() for bar in drawn.named("bars")[0].attributes["d"].split("M")[1:]]
    shares = read_off(drawn, ((x, rest.partition("V")[2]) for x, rest in bars))
    edges, counts = np.unique(np.floor(1.1 * SPEED - 0.5), return_counts=True)
    assert shares == pytest.approx(dict(zip(edges + 0.5, counts / WINDOWS, strict=True)), abs=1e-3)
    design = line(drawn)
    assert sum(speed * share for speed, share in design.items()) == pytest.approx(8, abs=0.05)
    # Of a Weibull distribution with this shape and mean. Rayleigh's would have 0.092.
    assert design[7.5] == pytest.approx(0.108, abs=1e-3)


def test_turbulence_is_the_90_percent_quantile_beside_the_design_s(hill):
    drawn = plot(hill[1], "A", "turbulence")
    dots = read_off(drawn, ((c.attributes["cx"], c.attributes["cy"]) for c in drawn.all("circle")))
    edges, true = np.floor(1.1 * SPEED - 0.5), np.interp(DEVIATION, [0, 1, 2, 4], [0, 1.2, 3, 6])
    expected = {
        edge + 0.5: np.quantile(true[edges == edge], 0.9, method="weibull") / (edge + 0.5)
        for edge in range(4, 25)
        if (edges == edge).sum() >= 20
    }
    assert dots == pytest.approx(expected, abs=1e-3)
    assert line(drawn)[14.5] == pytest.approx(0.15 * (0.75 + 5.6 / 14.5), abs=1e-3)


def test_what_the_data_leaves_open_is_said(hill):
    _, report = hill
    assert plot(report, "B", "turbulence").text == "turbulence is not logged"
    assert "Turbulence is not logged for most of the data of B," in report.said("life")
    assert "does not cover the seasons at A, B." in report.said("site")
    assert "no nacelle transfer function at B." in report.said("grounds")


def test_the_climate_is_the_status_s(hill):
    turbines, report = hill
    (own, other), climate = report.rows("site-climate"), turbines["A"]["climate"]
    site = f"{climate['mean_wind_m_s']:.1f}", f"{climate['reference_turbulence']:.3f}"
    assert own[3:8] == ["S", site[0], "8.0", site[1], "0.150"]
    assert other[6] == "not logged"


def test_the_case_for_extension_has_both_targets_and_claims_no_conformance(hill):
    turbines, report = hill
    for id_, _, _, design_end, end, beyond, extended, _ in report.rows("extension-table"):
        turbine = turbines[id_.removesuffix(" generic")]
        assert design_end == month_text(turbine["design_life_until"])
        assert [end, extended] == [
            until_text(turbine[key]) for key in ("permissible_life", "extension_life")
        ]
        shown = float(beyond.replace("\N{MINUS SIGN}", "-").lstrip("> "))
        assert 0 <= turbine["years_beyond_design_life"] - shown < 0.1
    assert "target of 1.0e-03" in report.said("extension-table")
    assert "1 weld judged relative to a design DEL" in report.said("grounds")
    assert "claims no conformance" in report.said("extension")


def test_each_weld_s_criteria_and_the_transfer_function_are_stated(hill):
    turbines, report = hill
    load = "15000 kN m at slope 4 and 1e+07 cycles"
    assert report.rows("criteria") == [
        ["A", "tower_base", "relative to design", "5.0e-04", "1", "0", "none"],
        ["B", "base", "relative to a design DEL", "2.0e-04", "2", "0.05", load],
    ]
    assert [row[3] for row in report.rows("risk")] == ["5.0e-04", "2.0e-04"]
    relative = turbines["B"]["welds"]["base"]["relative"]
    assert report.rows("loads")[1][3::2] == [f"{figure:.2f}" for figure in relative.values()]
    stated = dict(report.rows("basis"))["Anemometer of A"]
    assert "1.1 \N{MULTIPLICATION SIGN} logged -0.5." in stated
    assert "1 logged is 1.2, 2 logged is 3." in stated
    assert "Weibull with a shape of 2.4 and a mean of 8 m/s" in report.said("assumptions")


def test_the_yielding_of_a_wall_that_is_not_known_is_no_headline(hill):
    _, report = hill
    assert "yielding" not in report.said("life")
    assert "says nothing of the real wall" in report.said("welds")
