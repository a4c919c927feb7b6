"""A subscriber that follows the documented rule stays level with a state that is replaced."""

import json
from dataclasses import replace

import pytest

from support import T0, farm_in
from windtwin.core.messages import Notice, Quiet, Scada
from windtwin.core.time import WINDOW, iso
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability.numbering import carry_on, last_numbers, with_kept_since
from windtwin.twin.reliability.stage import ReliabilityState, step
from windtwin.twin.results import Alert, Assessment
from windtwin.twin.states import decode, encode

FARM = """\
name: test
site: {iec_class: IIB, water_depth_m: 20}
defaults:
  model: nrel-5mw-oc3
  commissioned: 2026-01-01
  welds: {base: {elevation_m: 10, wall_mm: 60}}
alerts: {extreme_wind_speed_m_s: %s}
turbines: [{id: %s}]
"""


class Twin:
    """Of one turbine, whose wind alert is critical from 1.25 times the threshold."""

    def __init__(self, folder, threshold, turbine="A"):
        self.farm, self.turbine = farm_in(folder, FARM % (threshold, turbine)), turbine
        self.earlier, self.state = (DamageState(), AssimilationState()), ReliabilityState()
        self.alerts, self.assessments, self.windows = [], [], 0

    def blow(self, *winds):
        for wind in winds:
            row = Scada(turbine=self.turbine, time=T0 + self.windows * WINDOW, wind_speed=wind)
            batch, self.windows = [row, Quiet(turbine=self.turbine)], self.windows + 1
            windows = damage.step(self.farm, self.turbine, self.earlier[0], batch)
            self.take(assimilation.step(self.farm, self.turbine, self.earlier[1], windows))
        return self

    def take(self, estimates):
        outputs = step(self.farm, self.state, estimates)
        self.alerts += [each for each in outputs if isinstance(each, Alert)]
        self.assessments += [each for each in outputs if isinstance(each, Assessment)]

    def succeed(self, old, **options):
        """Leaves in `alerts` all that a subscriber has then been sent."""
        numbers = {each.turbine: each.number for each in old.assessments}
        news = carry_on(self.state, old.alerts, numbers, **options)
        self.state = decode(ReliabilityState, "test", encode("test", self.state).get)
        self.alerts = [*old.alerts, *news]
        return [(alert.id, alert.state, alert.severity) for alert in news]

    def check_level(self):
        highest, standing = {}, {}
        for alert in self.alerts:
            assert alert.number == highest.get(alert.turbine, 0) + 1
            highest[alert.turbine], standing[alert.id] = alert.number, alert
        firing = {id_: a.severity for id_, a in standing.items() if a.state == "firing"}
        assert firing == {a.id: a.severity for a in self.assessments[-1].alerts}


@pytest.mark.parametrize(
    ("before", "after", "news"),
    [
        (22, 23, []),
        (22, 30, [("resolved", "warning")]),
        (30, 22, [("firing", "warning")]),
        (22, 15, [("firing", "critical")]),
        (15, 22, [("firing", "warning")]),
    ],
)
def test_only_what_differs_is_told_and_later_alerts_follow_on(tmp_path, before, after, news):
    old, new = (Twin(tmp_path, threshold).blow(10, 24) for threshold in (before, after))
    assert new.succeed(old) == [("extreme_load/A", *each) for each in news]
    new.check_level()
    new.blow(45).check_level()
    assert new.alerts[-1].severity == "critical"


def test_a_firing_message_has_the_evidence_and_action_of_the_assessment(tmp_path):
    old, new = Twin(tmp_path, 30).blow(23, 24), Twin(tmp_path, 22).blow(23, 24)
    new.succeed(old)
    (listed,) = new.assessments[-1].alerts
    assert listed.evidence and listed.action
    assert dict(new.alerts[-1]).items() >= dict(listed).items()


def test_an_alert_that_stays_open_keeps_its_since(tmp_path):
    old, new = Twin(tmp_path, 23).blow(22.5, 24), Twin(tmp_path, 22).blow(22.5, 24)
    (told,), latest = old.alerts, json.loads(new.assessments[-1].model_dump_json())
    assert latest["alerts"][0]["since"] != iso(told.since)
    assert new.succeed(old) == []
    assert with_kept_since(new.state, latest)["alerts"][0]["since"] == iso(told.since)
    assert new.blow(10).assessments[-1].alerts[0].since == told.since


def test_a_renamed_turbine_ends_its_alerts_and_goes_on_if_it_comes_back(tmp_path):
    old, new = Twin(tmp_path, 22).blow(24), Twin(tmp_path, 22, "B").blow(24)
    news = [("extreme_load/A", "resolved", "warning"), ("extreme_load/B", "firing", "warning")]
    assert new.succeed(old) == news
    new.check_level()
    assert last_numbers(new.state)["A"] == (old.assessments[-1].number, 2)


def test_a_state_from_before_a_turbines_first_data_goes_on_from_its_numbers(tmp_path):
    old, restored = Twin(tmp_path, 22).blow(10, 24), Twin(tmp_path, 22)
    assert restored.succeed(old) == [("extreme_load/A", "resolved", "warning")]
    assert restored.alerts[-1].time >= old.alerts[-1].time
    restored.blow(10, 24).check_level()
    assert restored.assessments[0].number == old.assessments[-1].number + 1


def test_the_alert_on_records_set_aside_stays_until_a_notice_ends_it(tmp_path):
    old, new = Twin(tmp_path, 22).blow(10), Twin(tmp_path, 22).blow(10)
    old.take([Notice(type="notice", turbine="A", message="A: a record is set aside.")])
    assert new.succeed(old) == []
    new.take([Notice(type="notice", turbine="A")])
    assert [alert.state for alert in new.alerts] == ["firing", "resolved"]
    new.check_level()


@pytest.mark.parametrize("has_words", [True, False])
def test_an_earlier_releases_alert_is_told_in_the_given_words_or_raised_anew(tmp_path, has_words):
    old, new = Twin(tmp_path, 30).blow(24), Twin(tmp_path, 22).blow(24)
    book = new.state.turbines["A"].open
    book["extreme_load/A"] = replace(book["extreme_load/A"], concern=None)
    news = new.succeed(old, listed=new.assessments[-1].alerts * has_words)
    assert news == [("extreme_load/A", "firing", "warning")] * has_words
    new.blow(10).check_level()


def test_an_open_alert_is_told_again_on_request(tmp_path):
    old, new = Twin(tmp_path, 22).blow(24), Twin(tmp_path, 22).blow(24)
    assert new.succeed(old, repeat={"extreme_load/A"}) == [("extreme_load/A", "firing", "warning")]
    new.check_level()
