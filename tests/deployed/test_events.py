"""Inspections, and responses to alerts, on Kafka."""

import json

from deployed.servers import wait_for
from page.conftest import chromium, visit  # noqa: F401
from page.inspecting import ALERT, assert_both_stand, inspect_and_acknowledge
from services.test_events import CLEAN, EVENTS, FARM, SCADA, verdicts, welds
from support import run, write


def acknowledged(status):
    return [alert["id"] for alert in status["alerts"] if alert.get("acknowledged")]


def test_what_the_page_has_entered_outlives_a_kill_of_every_service(deploy, tmp_path, visit):  # noqa: F811
    with deploy(write(tmp_path / "farm.yaml", FARM)) as stack:
        *_, dashboard = stack.start()
        stack.send(write(tmp_path / "scada.csv", SCADA))
        stack.settle()
        tab = visit(f"http://127.0.0.1:{dashboard.port}/")
        life = inspect_and_acknowledge(tab)
        tab.page.close()
        stack.__exit__()
        stack.replicas.clear()
        *_, dashboard = stack.start()
        stack.settle()
        tab = visit(f"http://127.0.0.1:{dashboard.port}/")
        assert_both_stand(tab, life)
        tab.page.close()


def test_events_after_a_backup_come_back_with_a_restore_and_outlive_a_reassessment(
    deploy, tmp_path
):
    files = write(tmp_path / "scada.csv", SCADA), write(tmp_path / "events.csv", EVENTS)
    with deploy(farm := write(tmp_path / "farm.yaml", FARM)) as stack:
        stack.start()
        stack.send(files[0])
        stack.settle()
        assert stack.windtwin("backup", tmp_path / "backup").code == 0
        assert stack.windtwin("acknowledge", ALERT).code == 0
        stack.publish("events", CLEAN | {"date": "2007-01-01"}, CLEAN | {"weld": "top"})
        status, events = stack.settle(), stack.windtwin("events", "--json").json
        assert (len(events["events"]), acknowledged(status)) == (1, [ALERT])
        assert "set_aside/A" in {alert["id"] for alert in status["alerts"]}

        stack.stop()
        assert stack.windtwin("restore", farm, tmp_path / "backup", "--replace").code == 0
        stack.start()
        restored = stack.settle()
        assert (welds(restored), acknowledged(restored)) == (welds(status), [ALERT])
        assert stack.windtwin("events", "--json").json == events

        assert stack.windtwin("reassess", farm).code == 0
        again = stack.settle()
        assert (welds(again), acknowledged(again)) == (welds(status), [ALERT])
        withdrawal = {"type": "withdrawal", "turbine": "A", "id": events["events"][0]["id"]}
        stack.publish("events", withdrawal | {"entered_by": "Lee"})
        stack.send(files[1])
        assert verdicts(stack.settle()) == verdicts(run(farm, files, tmp_path / "store"))


def test_a_deployment_without_the_topic_gains_it(deploy, tmp_path):
    with deploy(farm := write(tmp_path / "farm.yaml", FARM)) as stack:
        stack.start()
        stack.send(write(tmp_path / "scada.csv", SCADA))
        before = stack.settle()
        stack.stop()
        with stack.servers.redis.client() as redis:
            record = json.loads(redis.hget(f"{stack.prefix}:deployment", "record"))
            del record["layout"]["events"]
            redis.hset(f"{stack.prefix}:deployment", "record", json.dumps(record))
            assert redis.delete(f"{stack.prefix}:ingest:events:0") == 1
        assert stack.windtwin("backup", tmp_path / "backup").code == 0
        stack.publish("events", CLEAN)
        stack.start()
        wait_for(lambda: "findings" in welds(stack.settle())["A"], "the event")
        assert verdicts(before)["A"][1] > 3 * verdicts(stack.settle())["A"][1]
        stack.stop()
        restored = stack.windtwin("restore", farm, tmp_path / "backup", "--replace", "--json")
        assert restored.json["replays_log"]
