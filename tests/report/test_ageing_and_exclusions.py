from report.reading import report_of
from support import FARM, SCADA, run, write

DATED = """wall_mm: 50, scf: 1.2,
      later_curves: {since: 2025-03-01, curve: dnv-2016/C/free-corrosion},
      corrosion: [{since: 2020-01-01, mm_per_year: 0.3},
                  {since: 2024-01-01, mm_per_year: 0.4, measured_loss_mm: 2}]"""
EXCLUDED = """\
    exclusions:
      - {start: 2026-01-03T08:04Z, end: 2026-01-09, reason: <b>the clock was wrong}
      - {start: 2027-05-01, sensor: waves}
"""


def test_dated_curves_corrosion_and_exclusions_are_listed(tmp_path):
    farm = write(tmp_path / "farm.yaml", FARM.replace("wall_mm: 25", DATED) + EXCLUDED)
    run(farm, [write(tmp_path / "scada.csv", SCADA)], tmp_path / "store")
    report = report_of(tmp_path / "store")
    curve = ["dnv-2016/C/free-corrosion", "3", "12.115", *["none"] * 4, f"{1.2 * 2**0.15:.3f}"]
    assert report.rows("later-curves") == [["base", "1 Mar 2025", *curve]]
    assert report.rows("corrosion") == [
        ["base", "outer", "1 Jan 2020", "not measured", "0.3", "0.5"],
        ["base", "outer", "1 Jan 2024", "2", "0.4", "0.4"],
    ]
    assert report.rows("exclusions") == [
        ["B", "all", "3 Jan 2026, 08:00 UTC", "9 Jan 2026, 00:00 UTC", "<b>the clock was wrong"],
        ["B", "waves", "1 May 2027, 00:00 UTC", "no end", "none given"],
    ]


def test_a_farm_without_them_says_that_no_data_is_excluded(odd):
    assert "No data is excluded." in odd.text
    assert not odd.named("corrosion") + odd.named("later-curves")
