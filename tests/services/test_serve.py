"""`windtwin serve`: data in over HTTP."""

import json
import socket

import pytest

from served import Served
from support import (
    COMMAND,
    FARM,
    OC3_FILES,
    T0,
    binary_block,
    by_heading,
    reference_damage,
    ring_strain,
    start_windtwin,
    windtwin,
    write,
)
from windtwin.core.time import HOUR, SECOND, iso

pytestmark = pytest.mark.slow


ROW = {"time": iso(T0), "turbine": "B", "wind_speed": 9}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with Served(write(folder / "farm.yaml", FARM), folder / "store") as twin:
        yield twin


def test_sent_files_give_the_results_of_a_run(oc3, oc3_status, tmp_path):
    files = [oc3 / name for name in OC3_FILES]
    with Served(oc3 / "farm.yaml", tmp_path / "store", WINDTWIN_QUIET_SECONDS="2") as twin:
        assert windtwin("send", oc3 / "farm.yaml", *files, "--url", twin.url).code == 0
        windows = {id_: turbine["windows"] for id_, turbine in oc3_status["turbines"].items()}
        status = twin.status_when(
            lambda s: {id_: t["windows"] for id_, t in s["turbines"].items()} == windows
        )
    for id_, turbine in oc3_status["turbines"].items():
        for weld in turbine["welds"]:
            for kind, tolerance in {"measured": 1e-12, "modelled": 0.01}.items():
                expected = pytest.approx(by_heading(oc3_status, id_, weld, kind), tolerance, 0)
                assert by_heading(status, id_, weld, kind) == expected


def test_what_was_acknowledged_survives_a_kill(tmp_path):
    farm, (strain, stress) = write(tmp_path / "farm.yaml", FARM), ring_strain(1, 1200)
    first = {"time": iso(T0), "turbine": "A", "rate_hz": 2}
    first["channels"] = {name: values[:500].tolist() for name, values in strain.items()}
    with Served(farm, tmp_path / "store", WINDTWIN_QUIET_SECONDS="600") as twin:
        assert twin.post("signals", first)["rows"]["used"] == 500
        assert (
            "being served"
            in windtwin("serve", farm, "--store", tmp_path / "store", "--port", 0).err
        )
    with Served(farm, tmp_path / "store", COMMAND) as twin:
        assert twin.post("signals", first)["rows"]["duplicate"] == 500
        header = {"time": iso(T0 + 250 * SECOND), "turbine": "A", "rate_hz": 2}
        rest = binary_block(header, {n: values[500:] for n, values in strain.items()}, "float64")
        assert twin.client.post("/api/ingest/signals", content=rest).json()["rows"]["used"] == 700
        status = twin.status_when(
            lambda s: s["turbines"]["A"]["welds"]["base"]["seconds"].get("measured") == 600
        )
        twin.process.terminate()
        assert twin.process.wait(30) == 0
    expected = pytest.approx(reference_damage(stress), rel=1e-9)
    assert by_heading(status, "A", "base", "measured")[0] == expected


def test_a_receipt_accounts_for_every_row(served):
    receipt = served.post("scada", ROW, ROW | {"turbine": "C"}, ROW, ROW | {"wind_speed": "x"})
    assert receipt["rows"] == {"used": 1, "duplicate": 1, "too_late": 0, "rejected": 2}
    assert [rejection["line"] for rejection in receipt["rejections"]] == [1, 3]
    assert "no turbine 'C'" in receipt["rejections"][0]["reason"]
    assert served.post("waves", {"time": iso(T0), "hs": 1})["rows"]["used"] == 1


@pytest.mark.parametrize("body", [b"", b"{", b"[1]", b"\xff\x00", b"[" * 100_000, b"null"])
def test_a_body_that_is_no_message_is_refused_with_the_reason(served, body):
    response = served.client.post("/api/ingest/scada", content=body)
    assert response.status_code == 422
    assert response.json()["rejections"][0]["reason"]


def test_bodies_past_the_limits_are_refused(served):
    def code(content, **headers):
        return served.client.post("/api/ingest/scada", content=content, headers=headers).status_code

    whole = json.dumps(ROW | {"time": iso(T0 + HOUR)}).encode().ljust(4 * 2**20)
    assert code(whole) == 200
    assert code(whole + b" ") == 413
    assert code(iter([whole, b" "])) == 413  # In chunks, with no stated length.
    assert code(json.dumps([ROW] * 10_001)) == 413
    assert code(json.dumps(ROW), origin="http://localhost") == 403
    with socket.create_connection(("127.0.0.1", served.client.base_url.port), 30) as link:
        link.sendall(
            b"POST /api/ingest/waves HTTP/1.1\r\nHost: x\r\nContent-Length: 9999999999\r\n\r\n"
        )
        assert link.recv(100).startswith(b"HTTP/1.1 413")  # Before any of the body.


def test_files_of_another_farm_are_not_sent(served, oc3):
    outcome = windtwin("send", oc3 / "farm.yaml", oc3 / "scada.csv", "--url", served.url)
    assert outcome.code == 1
    assert "serves the farm 'test'" in outcome.err


def test_any_other_address_than_loopback_needs_a_token(tmp_path, monkeypatch):
    monkeypatch.setenv("WINDTWIN_HOST", "0.0.0.0")
    farm = write(tmp_path / "farm.yaml", FARM)
    for command in (("serve", farm, "--store", tmp_path / "store"), ("demo",)):
        outcome = windtwin(*command)
        assert outcome.code == 1
        assert "Set WINDTWIN_API_TOKEN" in outcome.err


def test_a_token_guards_every_figure_and_a_follower_hears_of_a_silence(tmp_path, monkeypatch):
    farm = write(
        tmp_path / "farm.yaml", FARM + "target_annual_pf: 0.5\nalerts: {silent_hours: 1e-4}"
    )
    with Served(farm, tmp_path / "store", WINDTWIN_API_TOKEN="s3cret") as twin:
        for route, methods in twin.get("/openapi.json").json()["paths"].items():
            for method in methods if route.startswith("/api") else ():
                wrong = twin.client.request(method, route, headers={"Authorization": "Bearer s3"})
                assert (twin.client.request(method, route).status_code, wrong.status_code) == (
                    401,
                ) * 2
        assert "Set WINDTWIN_API_TOKEN" in windtwin("alerts", "--url", twin.url).err
        monkeypatch.setenv("WINDTWIN_API_TOKEN", "s3cret")
        follower = start_windtwin("alerts", "--follow", "--json", "--url", twin.url)
        try:
            assert "Following" in follower.stderr.readline()
            twin.client.headers["Authorization"] = "Bearer s3cret"
            twin.post("scada", *(ROW | {"time": iso(t)} for t in (T0, T0 + HOUR)))
            twin.status_when(lambda status: status["alerts"])
            assert json.loads(follower.stdout.readline())["id"] == "silent/A"
        finally:
            follower.kill()
            follower.communicate()
        assert 'turbine="B"' in twin.get("/metrics").text
        del twin.client.headers["Authorization"]
        assert "turbine=" not in twin.get("/metrics").text
