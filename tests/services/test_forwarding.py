"""Alerts to a real Alertmanager."""

import json
import signal
import time
import uuid
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial

import httpx
import pytest
from sqlalchemy import delete

from deployed.servers import PASSWORD, Postgres, Redis, Server, free_port, wait_for
from served import Served
from services import test_events
from support import FARM, program, write
from windtwin.core.time import DAY, HOUR, SECOND, WINDOW, iso
from windtwin_services.dashboard import tables
from windtwin_services.runtime import forwarding
from windtwin_services.runtime.deployed.database import open_database, viewing
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings

pytestmark = pytest.mark.slow


LIMITS = "target_annual_pf: 0.5\nalerts: {extreme_hold_hours: 1, silent_hours: 8000}\n"


class Alertmanager(Server):
    hard_signal = signal.SIGKILL

    def prepare(self):
        self.url = f"http://127.0.0.1:{self.port}"
        write(self.folder / "config.yml", "route: {receiver: none}\nreceivers: [{name: none}]\n")

    def command(self):
        options = ["--config.file=config.yml", "--storage.path=data", "--cluster.listen-address="]
        listening = f"--web.listen-address=127.0.0.1:{self.port}"
        return [program("prometheus-alertmanager"), *options, listening]

    def alerts(self):
        return httpx.get(f"{self.url}/api/v2/alerts", trust_env=False).raise_for_status().json()

    def answers(self):
        with suppress(httpx.HTTPError):
            return self.alerts() is not None

    def ids(self):
        return {alert["labels"].get("id") for alert in self.alerts()}


def test_a_live_alert_reaches_alertmanager_and_a_replayed_one_does_not(tmp_path):
    farm = write(tmp_path / "farm.yaml", FARM.replace("id: B", 'id: "<B>"') + LIMITS)
    now = round(time.time()) * SECOND // WINDOW * WINDOW

    def blows(turbine, ago, wind_speed):
        twin.post("scada", {"time": iso(now - ago), "turbine": turbine, "wind_speed": wind_speed})

    def forwarding_is(up):
        return f'windtwin_forwarding_up{{service="serve"}} {up:.1f}' in twin.get("/metrics").text

    with Alertmanager() as manager:
        settings = {"WINDTWIN_ALERTMANAGER": manager.url, "WINDTWIN_FORWARD_SECONDS": "0.1"}
        with Served(farm, tmp_path / "store", **settings) as twin:
            manager.stop()
            blows("<B>", 5 * DAY, 36)
            twin.status_when(lambda status: status["alerts"])
            wait_for(lambda: forwarding_is(0), "the outage to show")
            manager.start()
            wait_for(lambda: forwarding_is(1), "a whole round")
            assert manager.alerts() == []

            blows("<B>", 4 * HOUR, 37)
            (alert,) = wait_for(manager.alerts, "the alert")
            assert alert["labels"] == {
                "alertname": "extreme_load",
                "id": "extreme_load/<B>",
                "turbine": "<B>",
                "severity": "warning",
                "farm": "test",
                "source": "windtwin",
            }
            assert json.loads(alert["annotations"]["evidence"])["value"] == 37
            assert "flanges" in alert["annotations"]["action"]

            manager.stop(hard=True)  # It forgets its alerts.
            manager.start()
            blows("<B>", 4 * HOUR - WINDOW, 45)

            def severities():
                with suppress(httpx.HTTPError):
                    return [alert["labels"]["severity"] for alert in manager.alerts()]

            wait_for(lambda: severities() == ["critical"], "the one alert to turn critical")
            blows("<B>", HOUR, 9)
            wait_for(lambda: severities() == [], "its end")


@pytest.fixture(scope="module")
def manager():
    with Alertmanager() as running:
        yield running


class Rounds(Monitor):
    def __init__(self):
        super().__init__("serve", ())
        self.outcomes = []

    def forwarded(self, *, succeeded):
        self.outcomes.append(succeeded)

    def whole(self):
        """Whether a round that began after this call succeeded."""
        begun = len(self.outcomes)
        wait_for(lambda: len(self.outcomes) > begun + 1, "a round", 10)
        return self.outcomes[-1]


class Twin:
    """A history whose assessments the test writes, and the forwarding of its alerts."""

    def __init__(self, manager, writing, view, **settings):
        self.farm, self._writing, self._view = uuid.uuid4().hex, writing, view
        self._manager = manager
        self._settings = Settings(alertmanager=manager.url, forward_seconds=0.1, **settings)

    def has(self, ages, *ids, since="2026-01-01T00:00:00Z"):
        """The farm's turbines with their figures' age in hours, and alerts as KIND/TURBINE."""
        record = {"simulated": False, "target_annual_pf": 1e-4, "turbines": list(ages)}
        texts = {"severity": "critical", "message": "It \udcff.", "action": "Look.", "evidence": {}}
        rows = []
        for name in {*ages, *(id_.split("/")[1] for id_ in ids)}:
            age = ages.get(name)
            as_of = None if age is None else iso(round(time.time()) * SECOND - age * HOUR)
            own = [{"id": i, "kind": i.split("/")[0]} for i in ids if i.endswith(f"/{name}")]
            alerts = [alert | texts | {"since": since} for alert in own]
            document = {"turbine": name, "as_of": as_of, "alerts": alerts}
            rows.append({"turbine": name, "document": json.dumps(document)})
        with self._writing() as connection:
            tables.migrate(connection)
            farm = {"name": self.farm, "document": json.dumps(record), "deployment": None}
            tables.upsert(connection, tables.farms, [farm])
            connection.execute(delete(tables.latest))
            tables.upsert(connection, tables.latest, rows)
            connection.commit()

    @contextmanager
    def running(self):
        rounds = Rounds()
        with forwarding.forwarding(self._settings, self._view, rounds):
            yield rounds

    def forwarded(self):
        """The ids that Alertmanager has once a newly started twin has done a round."""
        with self.running() as rounds:
            assert rounds.whole()
        return {a["labels"]["id"] for a in self.held()}

    def held(self):
        return [a for a in self._manager.alerts() if a["labels"]["farm"] == self.farm]


@pytest.fixture
def twin(manager, tmp_path):
    return Twin(manager, partial(store.writing, tmp_path), partial(store.reading, tmp_path))


@pytest.fixture
def redis():
    with Redis() as running:
        yield running


@pytest.fixture
def deployed_twin(manager, redis):
    with Postgres() as postgres:
        addresses = {"database": postgres.url("postgres"), "database_password": PASSWORD}
        addresses |= {"redis": f"redis://127.0.0.1:{redis.port}", "redis_password": PASSWORD}
        engine = open_database(Settings(**addresses))
        yield Twin(manager, engine.connect, partial(viewing, engine), **addresses)
        engine.dispose()


@pytest.mark.parametrize("ahead_s", [0.02, 600, -600, -8 * 86_400])
def test_an_alert_starts_and_ends_whatever_our_clock_says(twin, monkeypatch, ahead_s):
    class Clock(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(seconds=ahead_s)

    monkeypatch.setattr(forwarding, "datetime", Clock)
    for _ in range(2):
        twin.has({"A": 1}, "extreme_load/A")
        assert twin.forwarded() == {"extreme_load/A"}
        age = datetime.now(UTC) - datetime.fromisoformat(twin.held()[0]["startsAt"])
        assert 0 <= age.total_seconds() < 60
        twin.has({"A": 1})
        assert twin.forwarded() == set()


@pytest.mark.parametrize("runtime", ["twin", "deployed_twin"])
def test_old_alerts_that_were_forwarded_outlive_a_restart_of_both_sides(request, manager, runtime):
    twin, both = request.getfixturevalue(runtime), ("stiffness_loss/A", "stiffness_loss/B")
    twin.has({"A": 1, "B": 100}, *both)
    assert twin.forwarded() == {"stiffness_loss/A"}
    twin.has({"A": 100, "B": 100}, *both)
    manager.stop(hard=True)
    manager.start()
    assert twin.forwarded() == {"stiffness_loss/A"}

    manager.stop(hard=True)
    twin.has({"A": 100, "B": 100}, *both, since="2019-01-01T00:00:00Z")
    manager.start()
    assert twin.forwarded() == set(), "a replay raised an earlier alert of the same id"


def test_an_alert_that_a_restore_withdraws_is_due_when_the_replay_raises_it_again(twin):
    since = iso(round(time.time()) * SECOND - 110 * HOUR)
    twin.has({"A": 1}, "stiffness_loss/A", since=since)
    assert twin.forwarded() == {"stiffness_loss/A"}
    twin.has({"A": 200})
    assert twin.forwarded() == set()
    twin.has({"A": 100}, "stiffness_loss/A", since=since)
    assert twin.forwarded() == {"stiffness_loss/A"}


def test_an_alert_that_grows_old_while_alertmanager_is_down_still_arrives(twin, manager):
    twin.has({"A": 1}, "stiffness_loss/A")
    manager.stop(hard=True)
    try:
        with twin.running() as rounds:
            assert not rounds.whole()
    finally:
        manager.start()
    twin.has({"A": 100}, "stiffness_loss/A")
    assert twin.forwarded() == {"stiffness_loss/A"}


def test_forwarding_goes_on_while_redis_is_down(deployed_twin, manager, redis, caplog):
    redis.stop(hard=True)
    deployed_twin.has({"A": 1}, "stiffness_loss/A")
    with deployed_twin.running() as rounds:
        assert rounds.whole()
        deployed_twin.has({"A": 100}, "stiffness_loss/A")
        manager.stop(hard=True)
        manager.start()
        assert rounds.whole()
    assert manager.ids() == {"stiffness_loss/A"}
    assert caplog.text.count("cannot be kept") == 1


@pytest.mark.parametrize("start", ["0000-01-01T00:00:00Z", "2999-01-01T00:00:00Z"])
def test_an_odd_alert_in_alertmanager_is_ended_and_stops_no_other(twin, manager, start):
    labels = {"alertname": "stray", "source": "windtwin", "farm": twin.farm, "id": "stray"}
    odd = {"labels": labels, "startsAt": start, "endsAt": "3000-01-01T00:00:00Z"}
    httpx.post(f"{manager.url}/api/v2/alerts", json=[odd], trust_env=False).raise_for_status()
    assert "stray" in manager.ids()
    twin.has({"A": 1}, "extreme_load/A")
    assert twin.forwarded() == {"extreme_load/A"}


def test_a_turbine_without_figures_goes_by_the_farms_time(twin):
    alerts = {"extreme_load/A", "silent/new", "silent/unlisted"}
    for age, expected in ((None, set()), (100, set()), (1, alerts)):
        twin.has({"A": age, "new": None}, *alerts)
        assert twin.forwarded() == expected


@pytest.mark.parametrize("age", [None, 10_000])
def test_what_is_set_aside_is_forwarded_however_old_the_figures(twin, age):
    twin.has({"A": age}, "set_aside/A", "set_aside/unlisted", "extreme_load/A")
    assert twin.forwarded() == {"set_aside/A", "set_aside/unlisted"}


def test_no_proxy_holds_even_beside_a_proxy_that_httpx_cannot_use(twin, monkeypatch):
    monkeypatch.setenv("all_proxy", f"socks4://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "kafka,127.0.0.1,,")
    twin.has({"A": 1}, "extreme_load/A")
    with twin.running() as rounds:
        assert rounds.whole()


def test_a_crack_pages_however_old_the_data_and_a_silence_holds_until_it_has_grown(tmp_path):
    crack = test_events.CLEAN | {"crack_depth_mm": 2}
    silence = {"id": "crack/A/base", "kind": "silence", "entered_by": "Lee", "comment": "Booked"}
    silence["until"] = test_events.in_days(30)

    def becomes(state):
        def states():
            return [(alert["labels"]["id"], alert["status"]["state"]) for alert in manager.alerts()]

        wait_for(lambda: states() == [(silence["id"], state)], f"the alert to be {state}")

    with Alertmanager() as manager:
        settings = {"WINDTWIN_ALERTMANAGER": manager.url, "WINDTWIN_FORWARD_SECONDS": "0.1"}
        with Served(
            write(tmp_path / "farm.yaml", test_events.FARM), tmp_path / "store", **settings
        ) as twin:
            twin.client.post("/api/events", json=crack).raise_for_status()
            becomes("active")
            twin.client.post("/api/alerts/responses", json=silence).raise_for_status()
            becomes("suppressed")
            time.sleep(0.5)
            (held,) = httpx.get(f"{manager.url}/api/v2/silences", trust_env=False).json()
            assert (held["createdBy"], held["comment"]) == ("Lee (through windtwin)", "Booked")
            twin.client.post(
                "/api/events", json=crack | {"date": "2026-06-01", "crack_depth_mm": 4}
            )
            becomes("active")
