"""`windtwin count` on 1e8 Parquet rows beside a pylife script, each from its start to its end.

Both are told the rate, and read only the column of values. The file is in the system's cache.
"""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.comparison import Row, in_turn
from benchmarks.counting import SAMPLES, tower_like_signal

ROWS = 100_000_000
WINDTWIN = [sys.executable, "-c", "from windtwin_services.cli.app import main; main()"]
# In slices, which is quicker for pylife than the whole column, and needs less memory.
SCRIPT = """
import json, sys
import numpy as np, polars as pl
from pylife.stress.rainflow import AbstractRecorder, FourPointDetector

class Sums(AbstractRecorder):
    cycles = total = 0.0

    def record_values(self, values_from, values_to, share=1.0):
        squares = (values_to - values_from) ** 2
        self.cycles += share * len(squares)
        self.total += share * np.einsum("i,i", squares, squares)

sums = Sums()
detector = FourPointDetector(recorder=sums)
for batch in pl.scan_parquet(sys.argv[1]).select("stress").collect_batches():
    detector.process(batch["stress"].to_numpy())
sums.record_values(detector.residuals[:-1], detector.residuals[1:], 0.5)
print(json.dumps({"cycles": sums.cycles, "sum_range_power": sums.total}))
"""


def write(path, rows):
    signal = pl.LazyFrame({"stress": tower_like_signal(SAMPLES)})
    pl.concat([signal] * (rows // SAMPLES)).sink_parquet(path)


def _run(*command):
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def command(rows=ROWS):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "stress.parquet", rows)
        sides = {
            "ours": partial(_run, *WINDTWIN, "count", path, "--slope=4", "--rate=50", "--json"),
            "pylife": partial(_run, sys.executable, "-c", SCRIPT, path),
        }
        seconds, found = in_turn(sides, rounds=4, clock=time.perf_counter)
    off = abs(found["pylife"]["sum_range_power"] / found["ours"]["sum_range_power"] - 1)
    cycles = [side["cycles"] for side in found.values()]
    note = f"wall time; {cycles[0]:,} and {cycles[1]:,} cycles, sums differ by {off:.0e}"
    agree = off < 1e-9 and cycles[0] == cycles[1]
    case = "`windtwin count`, 1e8 Parquet rows"
    yield Row(case, "pylife script", *seconds.values(), 1.5, agree, note)
