"""What each version stored must open whole and go on. The files in tests/formats are never remade.

They hold 850 s of STRAIN at turbine A, a SCADA row for each turbine, a wave row and a rejection.
From version 2 gauge E has taken a new zero, B's SCADA is fast, and B has a logged stop.
From version 3 B also has three earlier days of SCADA, and so a record of its climate.
Version 4 has its states in pages.
"""

import base64
import json
import lzma
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from support import T0, by_heading, reference_damage, ring_strain, run, table, windtwin, write
from windtwin_services.runtime.deployed import restoring

FORMATS = Path(__file__).parents[1] / "formats"
STRAIN, STRESS = ring_strain(3, 6000)


every_version = pytest.mark.parametrize("stored", sorted(FORMATS.iterdir()), ids=lambda p: p.name)


@pytest.fixture
def stored():
    return FORMATS / "1"


@pytest.fixture
def store(stored, tmp_path):
    database = lzma.decompress((stored / "windtwin.sqlite.xz").read_bytes())
    return write(tmp_path / "store/windtwin.sqlite", database).parent


@pytest.fixture
def later(stored, tmp_path):
    strain = STRAIN | {"E": STRAIN["E"] + 400 * (stored.name != "1")}
    rows = table(T0 + 200_000 * np.arange(6000), "A", strain)[4000:]
    return write(tmp_path / "later.csv", rows.write_csv())


def holds(found, stored):
    """Later releases may add keys."""
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


def assert_went_on(status, stored):
    expected = pytest.approx(reference_damage(STRESS), rel=1e-9)
    assert by_heading(status, "A", "base", "measured")[0] == expected
    windows = [2, 1 if stored.name < "3" else 1 + 3 * 144]
    assert [turbine["windows"] for turbine in status["turbines"].values()] == windows
    assert status["turbines"]["A"]["parameters"]["soil_stiffness"]["estimated"]
    assert status["rejected"] == 1


@every_version
def test_a_store_goes_on(stored, store, later):
    found = windtwin("status", "--store", store, "--json").json
    assert holds(found, json.loads((stored / "status.json").read_text()))
    assert_went_on(run(stored / "farm.yaml", [later], store), stored)


@every_version
def test_a_store_gets_the_permissible_life_with_no_new_data(stored, store):
    assert "an earlier release assessed it" in " ".join(
        windtwin("status", "--store", store).out.split()
    )
    before, after = (
        json.loads((stored / "status.json").read_text()),
        run(stored / "farm.yaml", [], store),
    )
    assert after["as_of"] == before["as_of"]
    for id_, turbine in after["turbines"].items():
        assert turbine["permissible_life"]["governed_by"] == "target"
        for name in turbine["welds"]:
            assert by_heading(after, id_, name, "measured") == by_heading(
                before, id_, name, "measured"
            )


def test_an_upgrade_keeps_what_the_filter_knew_and_old_windows_can_be_read(stored, store, tmp_path):
    (first, _) = windtwin("windows", "--store", store, "--turbine", "A", "--json").json["windows"]
    assert first["operation"] is None
    assert first["welds"]["base"]["measured"]["seconds"] == 600
    scada = write(tmp_path / "scada.csv", "time,turbine,wind_speed\n2026-03-01T00:10Z,A,9\n")
    before = json.loads((stored / "status.json").read_text())["turbines"]["A"]["parameters"]
    after = run(stored / "farm.yaml", [scada], store)["turbines"]["A"]["parameters"]
    for name, interval in before.items():
        assert after[name] == pytest.approx(interval, rel=1e-3)


def test_alerts_that_were_open_before_an_upgrade_go_on_and_can_end(stored, store, later, tmp_path):
    def listed():
        return windtwin("alerts", "--store", store, "--last", 99, "--json").json

    before = listed()
    ids = [alert["id"] for alert in before["open"]]
    assert len(ids) == 4
    assert [alert["id"] for alert in run(stored / "farm.yaml", [later], store)["alerts"]] == ids
    lax = write(tmp_path / "farm.yaml", (stored / "farm.yaml").read_text().replace("1e-6", "0.5"))
    assert run(lax, [later], store)["alerts"] == []
    changes = listed()["changes"]
    assert sorted(change["id"] for change in changes if change["state"] == "resolved") == ids
    assert all(change in changes for change in before["changes"])


@every_version
def test_redis_keys_go_on(deploy, stored, store, later):
    stack = deploy(stored / "farm.yaml")
    # These keys are of a deployment that has published nothing since, as a restore would.
    with patch.object(restoring, "correct", return_value=[]):
        assert stack.windtwin("restore", stack.farm, store).code == 0
    keys = json.loads(lzma.decompress((stored / "redis.json.xz").read_bytes()))
    with stack.servers.redis.client() as client:
        # Only the ids of the topics and of the history are today's.
        today = json.loads(client.hget(f"{stack.prefix}:deployment", "record"))
        record = json.loads(keys["deployment"]["record"]) | {"id": today["id"]}
        for name, topic in record["layout"].items():
            topic["id"] = today["layout"][name]["id"]
        keys["deployment"]["record"] = json.dumps(record)
        client.delete(*client.keys(f"{stack.prefix}:*"))
        for key, fields in keys.items():
            states = {n: base64.b64decode(v) for n, v in fields.items() if n.startswith("state:")}
            client.hset(f"{stack.prefix}:{key}", mapping=fields | states)
    stack.start()
    stack.send(later)
    assert_went_on(stack.settle(), stored)
