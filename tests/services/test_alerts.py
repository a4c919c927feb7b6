"""Each kind of alert, from files to the alert list."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import FARM, T0, reference_damage, ring_strain, run, table, windtwin, write
from windtwin.core.time import DAY, HOUR, SECOND, WINDOW, iso
from windtwin.twin.reliability._alerting import Verdict, judge


class Twin:
    """A store that is fed run by run. Its target is out of reach unless a test sets one."""

    def __init__(self, folder):
        self._folder, self._seen = folder, 0
        self.set()

    def set(self, alerts="", target=0.5, farm=FARM):
        text = f"{farm}target_annual_pf: {target:.6e}\nalerts: {{{alerts}}}\n"
        self._farm = write(self._folder / "farm.yaml", text)

    def feed(self, *tables):
        """Returns the new messages, oldest first."""
        files = [write(self._folder / f"{n}.csv", t.write_csv()) for n, t in enumerate(tables)]
        self.status = run(self._farm, files, self._folder / "store")
        listed = windtwin("alerts", "--store", self._folder / "store", "--last", 999, "--json").json
        assert listed["open"] == self.status["alerts"]
        changes = sorted(listed["changes"], key=lambda c: (c["time"], c["turbine"], c["number"]))
        news, self._seen = changes[self._seen :], len(changes)
        assert all(change["action"] for change in news if change["state"] == "firing")
        return news


@pytest.fixture
def twin(tmp_path):
    return Twin(tmp_path)


def scada(turbine, begin, windows=1, wind=9.0):
    times = T0 + begin + WINDOW * np.arange(windows)
    return table(times, turbine, {"wind_speed": np.full(windows, wind)})


def both(begin, **options):
    return scada("A", begin, **options), scada("B", begin)


def gauges(begin, strain):
    return table(T0 + begin + SECOND * np.arange(len(strain["N"])), "A", strain)


def said(news, *keys):
    return [tuple(change[key] for key in ("id", "state", *keys)) for change in news]


def of(news, id_):
    return [change for change in news if change["id"] == id_]


@given(st.lists(st.floats(0, 20), max_size=40), st.floats(0, 0.9))
def test_an_alert_changes_only_when_its_figure_has_crossed_the_whole_band(levels, hysteresis):
    book, changes = {}, []
    for time, level in enumerate(levels):
        verdict = Verdict("id", "kind", level, f"{level}", critical_level=10)
        concerns, news = judge(book, [verdict], time, hysteresis)
        changes += [(state, concern.severity, level) for state, concern in news]
        assert concerns or level <= 1
        assert not concerns or level > 1 - hysteresis
        assert level <= 10 or concerns[0].severity == "critical"
    for (state, severity, _), (next_state, next_severity, level) in pairwise(changes):
        assert (state, severity) != (next_state, next_severity)
        if next_state == "resolved":
            assert level <= 1 - hysteresis
        elif state == "resolved":
            assert level > 1
        else:
            assert level > 10 if next_severity == "critical" else level <= 10 * (1 - hysteresis)


def test_new_figures_alone_are_no_reason_for_a_message():
    book, times = {}, []
    for hour in range(50):
        concerns, news = judge(book, [Verdict("id", "kind", 2, f"{hour}")], hour * HOUR, 0.2)
        times += [hour for _ in news]
        assert (concerns[0].message, concerns[0].since) == (f"{hour}", 0)
    assert times == [0]


@pytest.mark.slow
def test_a_probability_is_seen_coming_then_passes_the_target_and_does_not_flap(twin):
    assert twin.feed(*both(0)) == []
    by_year = twin.status["turbines"]["B"]["welds"]["base"]["annual_pf_by_year"]
    ahead, now = "annual_pf_ahead/B/base", "annual_pf/B/base"

    def at_target(target, window):
        twin.set(target=target)
        return [c for c in twin.feed(*both(window * WINDOW)) if c["id"] in (ahead, now)]

    assert at_target(1.05 * by_year[1], 1) == []
    (warning,) = at_target(0.95 * by_year[1], 2)
    assert (warning["id"], warning["evidence"]["years_ahead"]) == (ahead, 1)
    news = at_target(0.95 * by_year[0], 3)
    assert said(news, "severity") == [(now, "firing", "warning"), (ahead, "resolved", "warning")]
    assert news[0]["evidence"]["annual_pf"] == pytest.approx(by_year[0], rel=0.01)
    assert at_target(1.1 * by_year[0], 4) == []
    assert said(at_target(by_year[0] / 11, 5), "severity") == [(now, "firing", "critical")]
    assert said(at_target(0.9, 6)) == [(now, "resolved")]


@pytest.mark.slow
def test_life_used_faster_than_designed_is_what_was_counted(twin):
    twin.set("life_rate_days: 2, extreme_stress_range_mpa: 9000")
    strain, stress = ring_strain(1, 1200)
    allowed = 2 / 365.25 / 20
    assert reference_damage(stress) < allowed < reference_damage(12 * stress)
    assert twin.feed(gauges(0, strain), *both(0)) == []
    rough = {name: 12 * (values - values.mean()) for name, values in strain.items()}
    twin.feed(gauges(2 * WINDOW, rough), *both(2 * WINDOW))
    (alert,) = (a for a in twin.status["alerts"] if a["id"] == "life_rate/A/base")
    headings = twin.status["turbines"]["A"]["welds"]["base"]["headings"]
    booked = max(heading["measured"] + heading["modelled"] for heading in headings)
    assert alert["evidence"]["damage"] == pytest.approx(booked)
    assert alert["evidence"]["design_damage"] == pytest.approx(allowed)
    assert said(of(twin.feed(*both(3 * DAY)), alert["id"])) == [(alert["id"], "resolved")]


@pytest.mark.slow
def test_a_storm_is_one_alert_that_stays_for_a_week(twin):
    twin.set("silent_hours: 6")
    assert twin.feed(*both(0, wind=33.9)) == []  # The yearly wind of class II is 34 m/s.
    gusts = scada("A", WINDOW, 12).with_columns(wind_speed=np.tile([36.0, 30.0], 6))
    (alert,) = twin.feed(gusts)
    assert (alert["id"], alert["severity"]) == ("extreme_load/A", "warning")
    assert alert["evidence"] == {
        "quantity": "wind_speed_m_s",
        "place": None,
        "value": 36,
        "threshold": 34,
        "window": iso(T0 + WINDOW),
    }
    assert twin.feed(*both(7 * DAY)) == []
    assert said(twin.feed(*both(8 * DAY))) == [("extreme_load/A", "resolved")]


def test_a_turbine_may_have_its_own_thresholds(twin):
    own = FARM.replace("  - id: B", "  - id: B\n    alerts: {extreme_wind_speed_m_s: 7}")
    twin.set("extreme_wind_speed_m_s: 8.5", farm=own)
    assert said(twin.feed(*both(0)), "severity") == [
        ("extreme_load/A", "firing", "warning"),
        ("extreme_load/B", "firing", "critical"),
    ]


def test_an_extreme_stress_names_its_weld(twin):
    swing = 650 * np.sin(2 * np.pi * np.arange(600) / 4)
    strain = {"N": swing, "S": -swing, "E": 0 * swing, "W": 0 * swing}
    (alert,) = of(twin.feed(gauges(0, strain)), "extreme_load/A")
    assert alert["evidence"]["place"] == "base"
    assert alert["evidence"]["value"] == pytest.approx(2 * 650 * 0.21)


@pytest.mark.parametrize(("fault", "value"), [("stuck", 12.5), ("dropout", np.nan)])
@pytest.mark.slow
def test_a_failed_gauge_is_named_until_it_has_worked_for_a_while(twin, fault, value):
    twin.set("sensor_hold_hours: 0.3, extreme_stress_range_mpa: 9000, silent_hours: 9")
    strain = ring_strain(2, 4800)[0]
    strain["E"][600:2400] = value
    (alert,) = twin.feed(gauges(0, {name: values[:2400] for name, values in strain.items()}))
    assert (alert["id"], alert["evidence"]["fault"]) == ("sensor_fault/A/E", fault)
    assert alert["evidence"]["first_seen"] == iso(T0 + 600 * SECOND)
    assert twin.status["turbines"]["A"]["sensors"]["E"]["fault"] == fault
    news = twin.feed(gauges(4 * WINDOW, {name: values[2400:] for name, values in strain.items()}))
    assert said(news, "time") == [("sensor_fault/A/E", "resolved", iso(T0 + 6 * WINDOW))]


@pytest.mark.slow
def test_a_turbine_is_silent_only_while_the_others_go_on(twin):
    twin.set("silent_hours: 6")
    assert twin.feed(*both(0)) == []
    assert twin.feed(scada("A", 5 * HOUR)) == []
    (alert,) = twin.feed(scada("A", 7 * HOUR))
    assert (alert["id"], alert["evidence"]["data_until"]) == ("silent/B", iso(T0 + WINDOW))
    assert twin.feed(scada("A", 8 * HOUR)) == []
    assert said(twin.feed(scada("B", 8 * HOUR))) == [("silent/B", "resolved")]


def test_a_threshold_that_makes_no_sense_is_refused(tmp_path):
    farm = write(tmp_path / "farm.yaml", FARM + "alerts: {silent_hour: 3}\n")
    outcome = windtwin("run", farm, farm, "--store", tmp_path / "store")
    assert outcome.code == 1
    assert "silent_hours" in outcome.err
