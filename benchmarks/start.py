"""`windtwin --help` and `windtwin status`, each as a process from its start to its end."""

import json
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.comparison import WINDTWIN, Row, in_turn, output_of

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


def commands():
    with tempfile.TemporaryDirectory() as folder:
        expected = _make_store(folder)
        del expected["rows"]
        status = "status", "--store", folder
        words = {"--help": ["--help"], "status": status, "status --json": [*status, "--json"]}
        sides = {name: partial(output_of, folder, *WINDTWIN, *words[name]) for name in words}
        seconds, found = in_turn(sides, rounds=5, clock=time.perf_counter)
    checks = {
        "--help": ("status" in found["--help"], "lists `status`"),
        "status": (all(id_ in found["status"] for id_ in TURBINES), "names all ten turbines"),
        "status --json": (json.loads(found["status --json"]) == expected, "as `run` gave it"),
    }
    for name, (agree, note) in checks.items():
        times = seconds[name], LIMIT_S
        yield Row(f"`windtwin {name}`", "half a second", *times, 1, agree, f"{note}; wall time")
