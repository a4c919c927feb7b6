"""A wrong clock harms neither its own turbine's real data nor any other turbine."""

import numpy as np
import pytest

import windtwin
from support import FARM, T0, by_heading, farm_in, reference_damage, ring_strain, run, table, write
from support import windtwin as command
from windtwin.core.messages import Quiet, Rejected, Scada
from windtwin.core.time import DAY, SECOND, WINDOW, iso, now, window_of
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState

YEARS_19 = 19 * 365 * DAY
MONTH = 30 * 144
STRAIN, STRESS = ring_strain(5, 36_000)


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm"))


def scada(turbine, windows, start=T0):
    return table(start + WINDOW * np.array(list(windows)), turbine, {"wind_speed": 9.0})


def signals(first, end, shift=0, values=None):
    """At 10 Hz."""
    times = T0 + SECOND // 10 * np.arange(first, end) + shift
    return table(times, "A", {n: v[values or slice(first, end)] for n, v in STRAIN.items()})


def counts(used=0, duplicate=0, too_late=0, rejected=0):
    return {"used": used, "duplicate": duplicate, "too_late": too_late, "rejected": rejected}


def times_of(twin):
    return {id_: turbine["as_of"] for id_, turbine in twin.status()["turbines"].items()}


def test_check_and_run_refuse_the_future_unless_the_farm_is_simulated(tmp_path):
    rows = scada("B", [0, 1, 2, YEARS_19 // WINDOW, YEARS_19 // WINDOW + 1])
    data, farm = write(tmp_path / "scada.csv", rows.write_csv()), write(tmp_path / "f.yaml", FARM)
    checked = command("check", farm, data, "--strict")
    assert checked.code == 3
    assert "2 rows left out: the time lies in the future" in checked.out
    assert "line 5" in checked.out
    status = run(farm, [data], tmp_path / "store")
    assert (status["rows"], status["as_of"]) == (counts(3, rejected=2), iso(T0 + 3 * WINDOW))
    write(farm, FARM + "simulated: true\n")
    assert run(farm, [data], tmp_path / "simulated")["rows"] == counts(5)


def test_what_release_0_2_marked_as_ahead_is_refused_when_its_log_is_replayed(farm):
    rows = [
        Scada(turbine="B", time=T0 + YEARS_19 + n * WINDOW, wind_speed=9, ahead=True)
        for n in (0, 1)
    ]
    outputs = damage.step(farm, "B", state := DamageState(), rows)
    assert [("future" in each.reason, each.count) for each in outputs] == [(True, 1)] * 2
    assert state.newest == 0


@pytest.mark.parametrize(
    ("stream", "leap", "rows"),
    [
        ("scada", scada("A", [MONTH]), 1),
        ("scada", scada("A", [MONTH, 2 * MONTH]), 2),
        ("signals", signals(5900, 6100, shift=30 * DAY), 200),  # Across a ten-minute mark.
    ],
)
def test_a_lone_leap_is_set_aside_and_the_real_data_goes_on(farm, stream, leap, rows):
    twin = windtwin.Twin(farm)
    twin.feed(scada=[scada("A", range(3)), scada("B", range(3))])
    for _ in range(3):
        assert twin.feed(**{stream: leap}) == counts(rejected=rows)
    assert set(times_of(twin).values()) == {iso(T0 + 3 * WINDOW)}
    assert twin.feed(scada=scada("A", range(3, 6))) == counts(3)
    assert (twin.status()["as_of"], twin.status()["rejected"]) == (iso(T0 + 6 * WINDOW), rows)
    # Once given up, it does not take the place of the real data of its time.
    twin.feed(scada=scada("A", [MONTH + 1, MONTH + 2]))
    assert len(twin.windows("A")["start"].unique()) == 8


def test_leaps_that_were_given_up_do_not_bear_each_other_out_when_the_log_is_replayed(farm):
    order, state = [0, 1, MONTH, 2, MONTH + 1, 3], DamageState()
    rows = [Scada(turbine="B", time=T0 + n * WINDOW, wind_speed=9) for n in order]
    damage.step(farm, "B", state, rows * 2)
    assert state.newest == T0 + 3 * WINDOW


def test_the_first_row_after_a_long_outage_is_used_once_the_next_has_come(farm):
    twin = windtwin.Twin(farm)
    twin.feed(scada=scada("B", [0, 1, MONTH]))
    assert (twin.status()["turbines"]["B"]["windows"], twin.status()["rejected"]) == (2, 1)
    assert twin.feed(scada=scada("B", [MONTH + 1])) == counts(1)
    assert (twin.status()["turbines"]["B"]["windows"], twin.status()["rejected"]) == (4, 0)


def test_a_row_a_month_is_a_cadence_and_no_leap(farm):
    rows = scada("B", [0, 1, *range(MONTH, 9 * MONTH, MONTH)])
    assert windtwin.Twin(farm).feed(scada=rows) == counts(10)


def test_the_clock_bears_out_a_live_row_for_the_whole_farm(farm):
    twin, present = windtwin.Twin(farm), window_of(now()) - WINDOW
    twin.feed(scada=[scada("A", range(3)), scada("B", range(3))])
    assert twin.feed(scada=scada("B", [0], present)) == counts(1)
    assert set(times_of(twin).values()) == {iso(present + WINDOW)}


@pytest.mark.parametrize("before", [[], [0, 1]])
def test_a_leap_that_is_used_makes_no_data_late_and_ages_no_other_turbine(farm, before):
    """A first row has nothing to be judged against, and ten days may be an outage."""
    twin, leap = windtwin.Twin(farm), 10 * 144 if before else MONTH
    twin.feed(scada=scada("A", [*before, leap]))
    assert twin.feed(scada=[scada("A", range(2, 5)), scada("B", range(5))]) == counts(8)
    if not before:
        assert times_of(twin)["B"] == iso(T0 + 5 * WINDOW)


def test_one_turbine_that_leaps_and_goes_on_ages_no_other_until_one_follows(farm):
    twin = windtwin.Twin(farm)
    twin.feed(scada=[scada("A", range(3)), scada("B", range(3))])
    twin.feed(scada=scada("A", range(MONTH, MONTH + 200)))
    assert times_of(twin) == {"A": iso(T0 + (MONTH + 200) * WINDOW), "B": iso(T0 + 3 * WINDOW)}
    assert twin.status()["as_of"] == iso(T0 + 3 * WINDOW)
    kinds = {alert["id"] for alert in twin.status()["alerts"]}
    assert "clock_ahead/A" in kinds
    assert "silent/B" not in kinds
    twin.feed(scada=scada("B", range(MONTH, MONTH + 3)))
    assert set(times_of(twin).values()) == {iso(T0 + (MONTH + 200) * WINDOW)}
    assert "clock_ahead/A" not in {alert["id"] for alert in twin.status()["alerts"]}


def test_a_turbine_that_outlasts_the_others_by_a_week_ages_them(farm):
    twin = windtwin.Twin(farm)
    twin.feed(scada=[scada("A", [0, 1, *range(MONTH, MONTH + 1010)]), scada("B", range(3))])
    assert set(times_of(twin).values()) == {iso(T0 + (MONTH + 1010) * WINDOW)}
    assert "silent/B" in {alert["id"] for alert in twin.status()["alerts"]}


@pytest.mark.parametrize(("back_s", "phase"), [(20, 0), (20, 31_000), (3000, 0), (3000, 31_000)])
def test_samples_after_a_step_back_are_reported_and_repeats_are_not(farm, back_s, phase):
    twin = windtwin.Twin(farm)
    twin.feed(signals=signals(0, 32_000))
    first = 32_000 - 10 * back_s
    again = signals(first + 7, first + 193).cast(dict.fromkeys(STRAIN, float))
    rounded = again.with_columns(again[name].round(2) for name in STRAIN)
    assert twin.feed(signals=rounded) == counts(duplicate=186)
    rows = min(10 * back_s - 1, 1500)
    other = signals(first, first + rows, phase, slice(32_000, 32_000 + rows))
    assert twin.feed(signals=other) == counts(rejected=rows)
    expected = pytest.approx(reference_damage(STRESS[:32_000]), rel=1e-9)
    assert by_heading(twin.status(), "A", "base", "measured")[0] == expected


@pytest.mark.parametrize("phase", [0, 31_000])
def test_a_step_back_within_a_file_adds_no_cycles(farm, phase):
    twin = windtwin.Twin(farm)
    rows = signals(0, 3000).vstack(signals(2000, 2999, phase, slice(3000, 3999)))
    assert twin.feed(signals=rows) == counts(3000, rejected=999)
    expected = pytest.approx(reference_damage(STRESS[:3000]), rel=1e-9)
    assert by_heading(twin.status(), "A", "base", "measured")[0] == expected


def test_a_scada_row_with_other_values_is_reported_and_the_first_stands(farm):
    rows = [Scada(turbine="B", time=T0, wind_speed=wind) for wind in (9, 9, 14)]
    outputs = damage.step(farm, "B", DamageState(), [*rows, Quiet(turbine="B")])
    said = [
        (each.kind, "other values" in each.reason) for each in outputs if type(each) is Rejected
    ]
    assert said == [("duplicate", False), ("rejected", True)]
    assert outputs[0].scada.wind_speed == 9


def test_fast_scada_after_a_step_back_is_reported(farm):
    def rows(winds):
        return table(T0 + SECOND * np.arange(600), "B", {"wind_speed": winds})

    twin, winds = windtwin.Twin(farm), 9 + np.random.default_rng(0).random((2, 600))
    assert twin.feed(scada=rows(winds[0])) == counts(600)
    assert twin.feed(scada=rows(winds[0])) == counts(duplicate=600)
    assert twin.feed(scada=rows(winds[1])) == counts(rejected=600)
