"""Findings and responses in Grafana's tables, against the status."""

from datetime import date, timedelta

from grafana.queries import View, choose
from grafana.sources import find
from grafana.test_breakdown import restored
from services.test_events import EVENTS, FARM, SCADA, welds
from support import run, windtwin, write
from windtwin.twin.history import until_text

CRACK = "crack/B/base"


def test_a_crack_its_responses_and_what_ends_them(postgres, tmp_path):
    farm, store = write(tmp_path / "farm.yaml", FARM), tmp_path / "store"
    unrepaired = EVENTS.replace("B,base,2025-08-20,,ground,,,Lee,\n", "")
    files = write(tmp_path / "scada.csv", SCADA), write(tmp_path / "events.csv", unrepaired)
    status, until = run(farm, files, store), date.today() + timedelta(30)
    assert windtwin("acknowledge", CRACK, "--by", "Kim", "--store", store).code == 0
    assert windtwin("silence", CRACK, "--until", until, "--by", "Lee", "--store", store).code == 0

    def ask(history, board, title, turbine="B"):
        return history.ask(find(board, title), View(0, 4e9, choose(turbine=turbine, weld="base")))

    with restored(postgres, store) as (_, _, history):
        for turbine, weld in welds(status).items():
            (row,), own = ask(history, "turbine", "Inspections", turbine).rows, weld["findings"]
            assert (row["Counts"], row["Entered by"]) == ("yes", "Kim")
            assert row["Finding or repair"] == own["events"][0]["summary"]
            assert row["Until"] == until_text(weld["permissible_life"])
            assert row["Without findings"] == until_text(own["permissible_life_without"])
            years = own["crack"] and f"{own['crack']['through_wall_years']['p50']:.1f} years"
            assert row["Through the wall in"] == (years if turbine == "B" else "no crack")
        said = ask(history, "farm", "Open alerts").by("Id")
        assert said.pop(CRACK)["Response"] == f"silenced by Lee until {until}, acknowledged by Kim"
        assert {row["Response"] for row in said.values()} == {"none"}

    deeper = unrepaired + "B,base,2026-02-02,acfm,,4,,Kim,\n"
    run(farm, [write(tmp_path / "later.csv", deeper)], store)
    with restored(postgres, store) as (_, _, history):
        assert ask(history, "farm", "Open alerts").by("Id")[CRACK]["Response"] == "none"
