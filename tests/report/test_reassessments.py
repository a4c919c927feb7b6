"""What the report says of reassessments, and of the figures from before them."""

import hashlib
import lzma
from pathlib import Path

import pytest

from report.reading import report_of
from support import FARM, SCADA, run, windtwin, write

STORED = Path(__file__).parents[1] / "formats/4"
PREDATES = "Figures may predate the stated assumptions"
EARLIER = "time,turbine,wind_speed\n2025-01-01T00:00:00Z,B,14\n"


def reassess(farm, store, *more):
    return windtwin("reassess", farm, *more, "--store", store, "--json").json


def weld_of(status, name):
    return status["turbines"]["B"]["welds"][name]


def test_without_one_the_report_says_so(odd):
    assert "There has been none" in odd.said("reassessments")
    assert odd.named("reassessed") == []


@pytest.mark.slow
def test_each_is_listed_and_no_figure_is_said_to_predate_the_last(tmp_path):
    store, farm = tmp_path / "store", write(tmp_path / "farm.yaml", FARM)
    run(farm, [write(tmp_path / "scada.csv", SCADA)], store)
    early = write(tmp_path / "<i>.csv", EARLIER)
    corrected = write(tmp_path / "corrected.csv", SCADA.replace("8.5", "9.5"))
    before = run(write(farm, FARM + "lateness_days: 2\n"), [early, corrected], store)
    report = report_of(store)
    assert PREDATES in report.text
    assert "under one record, run windtwin reassess" in report.said("inputs")
    for advice in ("added with windtwin reassess FARM FILE.", "reassess FARM FILE --replace"):
        assert advice in report.said("coverage")

    changed = FARM.replace("wall_mm: 25", "wall_mm: 25, scf: 1.5").replace("mud:", "seabed:")
    after = reassess(write(farm, changed), store, early)
    reassess(farm, store, corrected, "--replace")
    report = report_of(store)
    assert (PREDATES in report.text, report.rows("changes")) == (False, [])
    assert "have not changed since the last reassessment" in report.said("inputs")
    assert "section 12.2" in report.said("reassessed")
    (first,), (second,) = (report.named(f"reassessment-{number}") for number in (1, 2))
    assert ("scf" in first.text, "scf" in second.text) == (True, False)
    assert "Stored rows that were replaced: 1." in second.text
    checksum = hashlib.sha256(EARLIER.encode()).hexdigest()
    assert first.rows("added-files") == [["<i>.csv", str(len(EARLIER)), checksum]]
    rows = first.rows("before-after")
    pairs = {tuple(row[:2]): (row, rows[i + 1]) for i, row in enumerate(rows) if row[2] == "before"}
    for row, status in zip(pairs["B", "base"], (before, after), strict=True):
        weld = weld_of(status, "base")
        assert float(row[6]) == pytest.approx(weld["damage"], rel=0.005)
        assert float(row[3].strip("> ")) == pytest.approx(
            weld["permissible_life"]["years"], abs=0.1
        )
    assert pairs["B", "mud"][1][3:] == ["Not in the results."]
    assert pairs["B", "seabed"][0][3:] == ["Not in the earlier results."]

    run(write(farm, changed + "lateness_days: 3\n"), [], store)
    assert "have changed since the last reassessment" in report_of(store).said("inputs")


@pytest.mark.slow
def test_what_an_earlier_releases_store_lacks_is_named_with_its_period(tmp_path):
    database = lzma.decompress((STORED / "windtwin.sqlite.xz").read_bytes())
    store = write(tmp_path / "store/windtwin.sqlite", database).parent
    text = (STORED / "farm.yaml").read_text().replace("wall_mm: 25", "wall_mm: 25, scf: 1.5")
    made = reassess(write(tmp_path / "farm.yaml", text), store)["reassessment"]
    report = report_of(store)
    assert "could only be approximated, for A. The figures" in report.said("reassessed")
    rows = report.rows("approximated")
    assert {row[3] for row in rows} == {each["reason"] for each in made["approximated"]}
    assert rows[0][1:3] == ["1 Mar 2026, 00:00 UTC", "1 Mar 2026, 00:20 UTC"]
