"""No clock, record, client or reader stops `windtwin serve`, or makes its receipts untrue."""

import json
import socket
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

import failing
from deployed.servers import wait_for
from served import Served
from support import FARM, T0, ring_strain, windtwin, write
from windtwin.core.time import DAY, SECOND, WINDOW, iso, now, window_of
from windtwin_services.cli.app import main
from windtwin_services.runtime import intake, web

pytestmark = pytest.mark.slow

FUTURE = T0 + 19 * 365 * DAY


def row(turbine, time, wind=9):
    return {"time": iso(time), "turbine": turbine, "wind_speed": wind}


def block(time, seed=1):
    channels = {name: values.tolist() for name, values in ring_strain(seed, 600)[0].items()}
    return {"time": iso(time), "turbine": "A", "rate_hz": 10, "channels": channels}


def fate(twin, stream, *messages):
    receipt = twin.client.post(f"/api/ingest/{stream}", json=messages).json()
    return {kind: count for kind, count in receipt["rows"].items() if count}


def windows(status):
    return {id_: turbine["windows"] for id_, turbine in status["turbines"].items()}


def set_aside(store, *arguments):
    return windtwin("set-aside", *arguments, "--store", store, "--json").json


@pytest.fixture
def twin(tmp_path):
    with Served(write(tmp_path / "farm.yaml", FARM), tmp_path / "store") as served:
        yield served


def test_data_from_the_future_is_refused_however_often_it_comes(twin):
    present = window_of(now()) - 3 * WINDOW
    assert fate(twin, "scada", row("A", FUTURE)) == {"rejected": 1}  # Its very first.
    assert fate(twin, "scada", row("A", present), row("B", present)) == {"used": 2}
    for _ in range(2):
        assert fate(twin, "scada", row("B", FUTURE), row("B", FUTURE + WINDOW)) == {"rejected": 2}
        assert fate(twin, "signals", block(FUTURE - 30 * SECOND)) == {"rejected": 600}
        assert fate(twin, "waves", {"time": iso(FUTURE), "hs": 1}) == {"rejected": 1}
    stop = {"time": iso(present), "turbine": "B", "stopped_s": 300 * 86_400}
    assert fate(twin, "scada", stop) == {"rejected": 1}
    assert fate(twin, "scada", row("B", present + WINDOW)) == {"used": 1}
    status = twin.status_when(lambda status: windows(status) == {"A": 1, "B": 2})
    assert status["as_of"] == iso(present + 2 * WINDOW)


def test_a_receipt_tells_of_a_leap_and_of_a_step_back(twin):
    assert fate(twin, "scada", *(row(t, T0 + n * WINDOW) for n in (0, 1) for t in "AB")) == {
        "used": 4
    }
    answer = twin.client.post("/api/ingest/scada", json=row("B", T0 + 30 * DAY))
    assert (answer.status_code, answer.json()["rows"]["used"]) == (422, 0)
    assert "far ahead" in answer.json()["rejections"][0]["reason"]
    assert fate(twin, "scada", row("B", T0 + 2 * WINDOW)) == {"used": 1}
    assert fate(twin, "signals", block(T0)) == {"used": 600}
    assert fate(twin, "signals", block(T0)) == {"duplicate": 600}
    assert fate(twin, "signals", block(T0 + 30 * SECOND, seed=2)) == {"used": 300, "rejected": 300}
    status = twin.status_when(lambda status: windows(status) == {"A": 2, "B": 3})
    assert (status["as_of"], status["rejected"]) == (iso(T0 + 3 * WINDOW), 301)


def peak_mb(process):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def test_a_block_of_wrong_values_is_refused_cheaply(twin):
    before, head = peak_mb(twin.process), {"time": iso(T0), "turbine": "A", "rate_hz": 50}
    wrong = [{"channels": {"N": [v] * (3_900_000 // len(f"{v!r},"))}} for v in ("1", "", [], True)]
    wrong.append({"channels": {str(n): "" for n in range(300_000)}})
    wrong.append({"channels": {"N": [1]}, "offsets_us": [-1] * 1_300_000})
    for fields in wrong:
        body = json.dumps(head | fields, separators=(",", ":"))
        for content in (body, f"[{body}]"):
            assert twin.client.post("/api/ingest/signals", content=content).status_code == 422
    assert peak_mb(twin.process) - before < 256  # The manifests allow 1 GiB in all.


def test_clients_that_stall_hold_up_no_other(twin):
    start = b"POST /api/ingest/scada HTTP/1.1\r\nHost: x\r\nContent-Length: 200000\r\n\r\n"
    with ExitStack() as stack:
        for sent in [start + b"[", start + b" " * 100_000, start[:20]] * 70:
            address = "127.0.0.1", twin.client.base_url.port
            stack.enter_context(socket.create_connection(address, 30)).sendall(sent)
        answer = twin.client.post("/api/ingest/scada", json=row("B", T0), timeout=20)
        assert answer.json()["rows"]["used"] == 1


def impatient():
    intake._LONGEST_PAUSE_S = web._HEAD_WITHIN_S = 0.5
    main()


def test_a_client_that_stalls_is_sent_away(tmp_path):
    head = b"POST /api/ingest/scada HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\n"
    with Served(write(tmp_path / "farm.yaml", FARM), tmp_path / "store", impatient) as twin:
        for sent, answer in {head + b"[": b"HTTP/1.1 408", head[:20]: b"", b"": b""}.items():
            with socket.create_connection(("127.0.0.1", twin.client.base_url.port), 30) as link:
                link.sendall(sent)
                assert link.makefile("rb").read()[:12] == answer


def test_a_long_query_stops_nothing_and_a_writer_only_delays(twin, tmp_path):
    file = tmp_path / "store/windtwin.sqlite"
    assert fate(twin, "scada", row("B", T0)) == {"used": 1}
    with closing(sqlite3.connect(f"file:{file}?mode=ro", uri=True)) as reader:
        reader.execute("BEGIN")
        seen = reader.execute("SELECT count(*) FROM windows").fetchall()
        answer = twin.client.post("/api/ingest/scada", json=row("B", T0 + WINDOW), timeout=20)
        assert answer.json()["rows"]["used"] == 1
        twin.status_when(lambda status: windows(status)["B"] == 2)
        assert reader.execute("SELECT count(*) FROM windows").fetchall() == seen
        assert windtwin("backup", tmp_path / "copy", "--store", file.parent).code == 0
    assert windows(windtwin("status", "--store", tmp_path / "copy", "--json").json)["B"] == 2
    with closing(sqlite3.connect(file, timeout=30)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        wait_for(lambda: "Another program" in twin.client.get("/readyz").text, "the obstacle")
    assert fate(twin, "scada", row("B", T0 + 2 * WINDOW)) == {"used": 1}
    twin.process.terminate()
    assert twin.process.wait(30) == 0
    assert sorted(path.name for path in file.parent.iterdir()) == ["windtwin.lock", file.name]


def test_a_record_that_a_stage_fails_on_is_set_aside_until_it_is_retried(tmp_path):
    farm, store = write(tmp_path / "farm.yaml", FARM + "  - id: C\n"), tmp_path / "store"
    bugs = write(tmp_path / "bugs", "")
    winds = [9, failing.WINDS["damage"], 10, failing.WINDS["assimilation"], 11]
    rows = [
        row(t, T0 + n * WINDOW, w if t == "B" else 9) for n, w in enumerate(winds) for t in "ABC"
    ]

    def alerts(status):
        return [alert["turbine"] for alert in status["alerts"] if alert["kind"] == "set_aside"]

    def waiting():
        listed = set_aside(store, "list")["records"]
        return sorted((r["turbine"], r["stage"]) for r in listed if r["state"] == "waiting")

    def changes():
        listed = twin.get("/api/alerts").json()["changes"]
        return sorted((c["turbine"], c["state"]) for c in listed if c["kind"] == "set_aside")

    with Served(farm, store, failing.main, BUGS=str(bugs)) as twin:
        assert fate(twin, "scada", *rows) == {"used": 14, "rejected": 1}
        status = twin.status_when(lambda status: windows(status) == {"A": 5, "B": 3})
        assert alerts(status) == ["B", "C"]
        wait_for(lambda: changes() == [("B", "firing"), ("C", "firing")], "the alerts")
        assert 'windtwin_records_set_aside{stage="damage"} 1.0' in twin.get("/metrics").text
        assert "ZeroDivisionError" in twin.log()
        assert "Records are set aside" in twin.get("/api/report").text
    expected = [("B", "assimilation"), ("B", "damage"), ("C", "reliability")]
    assert waiting() == expected
    with Served(farm, store, failing.main, BUGS=str(bugs)) as twin:
        assert set_aside(store, "retry", "--turbine", "B")["records"] == 2
        wait_for(lambda: "a bug" in twin.log(), "the retry to fail")
        wait_for(lambda: waiting() == expected, "them to come back")
        bugs.unlink()
        set_aside(store, "retry", "--all")
        status = twin.status_when(lambda status: windows(status) == dict.fromkeys("ABC", 5))
        assert (alerts(status), status["rejected"]) == ([], 0)
        wait_for(lambda: ("B", "resolved") in changes(), "the alert to end")
    assert [
        w["wind_speed"]
        for w in windtwin("windows", "--turbine", "B", "--store", store, "--json").json["windows"]
    ] == winds


def test_a_damaged_state_stops_only_its_turbine(tmp_path):
    farm, store = write(tmp_path / "farm.yaml", FARM), tmp_path / "store"
    with Served(farm, store) as twin:
        twin.post("scada", row("A", T0), row("B", T0))
        twin.status_when(lambda status: windows(status) == {"A": 1, "B": 1})
    with closing(sqlite3.connect(store / "windtwin.sqlite")) as file, file:
        file.execute("UPDATE states SET state = substr(state, 1, 40) WHERE key = 'A'")
    with Served(farm, store) as twin:
        sent = row("A", T0 + WINDOW), row("B", T0 + WINDOW)
        assert fate(twin, "scada", *sent) == {"used": 1, "rejected": 1}
        status = twin.status_when(lambda status: windows(status) == {"A": 1, "B": 2})
        (alert,) = (alert for alert in status["alerts"] if alert["kind"] == "set_aside")
        assert "DamageState of A cannot be read" in alert["message"]
