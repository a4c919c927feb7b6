"""Every query, on the servers of a deployment that has taken the demo's day."""

import os
import re
import socket
import time
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import pytest

from deployed.servers import wait_for
from deployed.stack import SERVICES, Stack
from grafana.queries import View, choose, dashboards
from grafana.sources import QUERIES, History, Prometheus, find, make_reader
from windtwin.twin.history import damage_by_source, until_text, years_text
from windtwin_services import cli
from windtwin_services.cli.demo import day_to_send
from windtwin_services.dashboard.overview import inspection_order
from windtwin_services.runtime.settings import read_settings

T02 = choose(turbine="T02", weld="tower_base")
STRANGER = {"time": "2026-03-01T00:00:00Z", "turbine": "T99", "wind_speed": 8}
PANELS = {f"{query.board}: {query.title}": query.panel for query in QUERIES if query.panel}


class Demo(NamedTuple):
    status: dict
    history: History
    prometheus: Prometheus
    #: While Prometheus scraped.
    lately: View
    #: The start of the day that was sent, and the stack's settings.
    day: float
    environment: dict

    def ask(self, query, view=None):
        if query.is_sql:
            return self.history.ask(query, view or View(self.day, self.day + 86400, T02))
        return self.prometheus.ask(query, self.lately)

    def panel(self, *names, view=None):
        return self.ask(find(*names), view)


@pytest.fixture(scope="module")
def demo(servers, tmp_path_factory):
    folder, farm = tmp_path_factory.mktemp("panels"), Path(cli.__file__).with_name("demo.yaml")
    # A port that is ours and takes no connection gives the pipeline an alert to show.
    with Stack(servers, folder, farm) as stack, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        stack.environment["WINDTWIN_ALERTMANAGER"] = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        make_reader(servers.postgres, stack.prefix, folder).check_returncode()
        with Prometheus(stack.start()) as prometheus:
            assert stack.windtwin("demo", "--send").code == 0
            counter = 'windtwin_rejected_total{service="ingest"}'
            wait_for(lambda: prometheus.series(counter), "the 0 from which rejects will rise")
            stack.publish("scada", STRANGER, STRANGER | {"time": "2026-03-01T00:10:00Z"}, b"{")
            status = stack.settle()
            day = datetime.fromisoformat(status["as_of"]).timestamp() - 86400
            scraped = (
                f"windtwin_farm_data_timestamp_seconds == {day + 86400}",
                "sum(windtwin_rejected_total) == 3 and count(up == 1) == 5",
                'ALERTS{alertname="WindtwinAlertsNotForwarded"}',
            )
            wait_for(lambda: all(map(prometheus.series, scraped)), "Prometheus to scrape")
            lately = View((now := round(time.time(), 3)) - 900, now)
            stack.stop()
            history = History(servers.postgres, stack.prefix)
            yield Demo(status, history, prometheus, lately, day, stack.environment)


def styles_of(panel, field):
    styles = dict(panel["fieldConfig"]["defaults"])
    for override in panel["fieldConfig"]["overrides"]:
        kind, pattern = override["matcher"]["id"], override["matcher"]["options"]
        if re.fullmatch(pattern if kind == "byRegexp" else re.escape(pattern), field):
            styles |= {entry["id"]: entry["value"] for entry in override["properties"]}
    return styles


def fields_named_by(panel):
    overrides = panel["fieldConfig"]["overrides"]
    values = [(p["id"], p["value"]) for override in overrides for p in override["properties"]]
    names = {o["matcher"]["options"] for o in overrides if o["matcher"]["id"] == "byName"}
    names |= {value for name, value in values if name == "custom.fillBelowTo"}
    names |= set(re.findall(r"\$\{__data\.fields\.(\w+)\}", str(values)))
    return names | excluded_by(panel) | {panel["options"].get("xField")} - {None}


def excluded_by(panel):
    return {
        n for step in panel.get("transformations", []) for n in step["options"]["exclude"]["names"]
    }


@pytest.mark.parametrize("query", QUERIES, ids=lambda query: query.name)
def test_a_query_returns_the_shape_that_its_panel_needs(demo, query):
    frame, kind = demo.ask(query), query.panel.get("type", "variable")
    (first, first_kind), *others = frame.kinds.items()
    has_figures = any(row[name] is not None for row in frame.rows for name, _ in others)
    is_empty = query.title.startswith(("Costliest", "Inspections and repairs"))
    assert has_figures != is_empty, "its day has no stop, storm or inspection"
    if kind == "variable":
        assert frame.kinds == {"__text": "string", "__value": "string"}
    if kind == "stat":
        assert len(frame.rows) == 1
    if kind == "xychart":
        assert [first_kind, *(k for _, k in others if k != "string")] == ["number", "number"]
        assert None not in [value for row in frame.rows for value in row.values()]
    if kind in ("timeseries", "trend"):
        x = (
            ("time", "time")
            if kind == "timeseries"
            else (query.panel["options"]["xField"], "number")
        )
        assert (first, first_kind) == x
        assert frame.column(first) == sorted(set(frame.column(first)))
        assert {k for _, k in others} == {"number"}
    if query.is_sql and query.panel:
        assert query.target["format"] == ("time_series" if kind == "timeseries" else "table")


@pytest.mark.parametrize("panel", PANELS.values(), ids=PANELS)
def test_a_panel_gets_every_field_that_it_names_and_each_number_has_a_unit(demo, panel):
    frames = [demo.ask(query) for query in QUERIES if query.panel is panel]
    kinds = {name: kind for frame in frames for name, kind in frame.kinds.items()}
    assert fields_named_by(panel) <= kinds.keys()
    for name in kinds.keys() - excluded_by(panel) - {"time"}:
        # With a unit, Grafana would show a turbine named 007 as the number 7.
        assert ("unit" in styles_of(panel, name)) == (kinds[name] != "string"), name


def test_the_farm_is_ranked_as_on_the_twins_own_page(demo):
    rows, expected = demo.panel("farm", "Inspection order").rows, inspection_order(demo.status)
    assert [row["Turbine"] for row in rows] == [row["id"] for row in expected]
    assert [row["Turbine"] for row in rows if "stiffness loss" in row["Urgency"]] == ["T02"]
    for row, turbine in zip(rows, expected, strict=True):
        assert (row["Annual Pf"], row["Damage"]) == (turbine["annual_pf"], turbine["damage"])
        assert row["Assumed"] == turbine["assumed_share"]
        assert row["Inspect at"] == f"{turbine['inspect_heading_deg']:g}°"
        assert row["Until"] == until_text(turbine["permissible_life"])


def test_the_plots_open_with_the_demos_day_in_their_range(demo):
    now = time.time()
    assert now - 49 * 3600 < demo.day <= now - 86400
    for query in QUERIES:
        if query.is_sql and query.panel.get("type") == "timeseries":
            days = int(re.fullmatch(r"now-(\d+)d", dashboards()[query.board]["time"]["from"])[1])
            opening = View(now - days * 86400, now, T02)
            times = [t.timestamp() for t in demo.ask(query, opening).column("time")]
            assert opening.start <= times[0] < times[-1] <= opening.end, query.name


def test_the_demo_would_send_the_same_day_again_a_week_later(demo):
    with patch.dict(os.environ, demo.environment):
        assert day_to_send(read_settings(), time.time() + 7 * 86400) == demo.day * 1e6


def test_the_scour_is_the_one_change(demo):
    # The turbines are as old as the calendar makes them, so their lives may raise alerts too.
    (alert,) = [a for a in demo.status["alerts"] if not re.match("annual_pf|damage_limit", a["id"])]
    row = demo.panel("farm", "Open alerts").by("Id")[alert["id"]]
    assert (row["Id"], row["Since"]) == (
        "stiffness_loss/T02",
        datetime.fromisoformat(alert["since"]),
    )
    assert row["Finding and action"] == f"{alert['message']} {alert['action']}"
    assert set(demo.panel("turbine", "Alert history").column("State")) == {"firing"}
    (summary,) = demo.panel("farm", "Latest figures").rows
    assert summary["Farm"] == "demo (simulated)"
    assert summary["Open alerts"] == len(demo.status["alerts"])


def test_life_used_is_the_most_damaged_welds(demo):
    points = demo.panel("farm", "Life used").by("Turbine")
    for id_, turbine in demo.status["turbines"].items():
        assert points[id_]["Life used"] == max(w["damage"] for w in turbine["welds"].values())
        assert points[id_]["Age over design life"] == turbine["age_years"] / 25


@pytest.mark.parametrize("name", ["tower_base", "mudline"])
def test_a_welds_plots_end_at_its_status(demo, name):
    view = View(demo.day, demo.day + 86400, choose(turbine="T02", weld=name))
    turbine, target = demo.status["turbines"]["T02"], demo.status["target_annual_pf"]
    weld, listed = turbine["welds"][name], demo.panel("turbine", "Welds").by("Weld")[name]
    damage = demo.panel("turbine", "Damage by source", view=view).rows[-1]
    for source, expected in damage_by_source(weld).items():
        assert damage[source.capitalize()] == listed[source.capitalize()] == expected
    assert listed["To fracture, p10"] == weld["remaining_life_years"]["p10"]
    years = demo.panel("turbine", "Permissible life as", view=view).column("Permissible life")
    assert years_text(years[-1]) == years_text(weld["permissible_life"]["years"])
    risk = demo.panel("turbine", "Annual failure probability as", view=view).rows[-1]
    assert list(risk.values()) == [
        datetime.fromisoformat(turbine["as_of"]),
        weld["annual_pf"],
        target,
    ]
    ahead = demo.panel("turbine", "Annual failure probability to", view=view)
    assert ahead.column("Annual Pf") == weld["annual_pf_by_year"]
    assert ahead.rows[0]["Age"] == pytest.approx(turbine["age_years"])
    assert ahead.rows[-1]["Age"] >= turbine["design_life_years"]


def test_each_parameter_ends_at_its_status_and_a_prior_is_not_called_an_estimate(demo):
    for name, known in demo.status["turbines"]["T02"]["parameters"].items():
        row = demo.panel("turbine", " ".join(name.split("_")[:2]).capitalize()).rows[-1]
        means = (known["mean"], None) if known["estimated"] else (None, known["mean"])
        assert (row["Estimated"], row["Assumed"]) == means
        assert (row["2.5 %"], row["97.5 %"]) == (known["low"], known["high"])


def test_the_scour_shows_in_the_soil_and_the_frequency(demo):
    morning = View(demo.day, demo.day + 11 * 3600, T02)
    for view, soil in ((morning, 1), (View(demo.day, demo.day + 86400, T02), 0.75)):
        row = demo.panel("turbine", "Soil stiffness", view=view).rows[-1]
        assert row["2.5 %"] < soil < row["97.5 %"] and row["time"].timestamp() <= view.end
    tracked = demo.panel("turbine", "First frequency", "B").column("Measured, side-side")
    modelled = demo.panel("turbine", "First frequency").rows[-1]["Modelled, side-side"]
    assert sum(tracked[-20:]) / 20 == pytest.approx(modelled, 0.02)
    assert sum(tracked[-20:]) < 0.98 * sum(tracked[:20])


@pytest.mark.parametrize("days", [-400, 400])
def test_a_range_that_misses_a_replay_gives_grafana_all_of_it_to_zoom_to(demo, days):
    elsewhere = View(demo.day + days * 86400, demo.day + (days + 30) * 86400, T02)
    for query in QUERIES:
        if query.is_sql:
            assert demo.ask(query, elsewhere) == demo.ask(query), query.name


def test_a_turbines_link_opens_its_whole_history(demo):
    query = find("farm", "Inspection order")
    (link,), row = styles_of(query.panel, "Turbine")["links"], demo.ask(query).by("Turbine")["T02"]
    url = re.sub(r"\$\{__data\.fields\.(\w+)\}", lambda found: row[found[1]], link["url"])
    uid, turbine, start, end = re.fullmatch(
        r"/d/(.+)\?var-turbine=(\w+)&from=(\d+)&to=(\w+)", url
    ).groups()
    assert uid == dashboards()["turbine"]["uid"]
    assert demo.panel("turbine", "$turbine").by("__value")[turbine]["__text"] == "T02"
    assert demo.day - 3600 <= int(start) / 1000 < demo.day + 600 and end == "now"
    assert demo.panel("turbine", "$weld").rows[0] == {"__text": row["Weld"], "__value": T02["weld"]}


def test_data_quality_tells_gauged_turbines_from_the_rest(demo):
    assert set(demo.panel("quality", "Data by turbine").column("Windows")) == {144}
    assert demo.panel("quality", "Sensors").column("Fault") == ["none"] * 10
    for turbine, gauged in (("T02", 1), ("T03", 0)):
        view = View(demo.day, demo.day + 86400, choose(turbine=turbine))
        hours = demo.panel("quality", "Completeness", view=view).rows
        assert [list(hour.values())[1:] for hour in hours] == [[1, 1, 1, gauged]] * 24
    for row in demo.panel("quality", "Time by source").rows:
        seconds = demo.status["turbines"][row["Turbine"]]["welds"][row["Weld"]]["seconds"]
        assert row["Measured"] == pytest.approx(seconds["measured"] / sum(seconds.values()))


def test_rejects_show_in_both_sources(demo):
    reasons = demo.panel("quality", "Rejected, by reason")
    assert reasons.column("Count") == [2, 1] and demo.status["rejected"] == 3
    assert "T99" in reasons.rows[0]["Reason"]
    assert demo.panel("quality", "Rejected, examples").column("Turbine") == ["T99", "T99", None]
    rates = demo.panel("pipeline", "Rejects")
    assert {kind for kind in list(rates.kinds)[1:] if any(rates.column(kind))} == {"rejected"}


def test_the_pipeline_shows_each_service_and_that_alerts_get_nowhere(demo):
    (replicas,) = demo.panel("pipeline", "Replicas").rows
    assert [replicas[service] for service in SERVICES] == [1] * 5
    assert set(demo.panel("pipeline", "Lag").kinds) == {"time", *SERVICES}
    assert any(demo.panel("pipeline", "Throughput").column("dashboard: windows"))
    age = demo.lately.end - demo.day - 86400
    assert demo.panel("pipeline", "Newest data").column("Age") == [pytest.approx(age, abs=1)]
    assert demo.panel("pipeline", "Alertmanager").column("Reached") == [0]
    assert demo.panel("pipeline", "Set aside").column("Records") == [0]
    alerts = demo.panel("pipeline", "Alerts on").column("alertname")
    assert "WindtwinAlertsNotForwarded" in alerts


def test_a_service_that_prometheus_does_not_find_has_no_replicas(demo):
    (before,) = demo.prometheus.ask(find("pipeline", "Replicas"), View(0, 1000)).rows
    assert [before[service] for service in SERVICES] == [0] * 5
