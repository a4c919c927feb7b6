"""`windtwin --help` and `windtwin status`, each as a process from its start to its end."""

import json
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks.comparison import WINDTWIN, Row, in_turn, output_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

LIMIT_S = 0.5
TURBINES = [f"T{number:02}" for number in range(1, 11)]


def _make_store(folder):
    """Returns the status that the run printed."""
    farm, scada = Path(folder) / "farm.yaml", Path(folder) / "scada.csv"
    entries = {
        "name": "start",
        "site": {"iec_class": "IB", "water_depth_m": 20},
        "defaults": {"model": "nrel-5mw-oc3", "commissioned": "2020-03-01"},
        "turbines": [{"id": id_} for id_ in TURBINES],
    }
    farm.write_text(json.dumps(entries))
    rows = [f"2026-03-01T00:{ten}0:00Z,{id_},{6 + ten}" for ten in range(6) for id_ in TURBINES]
    scada.write_text("\n".join(["time,turbine,wind_speed", *rows, ""]))
    return json.loads(output_of(folder, *WINDTWIN, "run", farm, scada, "--store", folder, "--json"))


def _deploy(folder, servers):
    """The settings of a database that holds the store's history. None without PostgreSQL."""
    import pytest

    from deployed.servers import PASSWORD, Postgres
    from windtwin_services.runtime.deployed.backup import copy_history
    from windtwin_services.runtime.deployed.database import open_database, set_up
    from windtwin_services.runtime.embedded.store import reading
    from windtwin_services.runtime.settings import Settings

    try:
        address = servers.enter_context(Postgres()).url("postgres")
    except pytest.skip.Exception as lack:
        print(f"`status` is not timed on PostgreSQL: {lack}.", file=sys.stderr)
        return None
    engine = open_database(Settings(database=address, database_password=PASSWORD))
    with reading(Path(folder)) as source, engine.begin() as target:
        set_up(target)
        copy_history(source, target)
    engine.dispose()
    return {"WINDTWIN_DATABASE": address, "WINDTWIN_DATABASE_PASSWORD": PASSWORD}


def commands():
    with tempfile.TemporaryDirectory() as folder, ExitStack() as servers:
        expected = _make_store(folder)
        del expected["rows"]
        status = "status", "--store", folder
        words = {"--help": ["--help"], "status": status, "status --json": [*status, "--json"]}
        sides = {name: partial(output_of, folder, *WINDTWIN, *words[name]) for name in words}
        if settings := _deploy(folder, servers):
            sides["deployed"] = partial(output_of, folder, *WINDTWIN, "status", **settings)
        seconds, found = in_turn(sides, rounds=5, clock=time.perf_counter)
    checks = {
        "--help": ("status" in found["--help"], "lists `status`"),
        "status": (all(id_ in found["status"] for id_ in TURBINES), "names all ten turbines"),
        "status --json": (json.loads(found["status --json"]) == expected, "as `run` gave it"),
    }
    for name, (agree, note) in checks.items():
        times = seconds[name], LIMIT_S
        yield Row(f"`windtwin {name}`", "half a second", *times, 1, agree, f"{note}; wall time")
    if settings:
        times, agree = (seconds["deployed"], LIMIT_S), found["deployed"] == found["status"]
        case, note = "`windtwin status` on PostgreSQL", "as from the store; wall time"
        yield Row(case, "half a second", *times, 1, agree, note)
