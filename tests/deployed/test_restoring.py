"""A restore is all or nothing, and subscribers need no word of it."""

import json
import os
from unittest.mock import patch

import pytest

from deployed.subscriber import assert_level, kill_at, open_alerts
from support import FARM, T0, run, start_windtwin, write
from windtwin.core.time import WINDOW, iso

LIMITS = "target_annual_pf: 0.5\nalerts: {extreme_hold_hours: 1, silent_hours: 8000}\n"


@pytest.fixture
def stack(deploy, tmp_path):
    return deploy(write(tmp_path / "farm.yaml", FARM + LIMITS))


def blow(stack, window, **winds):
    """From 34 m/s on, it raises an alert that lasts an hour."""
    for turbine, wind in winds.items():
        row = {"time": iso(T0 + window * WINDOW), "turbine": turbine, "wind_speed": wind}
        stack.publish("scada", row, key=turbine)


def ids(status):
    return [alert["id"] for alert in status["alerts"]]


def test_subscribers_stay_level_through_restores_that_are_killed_or_lack_a_database(
    stack, tmp_path
):
    stack.start()
    blow(stack, 0, A=36, B=9)
    backed_up = stack.settle()
    backup = tmp_path / "backup"
    assert stack.windtwin("backup", backup).code == 0
    blow(stack, 12, A=9, B=36)
    later = stack.settle()
    assert (ids(backed_up), ids(later)) == (["extreme_load/A"], ["extreme_load/B"])
    with patch.dict(os.environ, stack.environment):
        follower = start_windtwin("alerts", "--follow", "--json")
    try:
        assert "Following" in follower.stderr.readline()
        restore = "restore", stack.farm, backup, "--replace"
        for step, shown in (("written", later), ("committed", backed_up)):
            stack.stop()
            kill_at(stack, step, *restore)
            assert stack.windtwin("status", "--json").json == shown
            assert "is being installed" in stack.windtwin("backup", tmp_path / "no").err
            stack.start()
            assert stack.settle() == later
            assert_level(stack, later)

        stack.stop()
        stack.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        with stack.servers.redis.client() as client:
            client.delete(*client.keys(f"{stack.prefix}:*"))
        assert stack.windtwin(*restore[:-1]).code == 0
        assert_level(stack, backed_up)
        stack.start()
        blow(stack, 13, A=45)
        status = stack.settle()
        assert_level(stack, status)
        told = stack.messages("alerts")
        followed = [json.loads(follower.stdout.readline())]
        while followed[-1] != told[-1]:
            followed.append(json.loads(follower.stdout.readline()))
        assert sorted(open_alerts(followed)) == ids(status) == ["extreme_load/A", "extreme_load/B"]
    finally:
        follower.kill()
        follower.communicate()
    assert stack.sql("SELECT count(*) FROM alerts") == [(len(told),)]
    assert status["rejected"] == 0


def test_a_store_that_went_on_elsewhere_and_new_topics_leave_no_subscriber_behind(
    deploy, stack, tmp_path
):
    stack.start()
    blow(stack, 0, A=9, B=9)
    stack.settle()
    backup = tmp_path / "backup"
    assert stack.windtwin("backup", backup).code == 0
    blow(stack, 1, A=36, B=36)
    stack.settle()
    assert stack.windtwin("backup", tmp_path / "later").code == 0
    stack.stop()

    gale = write(tmp_path / "gale.csv", f"time,turbine,wind_speed\n{iso(T0 + WINDOW)},A,45\n")
    assert run(stack.farm, [gale], backup)["alerts"][0]["severity"] == "critical"
    assert stack.windtwin("restore", stack.farm, backup, "--replace").code == 0
    assert_level(stack, status := stack.windtwin("status", "--json").json)
    assert ids(status) == ["extreme_load/A"]

    other = deploy(stack.farm)  # As if every server were lost.
    assert other.windtwin("restore", other.farm, tmp_path / "later").code == 0
    assert_level(other, other.windtwin("status", "--json").json)
    for topic in ("alerts", "reliability"):
        seen = max(message["number"] for message in stack.messages(topic))
        assert min(message["number"] for message in other.messages(topic)) > seen
