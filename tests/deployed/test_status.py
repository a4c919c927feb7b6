"""`status` asks PostgreSQL directly, and leaves anything unusual to the full reader."""

import json
import os
import subprocess
from urllib.parse import quote

from deployed.servers import PASSWORD
from support import FARM, QUICK_STATUS, SCADA, results, run, write
from windtwin_services import open_store


def test_it_gives_the_runs_status_without_the_slow_libraries(deploy, tmp_path):
    stack = deploy(write(tmp_path / "farm.yaml", FARM + "target_annual_pf: 1.0e-30\n"))
    assert "has no history" in stack.windtwin("status").err
    expected = results(run(stack.farm, [write(tmp_path / "a.csv", SCADA)], tmp_path / "store"))
    assert expected["alerts"]
    assert stack.windtwin("restore", stack.farm, tmp_path / "store").code == 0

    settings = os.environ | stack.environment
    done = subprocess.run([*QUICK_STATUS, "--json"], capture_output=True, env=settings, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads(done.stdout) == expected

    def address_with(password):
        return stack.environment["WINDTWIN_DATABASE"].replace("@", f":{password}@")

    history = open_store(address_with(quote(PASSWORD, safe="")))
    store = open_store(tmp_path / "store")
    assert history.status() == expected
    assert history.welds().equals(store.welds())
    assert history.windows("A").equals(store.windows("A"))
    assert history.history("A").equals(store.history("A"))

    def with_password(text):
        given = {"WINDTWIN_DATABASE": address_with(text), "WINDTWIN_DATABASE_PASSWORD_FILE": ""}
        return stack.windtwin("status", "--json", **given)

    assert with_password(quote(PASSWORD, safe="")).json == expected
    assert with_password(quote(PASSWORD, safe="/")).json == expected
    assert "authentication failed" in with_password("wrong").err
