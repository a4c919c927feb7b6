"""Small farms, signals and references that several tests share."""

import io
import json
import os
import shutil
import struct
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
import rainflow

from windtwin.core.time import from_datetime
from windtwin.io.farm_file.loading import load_farm
from windtwin_services.cli.app import main

OC3_FILES = ("scada.csv", "waves.csv", "signals-T01.csv", "signals-T02.csv")
T0 = from_datetime(datetime(2026, 3, 1, tzinfo=UTC))
GAUGES = {"N": 0, "E": 90, "S": 180, "W": 270}
COMMAND = [sys.executable, "-c", "from windtwin_services.cli.app import main; main()"]

FARM = """\
name: test
site: {iec_class: IIB, water_depth_m: 20}
defaults:
  model: nrel-5mw-oc3
  commissioned: 2024-01-01
  welds:
    base: {elevation_m: 10, wall_mm: 25}
    mud: {elevation_m: -20, curve: dnv-2016/D/cathodic}
turbines:
  - id: A
    sensors:
      N: {kind: strain, weld: base, heading_deg: 0, wall: outer, unit: microstrain}
      E: {kind: strain, weld: base, heading_deg: 90, wall: outer, unit: microstrain}
      S: {kind: strain, weld: base, heading_deg: 180, wall: outer, unit: microstrain}
      W: {kind: strain, weld: base, heading_deg: 270, wall: outer, unit: microstrain}
      SS: {kind: acceleration, elevation_m: 87.6, axis: side_side, unit: m/s2}
  - id: B
"""

SCADA = """\
time,turbine,wind_speed,wind_speed_std,yaw,power
2026-03-01T00:00:00Z,B,8.5,1.25,240,1900.5
2026-03-01T00:10:00Z,B,12.25,1.5,250,4800.25
2026-03-13T13:20:00Z,B,15.5,2.5,260,5000.5
"""

#: `windtwin status`, in a process that fails if it has imported a slow library.
QUICK_STATUS = [
    sys.executable,
    "-c",
    "import sys; from windtwin_services.cli.app import app; app(standalone_mode=False)\n"
    "sys.exit(' '.join({'sqlalchemy', 'numpy', 'plotly'} & set(sys.modules)) or 0)",
    "status",
]


def lacking(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def program(name):
    """Debian keeps PostgreSQL's programs, and for most users servers, off the path."""
    postgres = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [Path(sys.executable).parent, os.environ["PATH"], "/usr/sbin", *postgres]
    found = shutil.which(name, path=os.pathsep.join(map(str, folders)))
    return found or lacking(f"{name} is not installed; .ci/run lists the packages")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def windtwin(*arguments):
    """The command, in this process. Any exception but an exit fails the test."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    argv = ["windtwin", *map(str, arguments)]
    with patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as ending:
            code = ending.code or 0
    return Outcome(code, out.getvalue(), err.getvalue())


def start_windtwin(*arguments):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def run(farm, files, store, *options):
    return windtwin("run", farm, *files, "--store", store, "--json", *options).json


def results(status):
    return {key: value for key, value in status.items() if key != "rows"}


def by_heading(status, turbine, weld, kind):
    return [entry[kind] for entry in status["turbines"][turbine]["welds"][weld]["headings"]]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def farm_in(folder, text=FARM):
    return load_farm(write(Path(folder) / "farm.yaml", text))


def ring_strain(seed, samples):
    """Microstrain at GAUGES, each with its own zero, and the true stress towards north."""
    rng = np.random.default_rng(seed)
    axial, north, east = np.cumsum(rng.normal(size=(3, samples)), axis=1) * [[1], [9], [5]]
    angles = np.radians(list(GAUGES.values()))[:, None]
    strain = axial + north * np.cos(angles) + east * np.sin(angles) + [[900], [-400], [50], [1500]]
    return dict(zip(GAUGES, strain, strict=True)), 0.21 * (axial + north)


def table(times, turbine, columns):
    stamps = pl.Series(times).cast(pl.Datetime("us", "UTC"))
    return pl.DataFrame({"time": stamps, "turbine": turbine, **columns})


def binary_block(header, channels, dtype="float32"):
    """Written from docs/reference/messages.md."""
    table = np.array(list(channels.values()), np.dtype(dtype).newbyteorder("<"))
    header = header | {"channels": list(channels), "samples": table.shape[1], "dtype": dtype}
    text = json.dumps(header).encode()
    return b"WTSB" + struct.pack("<I", len(text)) + text + table.tobytes()


def reference_damage(stress):
    """The `rainflow` package on DNV's curve D in air, written out from the standard."""
    total = 0.0
    for size, count in rainflow.count_cycles(stress):
        if size > 0:
            upper = 10**12.164 / size**3
            total += count / (upper if upper <= 1e7 else 10**15.606 / size**5)
    return total
