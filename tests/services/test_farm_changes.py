"""A farm file that changes under stored state."""

import numpy as np
import pytest

from support import (
    FARM,
    T0,
    by_heading,
    reference_damage,
    ring_strain,
    run,
    table,
    windtwin,
    write,
)
from windtwin.core.time import WINDOW

STRAIN, STRESS = ring_strain(7, 2400)
TIMES = T0 + 500_000 * np.arange(2400)
FIRST, SECOND = slice(1200), slice(1200, None)
WEST = next(line for line in FARM.splitlines(keepends=True) if " W: " in line)


def feed(folder, farm, rows, gauges="NESW", scale=1.0):
    columns = {name: STRAIN[name][rows] * scale for name in gauges}
    data = write(folder / "signals.csv", table(TIMES[rows], "A", columns).write_csv())
    return run(write(folder / "farm.yaml", farm), [data], folder / "store")


def north(status):
    return by_heading(status, "A", "base", "measured")[0]


def calibrated(since, gain):
    return FARM.replace(
        "microstrain}", f"microstrain, calibrations: [{{since: {since}, gain: {gain}}}]}}"
    )


def test_a_new_gauge_and_a_new_turbine_continue_the_count(tmp_path):
    feed(tmp_path, FARM.replace(WEST, ""), FIRST, "NES")
    status = feed(tmp_path, FARM + "  - id: C\n", SECOND)
    assert north(status) == pytest.approx(reference_damage(STRESS), rel=1e-9)
    assert status["turbines"]["C"]["welds"]["base"]["damage"] > 0


def test_a_new_unit_continues_the_count(tmp_path):
    feed(tmp_path, FARM, FIRST)
    status = feed(tmp_path, FARM.replace("microstrain", "strain"), SECOND, scale=1e-6)
    assert north(status) == pytest.approx(reference_damage(STRESS), rel=1e-9)


def test_a_new_calibration_scales_later_ranges_and_makes_no_step(tmp_path):
    feed(tmp_path, FARM, FIRST)
    status = feed(tmp_path, calibrated("2026-03-01T00:10:00Z", 1.25), SECOND)
    later = STRESS[1199] + 1.25 * (STRESS[SECOND] - STRESS[1200])
    assert north(status) == pytest.approx(reference_damage([*STRESS[FIRST], *later]), rel=1e-9)


def test_a_gain_that_returns_makes_no_step(tmp_path):
    gains = "{since: 2026-03-01T00:10:00Z, gain: 2}, {since: 2026-03-01T00:20:00Z, gain: 1}"
    farm = FARM.replace("microstrain}", f"microstrain, calibrations: [{gains}]}}")
    strain, stress = ring_strain(7, 1800)
    data = write(tmp_path / "s.csv", table(T0 + 10**6 * np.arange(1800), "A", strain).write_csv())
    status = run(write(tmp_path / "farm.yaml", farm), [data], tmp_path / "store")
    steps = np.diff(stress, prepend=0) * np.repeat([1, 2, 1], 600)
    steps[[600, 1200]] = 0
    assert north(status) == pytest.approx(reference_damage(np.cumsum(steps)), rel=1e-9)


def test_what_changes_no_booked_figure_continues(tmp_path):
    feed(tmp_path, calibrated("2026-04-01T00:00:00Z", 12.5), FIRST)
    mended = calibrated("2026-04-01T00:00:00Z", 1.25).replace("nrel-5mw", "NREL-5MW")
    mended = mended.replace(", curve: dnv-2016/D/cathodic", "")  # The default under water.
    status = feed(
        tmp_path, mended.replace("wall_mm: 25", "wall_mm: 25, curve: DNV-2016/d/Air"), SECOND
    )
    assert north(status) == pytest.approx(reference_damage(STRESS), rel=1e-9)


def test_a_longer_lateness_reopens_nothing(tmp_path):
    for name, times in {"a.csv": [T0 - WINDOW], "b.csv": [T0 + WINDOW]}.items():
        rows = write(tmp_path / name, table(times, "A", {"wind_speed": 9}).write_csv())
        run(write(tmp_path / "farm.yaml", FARM + "lateness_days: 0\n"), [rows], tmp_path / "store")
    assert feed(tmp_path, FARM, FIRST)["rows"]["too_late"] == 1200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("farm", "place"),
    [
        (FARM.replace("D/cathodic", "C/cathodic"), "welds.mud.curve has changed"),
        (FARM.replace("heading_deg: 90", "heading_deg: 95"), "sensors.E.heading_deg"),
        (FARM.replace(WEST, ""), "sensors.W has been removed"),
        (FARM.replace("  - id: B\n", ""), "turbines.B has been removed"),
        (FARM.replace("2024-01-01", "2023-01-01"), "commissioned"),
        (calibrated("2026-03-01T00:00:00Z", 1.25), "before the end of the data"),
    ],
)
def test_a_change_that_would_falsify_the_past_is_refused(tmp_path, farm, place):
    feed(tmp_path, FARM, FIRST)
    changed = write(tmp_path / "farm.yaml", farm)
    outcome = windtwin("run", changed, tmp_path / "signals.csv", "--store", tmp_path / "store")
    assert outcome.code == 1
    assert place in outcome.err
    assert "windtwin reassess" in outcome.err
