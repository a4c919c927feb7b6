"""A watched folder and MQTT, to Kafka."""

import json
from functools import partial

from bridging import Mosquitto, running, scada
from deployed.servers import wait_for
from support import SCADA, write
from windtwin_services.bridges.folder import WatchOptions, watch
from windtwin_services.bridges.mqtt import bridge
from windtwin_services.runtime.settings import Settings


def test_both_bridges_publish_rows_and_rejections(stack, tmp_path):
    write(tmp_path / "in/scada.csv", SCADA + "2026-03-14T00:00:00Z,C,9,1,250,100\n")
    with Mosquitto() as broker:
        addresses = {
            "kafka": stack.servers.kafka.address,
            "mqtt": f"mqtt://127.0.0.1:{broker.port}",
        }
        settings, asked = (
            Settings(**addresses, prefix=stack.prefix, partitions=1),
            WatchOptions([tmp_path / "in"], 0.1),
        )
        with running(lambda *hooks: list(watch(settings, stack.farm, asked, *hooks))):
            wait_for(lambda: any(tmp_path.glob("in/.windtwin-sent-*.json")), "the state")
        with running(partial(bridge, settings, stack.farm, url=None, root="x")) as notes:
            notes.wait("Subscribed")
            broker.publish("x/scada", b"{", scada(50))
            wait_for(lambda: stack.ends("scada")["scada", 0] >= 4, "the row")
    speeds = [json.loads(body)["wind_speed"] for body in stack.read("scada")]
    assert speeds == [8.5, 12.25, 15.5, 8.5]
    assert [r["origin"] for r in stack.messages("rejected")] == [
        f"{tmp_path}/in/scada.csv",
        "x/scada",
    ]
