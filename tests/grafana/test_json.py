"""What can be told from the dashboards' JSON alone."""

import re
import subprocess
import sys
from importlib import import_module

import pytest

from grafana.queries import FOLDER, View, dashboards, expand

BOARDS = dashboards()
PANELS = {f"{name}: {p['title']}": p for name, board in BOARDS.items() for p in board["panels"]}
#: From Grafana's list of units. `suffix:` and `time:` start a unit of one's own.
UNITS = r"none|short|sci|locale|percentunit|degree|s|bytes|mps|cps|(suffix|time):.+"

every_panel = pytest.mark.parametrize("panel", PANELS.values(), ids=PANELS)


def properties(panel):
    overrides = panel["fieldConfig"]["overrides"]
    return [(p["id"], p["value"]) for override in overrides for p in override["properties"]]


def test_the_committed_json_is_what_the_code_generates(tmp_path):
    command = [sys.executable, "-m", "deploy.grafana.source", tmp_path]
    subprocess.run(command, check=True, cwd=FOLDER.parents[2])
    made, committed = ({f.name: f.read_text() for f in at.iterdir()} for at in (tmp_path, FOLDER))
    assert made == committed, "run: python -m deploy.grafana.source"


@every_panel
def test_a_panel_says_what_its_figures_rest_on(panel):
    assert re.search("measured|modelled|assumed|generic", panel["description"], re.IGNORECASE)


@every_panel
def test_every_override_is_in_grafanas_schema_for_that_kind_of_panel(panel):
    models = "grafana_foundation_sdk.models"
    standard = import_module(f"{models}.dashboard").FieldConfig
    custom = getattr(import_module(f"{models}.{panel['type']}"), "FieldConfig", None)
    for name, value in properties(panel):
        model, path = (custom, name.split(".")[1:]) if "." in name else (standard, [name])
        for key in reversed(path):
            value = {key: value}
        # The SDK's models are generated from the schema, and drop a key that it lacks.
        assert model.from_json(value).to_json().get(path[0]) is not None, name


@every_panel
def test_units_are_grafanas(panel):
    units = [value for name, value in properties(panel) if name == "unit"]
    units.append(panel["fieldConfig"]["defaults"].get("unit", "none"))
    assert [unit for unit in units if not re.fullmatch(UNITS, unit)] == []


@every_panel
def test_a_probability_has_an_exponent_and_an_unknown_is_named(panel):
    for override in panel["fieldConfig"]["overrides"]:
        if re.search("Pf|Target", override["matcher"]["options"]):
            assert {"id": "unit", "value": "sci"} in override["properties"]
    shown = dict(properties(panel)).get("noValue", panel["fieldConfig"]["defaults"].get("noValue"))
    assert shown == ("unknown" if panel["type"] in ("table", "stat") else None)


@pytest.mark.parametrize("name", BOARDS)
def test_a_dashboard_links_to_the_others_and_its_panels_do_not_overlap(name):
    board = BOARDS[name]
    others = {f"/d/{other['uid']}" for other in BOARDS.values() if other is not board}
    assert {link["url"] for link in board["links"]} == others
    cells = [
        (x, y)
        for place in (panel["gridPos"] for panel in board["panels"])
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    assert len(cells) == len(set(cells)) and max(cells)[0] == 23
    assert len({panel["id"] for panel in board["panels"]}) == len(board["panels"])


@every_panel
def test_no_name_reaches_promql_or_a_description_which_is_markdown(panel):
    texts = [target.get("expr", "").replace("$__rate_interval", "") for target in panel["targets"]]
    assert "$" not in "".join([*texts, panel["description"], panel["title"]])


@pytest.mark.parametrize("text", ["$turbine", "${turbine:sqlstring}", "[[turbine]]", "$__new()"])
def test_the_expansion_refuses_what_it_does_not_vouch_for(text):
    with pytest.raises(ValueError, match=re.escape(text.removesuffix("()"))):
        expand(f"SELECT {text}", View(0, 1, {"turbine": "41"}))
