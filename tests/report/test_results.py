import math

import pytest

from report.reading import report_of
from support import FARM, SCADA, run, write
from windtwin_services.dashboard.report._wording import life, probability, share

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def oc3_report(oc3_status, oc3_store):
    return report_of(oc3_store)


def welds_of(status):
    turbines = status["turbines"].items()
    return {(id_, name): weld for id_, each in turbines for name, weld in each["welds"].items()}


def by_weld(report, table):
    return {(turbine, weld): cells for turbine, weld, *cells in report.rows(table)}


def number(text):
    return 0.0 if text == "none" else float(text.lstrip("▲ ").rstrip("°"))


def test_damage_is_the_status_s(oc3_status, oc3_report):
    rows = by_weld(oc3_report, "damage")
    assert list(rows) == list(welds_of(oc3_status))
    for key, weld in welds_of(oc3_status).items():
        (worst,) = [h for h in weld["headings"] if h["heading_deg"] == weld["worst_heading_deg"]]
        expected = [worst[name] for name in ("heading_deg", "measured", "modelled", "assumed")]
        shown = list(map(number, rows[key][:5]))
        assert shown == pytest.approx([*expected, weld["damage"]], rel=5e-3, abs=0)
        assert rows[key][5] == "> 99.9 %"


def test_probabilities_and_lives_are_the_status_s(oc3_status, oc3_report):
    rows = by_weld(oc3_report, "risk")
    for key, weld in welds_of(oc3_status).items():
        annual, cumulative, _, _, *lives = rows[key]
        expected = [weld["annual_pf"], weld["cumulative_pf"]]
        assert [number(annual), number(cumulative)] == pytest.approx(expected, rel=0.05)
        assert ("▲" in annual) == (weld["annual_pf"] > oc3_status["target_annual_pf"])
        expected = list(weld["remaining_life_years"].values())
        assert list(map(number, lives)) == pytest.approx(expected, rel=5e-3, abs=0.05)


def test_a_prior_is_told_from_an_estimate(oc3_status, oc3_report):
    soils = {row[0]: row[2] for row in oc3_report.rows("parameter-table")}
    found = oc3_status["turbines"]["T02"]["parameters"]["soil_stiffness"]
    assert soils["T02"] == "{mean:.2f} {low:.2f} to {high:.2f}".format(**found)
    assert soils["T03"] == "1.00 prior 0.56 to 1.80"


def test_the_verdict_names_the_highest_probability(oc3_status, oc3_report):
    (turbine, name), weld = max(welds_of(oc3_status).items(), key=lambda w: w[1]["annual_pf"])
    highest = f"The highest is {weld['annual_pf']:.1e}, at weld {name} of {turbine}, where > 99.9 %"
    assert highest in oc3_report.said("verdict")


def test_every_open_alert_comes_with_its_action(oc3_status, oc3_report):
    findings = [row[2] for row in oc3_report.rows("open-alerts")]
    assert len(findings) == len(oc3_status["alerts"]) > 0
    for alert in oc3_status["alerts"]:
        assert any(alert["message"] in text and alert["action"] in text for text in findings)


def test_the_scoured_turbine_leads_a_simulated_farm_within_target(demo_status, demo_store):
    report = report_of(demo_store)
    assert "The target is met at all 8 assessed welds" in report.said("verdict")
    assert "Simulated data" in next(report.all("header")).text
    assert "Loss of stiffness at T02" in report.said("summary")
    first, *others = report.rows("order-table")
    assert (first[1], first[-1]) == ("T02", "loss of stiffness")
    risks = [number(row[4]) for row in others]
    assert risks == sorted(risks, reverse=True)


def test_the_year_of_the_target_is_in_the_table_and_where_the_plot_crosses(tmp_path):
    farm = write(tmp_path / "farm.yaml", FARM + "target_annual_pf: 5e-3\n")
    status = run(farm, [write(tmp_path / "scada.csv", SCADA)], tmp_path / "store")
    report, by_year = (
        report_of(tmp_path / "store"),
        welds_of(status)["B", "base"]["annual_pf_by_year"],
    )
    years = next(year for year, annual in enumerate(by_year) if annual > 5e-3)
    assert by_weld(report, "risk")["B", "base"][2] == f"from {2026 + years}-03"
    (figure,) = [each for each in report.all("figure") if each.text.startswith("B · base")]
    heights = [float(p.split(",")[1]) for p in figure.named("risk")[0].attributes["points"].split()]
    target = float(figure.named("target")[0].attributes["d"].split()[1].partition("H")[0])
    assert [height < target for height in heights] == [annual > 5e-3 for annual in by_year]


def test_the_wall_is_drawn_with_north_up_and_east_right(odd_status, odd):
    (figure,) = [each for each in odd.all("figure") if each.text.startswith("توربين 7")]
    x, y = (float(figure.named("worst")[0].attributes[key]) for key in ("cx", "cy"))
    expected = welds_of(odd_status)["توربين 7", "own"]["worst_heading_deg"]
    assert math.degrees(math.atan2(x, -y)) % 360 == pytest.approx(expected, abs=0.5)


def test_what_is_unknown_has_its_reason_and_no_figure(odd):
    for table in ("damage", "risk", "time-by-source"):
        assert by_weld(odd, table)["{{7*7}}", "mud"] == ["Not assessed: not commissioned yet."]
    assert "not met at 9 of 9 assessed welds" in odd.said("verdict")
    assert "Not assessed: {{7*7}}" in odd.said("summary")
    assert by_weld(odd, "damage")["W" * 100, "mud"][:3] == ["all alike", "none", "none"]
    assert by_weld(odd, "damage")["x'; --", "mud"][0] == "all alike"
    assert {row[-2] for row in odd.rows("sensor-health")} == {"unknown"}


def test_coverage_counts_what_was_missing(odd):
    windows = {row[0]: row[2:] for row in odd.rows("windows")}
    assert windows["=1+1"] == ["2026-03-01 00:00", "2026-03-01 00:10", "1", "1", "1"]
    assert windows["<script>"][2:] == ["1", "0", "1"]
    assert windows["W" * 100] == ["No data has been used."]
    assert odd.rows("rejected") == [["1", "rows", "SCADA", "the farm file has no turbine '<i>'"]]


def test_a_farm_without_data_gets_no_verdict(tmp_path):
    waves = write(tmp_path / "waves.csv", "time,hs,tp\n2026-03-01T00:00:00Z,1.5,7\n")
    run(write(tmp_path / "farm.yaml", FARM), [waves], tmp_path / "store")
    report = report_of(tmp_path / "store")
    assert report.said("verdict").startswith("No verdict")
    assert [row[2][:13] for row in report.rows("order-table")] == ["Not assessed:"] * 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (probability(3.21e-40), "3.2e-40"),
        (probability(0.0), "too small to compute"),
        (probability(0.9999), "> 0.99"),
        (probability(5.004e-4, 5e-4), "5.004e-04"),
        (probability(4.996e-4, 5e-4), "4.996e-04"),
        (share(0.99999), "> 99.9 %"),
        (share(1e-9), "< 0.1 %"),
        (share(2, 2), "100 %"),
        (share(0, 2), "0 %"),
        (life(0.01), "< 0.1"),
        (life(None), "> 999"),
    ],
)
def test_rounding_crosses_no_line(text, expected):
    assert text == expected
