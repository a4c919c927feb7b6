"""Each window is booked on the wall and the curve of its own day."""

import numpy as np
import pytest
import rainflow

import windtwin
from support import FARM, T0, by_heading, farm_in, reference_damage, ring_strain, table
from windtwin.core.messages import Pause, Scada, Window
from windtwin.core.time import DAY, SECOND, WINDOW
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.twin.assimilation import stage
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.reliability._assessment import assess
from windtwin.twin.states import decode, encode

FREE = "dnv-2016/D/free-corrosion"
LOST = f"later_curves: [{{since: 2026-03-04, curve: {FREE}}}]"
#: From 25 mm to 20, long before the data.
THINNED = """corrosion: [{since: 2024-01-01, mm_per_year: 1, wall: inner},
    {since: 2025-06-01, mm_per_year: 0, wall: inner, measured_loss_mm: 5}]"""
CHANGE = 3 * 144


@pytest.fixture
def farm(tmp_path):
    return lambda keys: farm_in(tmp_path, FARM.replace("wall_mm: 25", keys))


def windows(days=8, mean_wind=7.0, revision=0):
    count, rng = 144 * days, np.random.default_rng(0)
    winds = mean_wind * (1 + 0.7 * np.sin(np.arange(count) / 17)) * rng.uniform(0.8, 1.2, count)
    for n, wind in enumerate(winds.tolist()):
        time = T0 + n * WINDOW
        yield Window(
            turbine="B",
            number=n + 1,
            start=time,
            revision=revision,
            scada=Scada(turbine="B", time=time, wind_speed=wind, wind_speed_std=wind / 9, yaw=70),
            sea=None,
            measured={},
            acceleration={},
            bending={},
            measured_total={},
            sealed_before=time - 7 * DAY,
        )


def booked(farm, messages=None):
    messages = [*(messages or windows()), Pause(turbine="B", number=0)]
    *estimates, last = stage.step(farm, "B", AssimilationState(), messages)
    return np.array([estimate.window.damage for estimate in estimates]), last


def test_windows_take_the_curve_of_their_day_with_the_cycles_that_span_them(farm):
    found, last = booked(farm(f"wall_mm: 25, {LOST}"))
    (air, _), (free, later) = (
        booked(farm("wall_mm: 25")),
        booked(farm(f"wall_mm: 25, curve: {FREE}")),
    )
    np.testing.assert_array_equal(found[:CHANGE], air[:CHANGE])
    np.testing.assert_array_equal(found[CHANGE:], free[CHANGE:])
    assert last.forecast == later.forecast


def test_a_corroded_wall_books_as_one_that_was_built_so_thin(farm):
    (found, _), (thin, _) = booked(farm(f"wall_mm: 25, {THINNED}")), booked(farm("wall_mm: 20"))
    assert found.sum(axis=0) == pytest.approx(thin.sum(axis=0), rel=0.005)


def test_the_record_of_the_climate_stays_on_the_weld_as_built_through_revisions(farm):
    first = list(windows())
    messages = [*first[:600], *list(windows(revision=1))[400:600], *first[600:]]
    aged, built = (
        booked(farm(f"wall_mm: 25, {keys}"), messages)[1] for keys in (f"{LOST}, {THINNED}", "")
    )
    assert aged.site.per_year == pytest.approx(built.site.per_year, rel=1e-5)
    assert aged.ledger.modelled[0, 0, NOMINAL] > 3 * built.ledger.modelled[0, 0, NOMINAL]


def test_batches_and_saves_change_nothing(farm):
    rusting = farm(f"wall_mm: 25, {LOST}, corrosion: {{since: 2026-03-02, mm_per_year: 1.3}}")
    messages, state = list(windows(12)), AssimilationState()
    assert rusting.assets["B"].at(T0 + 4 * DAY) is not rusting.assets["B"].at(T0 + 11 * DAY)
    for first in range(0, len(messages), 217):
        *_, last = stage.step(rusting, "B", state, messages[first : first + 217])
        state = decode(AssimilationState, "B", encode("B", state).get)
    whole = booked(rusting, messages)[1]
    assert last.ledger.modelled == pytest.approx(whole.ledger.modelled, rel=1e-12)
    assert last.site.per_year == pytest.approx(whole.site.per_year, rel=1e-12)


def measured(farm, start):
    strain, stress = ring_strain(0, 6000)
    twin = windtwin.Twin(farm)
    twin.feed(signals=table(start + np.arange(6000) * SECOND // 5, "A", strain))
    return by_heading(twin.status(), "A", "base", "measured")[0], stress


def test_gauges_see_the_wall_that_is_left_and_are_not_scaled_again(farm):
    found, stress = measured(farm(f"wall_mm: 25, {THINNED}"), T0)
    assert found == pytest.approx(reference_damage(stress), rel=1e-9)


def test_a_measured_cycle_takes_the_curve_of_the_day_on_which_it_closes(farm):
    found, stress = measured(farm(f"wall_mm: 25, {LOST}"), T0 + 3 * DAY - WINDOW)

    def free(ranges):
        return sum(count * size**3 for size, count in ranges) / 10**11.687

    early = [(c[0], c[2]) for c in rainflow.extract_cycles(stress[:3000]) if c[2] == 1]
    in_air = sum(min(size**3 / 10**12.164, size**5 / 10**15.606) for size, _ in early)
    assert found == pytest.approx(free(rainflow.count_cycles(stress)) - free(early) + in_air, 1e-3)


def assessed(farm, estimate):
    return assess(farm, farm.assets["B"], estimate, estimate.as_of, 1, [None] * 2)[0].welds["base"]


def test_the_record_holds_the_site_on_a_curve_that_is_still_to_come(farm):
    first = list(windows(mean_wind=5))
    messages = [*first[:600], *list(windows(mean_wind=5, revision=1))[400:600], *first[600:]]
    keys = f"{LOST.replace('2026', '2030')}, {THINNED}", f"curve: {FREE}"
    dated, free = (booked(farm(f"wall_mm: 25, {each}"), messages)[1].site for each in keys)
    (found,) = dated.on_later_curves.values()
    assert found == pytest.approx(free.per_year[0], rel=1e-5)


def test_a_curve_that_is_added_to_a_running_twin_is_estimated_from_the_kept_windows(farm):
    messages, state = list(windows(20, mean_wind=5)), AssimilationState()
    dated = farm(f"wall_mm: 25, {LOST.replace('2026', '2030')}")
    *_, before = stage.step(farm("wall_mm: 25"), "B", state, messages)
    *_, after = stage.step(dated, "B", state, [Pause(turbine="B", number=0)])
    exact = booked(dated, messages)[1]
    (estimated,), (true,) = (each.site.on_later_curves.values() for each in (after, exact))
    assert estimated[:, NOMINAL].max() == pytest.approx(true[:, NOMINAL].max(), rel=0.25)
    unread, read = assessed(dated, before), assessed(dated, exact)
    assert unread.lifetime_damage.mean > read.lifetime_damage.mean
    assert "has not been read" in unread.warnings[0]
    assert not assessed(dated, after).warnings


def test_a_gap_in_the_data_is_assumed_on_the_curve_of_its_own_time(farm):
    """Six days of data, the loss of protection, a year of silence and one window."""
    cubic = "wall_mm: 25, curve: {m1: 3, log_a1: 13}"
    tenfold = farm(f"{cubic}, later_curves: {{since: 2026-03-07, curve: {{m1: 3, log_a1: 12}}}}")
    first, time = list(windows(6)), T0 + 371 * DAY
    scada = first[0].scada.model_copy(update={"time": time})
    messages = [*first, first[0].model_copy(update={"start": time, "scada": scada})]
    plain, found = (assessed(f, booked(f, messages)[1]) for f in (farm(cubic), tenfold))
    days_before = (T0 - tenfold.assets["B"].commissioned) / DAY
    growth = (days_before + 10 * 365) / (days_before + 365)
    expected = [growth * heading.assumed for heading in plain.headings]
    assert [heading.assumed for heading in found.headings] == pytest.approx(expected, rel=1e-5)


def test_the_forecast_is_on_the_curve_of_its_own_hours(farm):
    until_midnight = list(windows(3))
    keys = f"wall_mm: 25, {LOST}", f"wall_mm: 25, curve: {FREE}"
    dated, free = (booked(farm(each), until_midnight)[1].forecast for each in keys)
    assert dated == free
