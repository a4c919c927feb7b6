"""The plan keeps every weld within its target, with no visit to spare."""

from datetime import date, timedelta

import numpy as np
import pytest
import yaml

from support import run, windtwin, write

WALLS = {"A": 46, "B": 48, "C": 100}
SCADA = "time,turbine,wind_speed\n2026-03-01T00:00:00Z,A,1\n"


def farm_with(folder, inspections=(), walls=WALLS):
    """Each turbine stands alone, as it does in the plan."""
    turbines = [
        {
            "id": id_,
            "welds": {"base": {"elevation_m": 10, "wall_mm": wall}},
            "inspections": [
                {"weld": "base", "method": "acfm"} | own for t, own in inspections if t == id_
            ],
        }
        for id_, wall in walls.items()
    ]
    content = {
        "name": "test",
        "simulated": True,
        "fleet_learning": False,
        "site": {"iec_class": "IIB", "water_depth_m": 20},
        "detection_curves": {"ultrasonic": {"x0_mm": 2, "b": 1.5}, "visual": {"x0_mm": 40, "b": 2}},
        "defaults": {"model": "nrel-5mw-oc3", "commissioned": date(2012, 3, 1)},
        "turbines": turbines,
    }
    return write(folder / "farm.yaml", yaml.safe_dump(content))


def plan_of(folder, *options, **farm):
    farm = farm_with(folder, **farm)
    status = run(farm, [write(folder / "scada.csv", SCADA)], folder / "store")
    asked = "study", "inspection-plan", farm, "--store", folder / "store", *options
    return windtwin(*asked, "--json").json, status, asked


def life_ends(folder, done, day):
    """By turbine, as the twin has them on that day."""
    scada = write(folder / "then.csv", SCADA.replace("2026-03-01", str(day)))
    status = run(farm_with(folder, done), [scada], folder / f"store-{len(list(folder.iterdir()))}")
    return {
        t: date.fromisoformat(own["permissible_life"]["until"])
        for t, own in status["turbines"].items()
    }


def test_a_twin_that_follows_the_plan_never_runs_out_and_no_visit_can_wait(tmp_path):
    document, status, _ = plan_of(tmp_path, "--until", 2050, "--method", "acfm")
    visits, done = document["plans"]["acfm"]["visits"], []
    assert len(visits) >= 2
    for weld in document["welds"]:
        life = status["turbines"][weld["turbine"]]["permissible_life"]
        assert weld["permissible_life"] == life
        assert weld["latest_inspection"] == (
            None if life["years"] == 100 else life["until"][:8] + "01"
        )
        assert max(weld["annual_pf"]["planned"]["value"]) <= 1.001 * weld["target_annual_pf"]
    for visit in visits:
        day = date.fromisoformat(visit["date"])
        ends = life_ends(tmp_path, done, day)
        assert day - timedelta(2) <= min(ends.values()) < day + timedelta(34)
        assert "C" not in visit["turbines"]
        done += [(turbine, {"date": day}) for turbine in visit["turbines"]]
    assert min(life_ends(tmp_path, done, day).values()) >= date(2050, 12, 31)


def test_a_weld_is_not_inspected_decades_early_for_nothing(tmp_path):
    document, _, _ = plan_of(
        tmp_path, "--until", 2050, "--method", "acfm", walls={"A": 50, "B": 53}
    )
    first, second = (weld["planned"] for weld in document["welds"])
    assert first == second == [document["welds"][0]["latest_inspection"]], "one visit does for both"
    document, _, _ = plan_of(
        tmp_path / "far", "--until", 2080, "--method", "acfm", walls={"A": 46, "B": 60}
    )
    late = document["welds"][1]
    assert int(late["latest_inspection"][:4]) - int(late["planned"][0][:4]) < 25


def test_a_weaker_method_takes_more_visits_or_fails(tmp_path):
    document, _, asked = plan_of(tmp_path, "--until", 2050)
    plans = document["plans"]
    assert list(plans) == ["eddy_current", "magnetic_particles", "acfm", "ultrasonic", "visual"]
    assert len(plans["acfm"]["visits"]) < len(plans["ultrasonic"]["visits"])
    assert [each["turbine"] for each in plans["visual"]["not_kept"]] == ["A", "B"]
    assert document["method"] == "eddy_current"
    good = windtwin(*asked, "--conditions", "good", "--json").json["plans"]["acfm"]
    assert good["visits"][1]["date"] > plans["acfm"]["visits"][1]["date"]
    assert windtwin(*asked, "--out", tmp_path / "plan.html").code == 0
    assert "As planned" in (tmp_path / "plan.html").read_text()


def test_a_cracked_weld_is_to_be_repaired_and_an_overdue_one_seen_now(tmp_path):
    crack = [("B", {"date": date(2026, 2, 1), "crack_depth_mm": 3})]
    document, _, asked = plan_of(tmp_path, inspections=crack, walls=WALLS | {"A": 43})
    plan = document["plans"]["acfm"]
    assert plan["visits"][0] == {"date": "2026-03-01", "turbines": {"A": ["base"]}}
    assert [(each["turbine"], "repair" in each["reason"]) for each in plan["not_kept"]] == [
        ("B", True)
    ]
    assert "B base cannot be kept beyond" in " ".join(windtwin(*asked).out.split())


def test_costs_are_what_a_hand_would_add_up(tmp_path):
    prices = (
        "--visit-cost",
        1000,
        "--inspection-cost",
        100,
        "--gauge-cost",
        7000,
        "--energy-price",
        50,
    )
    document, _, asked = plan_of(tmp_path, "--until", 2045, *prices, "--discount", 0)
    options = document["options"]
    for own in options.values():
        assert own["inspection_cost"] == 1000 * len(own["visits"]) + 100 * own["inspections"]
    assert (options["gauges"]["turbines"], options["gauges"]["measure_cost"]) == (
        ["A", "B"],
        14_000,
    )
    assert options["gauges"]["inspections"] < options["inspect"]["inspections"]
    # By a power that goes with the cube up to 11.4 m/s, in Rayleigh winds of 8.5 m/s.
    wind = np.arange(0.05, 25, 0.1)
    hours = 8766 * 0.1 * np.pi * wind / (2 * 8.5**2) * np.exp(-np.pi / 4 * (wind / 8.5) ** 2)
    lost = options["curtail"]["lost_mwh_a_year"]
    assert lost / 2 == pytest.approx(
        hours @ np.clip(5 * (wind / 11.4) ** 3 - 3.5, 0, 1.5), rel=0.15
    )
    assert options["curtail"]["measure_cost"] == pytest.approx(50 * lost * 19.84, rel=0.002)
    later = windtwin(*asked[:-1], 0.1, "--json").json["options"]["inspect"]
    ahead = [
        (date.fromisoformat(v["date"]) - date(2026, 3, 1)).days / 365.25 for v in later["visits"]
    ]
    each = [1000 + 100 * len(visit["turbines"]) for visit in later["visits"]]
    assert later["cost"] == pytest.approx(
        sum(c / 1.1**t for c, t in zip(each, ahead, strict=True)), abs=0.01
    )
    assert "--inspection-cost" in windtwin(*asked[:5], "--gauge-cost", 5).err
