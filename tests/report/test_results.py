import math
import re

import pytest

from report.reading import report_of
from support import FARM, SCADA, run, write
from windtwin.twin.history import month_text, until_text, years_text
from windtwin_services.dashboard.report._wording import fracture, margin, moment, probability, share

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
    return 0.0 if text == "none" else float(text.partition("°")[0])


def test_damage_is_the_status_s(oc3_status, oc3_report):
    rows = by_weld(oc3_report, "damage")
    assert list(rows) == list(welds_of(oc3_status))
    for key, weld in welds_of(oc3_status).items():
        (worst,) = [h for h in weld["headings"] if h["heading_deg"] == weld["worst_heading_deg"]]
        expected = [worst[name] for name in ("heading_deg", "measured", "modelled", "assumed")]
        shown = list(map(number, rows[key][:5]))
        assert shown == pytest.approx([*expected, weld["damage"]], rel=5e-3, abs=0)
        assert rows[key][5] == "> 99.9 %"


def marked(report):
    cells = [each for each in report.all("td") if "data-figure" in each.attributes]
    keys = [tuple(c.attributes[f"data-{k}"] for k in ("turbine", "weld", "figure")) for c in cells]
    assert len(set(keys)) == len(keys)
    return dict(zip(keys, cells, strict=True))


def test_probabilities_and_times_to_fracture_are_the_status_s(oc3_status, oc3_report):
    rows, cells = by_weld(oc3_report, "risk"), marked(oc3_report)
    for key, weld in welds_of(oc3_status).items():
        annual, target, cumulative, _, *lives = rows[key]
        expected = [weld["annual_pf"], weld["target_annual_pf"], weld["cumulative_pf"]]
        assert list(map(number, (annual, target, cumulative))) == pytest.approx(expected, rel=0.05)
        is_over = "over" in cells[*key, "annual_pf"].attributes["class"]
        assert is_over == (weld["annual_pf"] > weld["target_annual_pf"])
        expected = list(weld["remaining_life_years"].values())
        assert list(map(number, lives)) == pytest.approx(expected, rel=5e-3, abs=0.05)


def test_each_figure_of_the_verdict_is_marked_and_is_the_status_s(oc3_status, oc3_report):
    cells = marked(oc3_report)
    for key, weld in welds_of(oc3_status).items():
        life = weld["permissible_life"]
        shown = {at[2]: cell.text for at, cell in cells.items() if at[:2] == key}
        assert number(shown.pop("heading")) == weld["inspect_heading_deg"]
        assert shown == {
            "years": years_text(life["years"]),
            "until": until_text(life),
            "governed_by": life["governed_by"],
            "annual_pf": f"{weld['annual_pf']:.1e}",
            "annual_beta": f"{weld['annual_beta']:.2f}",
            "target_year": str(weld["target_year"]),
            "assumed_share": "> 99.9 %",
            "del_ratio": f"{weld['del_ratio']:.2f}",
            "life_used": "none",
        }


def test_a_prior_is_told_from_an_estimate(oc3_status, oc3_report):
    soils = {row[0]: row[2] for row in oc3_report.rows("parameter-table")}
    found = oc3_status["turbines"]["T02"]["parameters"]["soil_stiffness"]
    assert soils["T02"] == "{mean:.2f} {low:.2f} to {high:.2f}".format(**found)
    assert soils["T03"] == "1.00 prior 0.56 to 1.80"


def test_the_verdict_names_the_weld_whose_life_ends_first(oc3_status, oc3_report):
    (turbine, name), weld = min(
        welds_of(oc3_status).items(), key=lambda each: each[1]["permissible_life"]["until"]
    )
    verdict = oc3_report.said("verdict")
    assert verdict.startswith("The permissible life has ended at 3 of 3 assessed turbines")
    assert f"at weld {name} of {turbine}, where the annual failure probability passes" in verdict
    assert "> 99.9 % is assumed" in verdict
    ended = f"ended {month_text(weld['permissible_life']['until'])}"
    first = [turbine, f"{name} on own wall and curve", "0.0", ended, "target"]
    assert oc3_report.rows("lives")[0][:5] == first
    assert "fracture" not in oc3_report.said("life")


def test_the_answer_comes_first_and_the_signatures_last(oc3_report):
    sections = [each.attributes["id"] for each in oc3_report.all("section")]
    assert [*sections[:3], sections[-1]] == ["life", "site", "extension", "signatures"]
    roles = ("Prepared by", "Checked by", "Approved by")
    assert oc3_report.rows("signing") == [[role, "", "", ""] for role in roles]


def test_a_reference_has_the_number_of_its_section(oc3_report):
    links = [each for each in oc3_report.all("a") if each.text.startswith("section")]
    for link in links:
        (section,) = oc3_report.named(link.attributes["href"][1:])
        titles = [title for tag in ("h2", "h3") for title in section.all(tag)]
        assert link.text.split()[1] in [title.text.split()[0].rstrip(".") for title in titles]
    assert len(links) == len(re.findall(r"[Ss]ection \d", oc3_report.text)) > 10


def test_every_open_alert_comes_with_its_action_by_turbine_and_cause(oc3_status, oc3_report):
    findings = [row[2] for row in oc3_report.rows("open-alerts")]
    causes = {(alert["turbine"], alert["kind"]) for alert in oc3_status["alerts"]}
    assert 0 < len(findings) == len(causes) < len(oc3_status["alerts"])
    for alert in oc3_status["alerts"]:
        assert any(alert["message"] in text and alert["action"] in text for text in findings)


def test_many_alerts_take_few_rows_and_every_turbine_is_named(tmp_path):
    others = "".join(f"  - id: T{number:02}\n" for number in range(12))
    farm = write(tmp_path / "farm.yaml", FARM + others + "target_annual_pf: 1e-6\n")
    status = run(farm, [write(tmp_path / "scada.csv", SCADA)], tmp_path / "store")
    report = report_of(tmp_path / "store")
    rows = report.rows("open-alerts")
    counts = [int(row[0].split()[0]) for row in rows[8:]]
    assert 8 + sum(counts) == len({(each["turbine"], each["kind"]) for each in status["alerts"]})
    assert len(rows) < 14
    assert all(id_ in report.said("open-alerts") for id_ in status["turbines"])


def test_a_resolved_alert_is_one_row_however_often_it_fired(tmp_path):
    speeds = [9, 31, 9, 31, 9]
    rows = "".join(f"2026-03-0{day}T00:00Z,B,{speed}\n" for day, speed in enumerate(speeds, 1))
    limits = "alerts: {extreme_wind_speed_m_s: 30, extreme_hold_hours: 1}\n"
    farm = write(tmp_path / "farm.yaml", FARM + limits)
    run(farm, [write(tmp_path / "s.csv", "time,turbine,wind_speed\n" + rows)], tmp_path / "store")
    (row,) = [r for r in report_of(tmp_path / "store").rows("closed-alerts") if "extreme" in r[1]]
    assert row[:4] == ["B", "extreme load", "4", "2 Mar 2026, 00:10 UTC"]


def test_a_weld_s_warning_is_beside_the_verdict(tmp_path):
    farm = write(tmp_path / "farm.yaml", FARM.replace("elevation_m: 10", "elevation_m: 2"))
    status = run(farm, [write(tmp_path / "scada.csv", SCADA)], tmp_path / "store")
    (warning,) = welds_of(status)["A", "base"]["warnings"]
    assert f"Check weld base of A, B. {warning}" in report_of(tmp_path / "store").said("life")


def test_the_scoured_turbine_leads_a_simulated_farm(demo_status, demo_store):
    report = report_of(demo_store)
    shortest = min(each["permissible_life"]["years"] for each in demo_status["turbines"].values())
    assert f"of 4 assessed turbines is {years_text(shortest)} more years" in report.said("verdict")
    assert "Simulated data" in next(report.all("header")).text
    assert "Loss of stiffness at T02" in report.said("life")
    first, *others = report.rows("lives")
    assert first[0] == "T02 loss of stiffness"
    lives = [number(row[2].lstrip("> ")) for row in others]
    assert lives == sorted(lives)


def test_the_year_of_the_target_is_in_the_table_and_where_the_plot_crosses(tmp_path):
    farm = write(tmp_path / "farm.yaml", FARM + "target_annual_pf: 5e-3\n")
    status = run(farm, [write(tmp_path / "scada.csv", SCADA)], tmp_path / "store")
    report, by_year = (
        report_of(tmp_path / "store"),
        welds_of(status)["B", "base"]["annual_pf_by_year"],
    )
    year = welds_of(status)["B", "base"]["target_year"]
    assert marked(report)["B", "base", "target_year"].text == str(year)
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
    for table in ("limits", "loads", "time-by-source"):
        assert by_weld(odd, table)["{{7*7}}", "mud"] == ["Not assessed: not commissioned yet."]
    assert not [key for key in marked(odd) if key[0] == "{{7*7}}"]
    assert "of 5 assessed turbines" in odd.said("verdict")
    assert "Not assessed: {{7*7}}" in odd.said("life")
    assert by_weld(odd, "damage")["W" * 100, "mud"][:3] == ["all round", "none", "none"]
    assert by_weld(odd, "damage")["x'; --", "mud"][0] == "all round"
    assert {row[-2] for row in odd.rows("sensor-health")} == {"unknown"}


def test_coverage_counts_what_was_missing(odd):
    windows = {row[0]: row[2:] for row in odd.rows("windows")}
    assert windows["=1+1"] == ["1 Mar 2026, 00:00 UTC", "1 Mar 2026, 00:10 UTC", "1", "1", "1"]
    assert windows["<script>"][2:] == ["1", "0", "1"]
    assert windows["W" * 100] == ["No data has been used."]
    assert odd.rows("rejected") == [["1", "rows", "SCADA", "the farm file has no turbine '<i>'"]]


def test_a_farm_without_data_gets_no_verdict(tmp_path):
    waves = write(tmp_path / "waves.csv", "time,hs,tp\n2026-03-01T00:00:00Z,1.5,7\n")
    run(write(tmp_path / "farm.yaml", FARM), [waves], tmp_path / "store")
    report = report_of(tmp_path / "store")
    assert report.said("verdict").startswith("No verdict")
    assert [row[1][:13] for row in report.rows("lives")] == ["Not assessed:"] * 2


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
        (fracture(0.01), "< 0.1"),
        (fracture(None), "> 999"),
        (margin(4.99), "+4.9"),
        (margin(-0.01), "\N{MINUS SIGN}0.1"),
        (moment("2026-03-01T04:10:59Z"), "1 Mar 2026, 04:10 UTC"),
    ],
)
def test_rounding_crosses_no_line(text, expected):
    assert text == expected
