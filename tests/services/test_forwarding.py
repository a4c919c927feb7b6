"""Alerts to a real Alertmanager."""

import json
import signal
import time
from contextlib import suppress

import httpx
import pytest

from deployed.servers import Server, wait_for
from served import Served
from support import FARM, program, write
from windtwin.core.time import DAY, HOUR, SECOND, WINDOW, iso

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
            return self.alerts() == []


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
            manager.answers = lambda: True
            manager.start()
            blows("<B>", 4 * HOUR - WINDOW, 45)

            def severities():
                with suppress(httpx.HTTPError):
                    return [alert["labels"]["severity"] for alert in manager.alerts()]

            wait_for(lambda: severities() == ["critical"], "the one alert to turn critical")
            blows("<B>", HOUR, 9)
            wait_for(lambda: severities() == [], "its end")
