"""`windtwin count` on 1e8 Parquet rows beside a pylife script, each from its start to its end.

Both are told the rate, and read only the column of values. The file is in the system's cache.
The script is run in two ways, whole and streaming, and is credited with the faster.
"""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.comparison import WINDTWIN, Row, in_turn, output_of
from benchmarks.counting import SAMPLES, tower_like_signal

ROWS = 100_000_000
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
column = pl.scan_parquet(sys.argv[1]).select("stress")
for batch in column.collect_batches() if sys.argv[2] == "streaming" else [column.collect()]:
    detector.process(batch["stress"].to_numpy())
sums.record_values(detector.residuals[:-1], detector.residuals[1:], 0.5)
print(json.dumps({"cycles": sums.cycles, "sum_range_power": sums.total}))
"""


def write(path, rows):
    signal = pl.LazyFrame({"stress": tower_like_signal(SAMPLES)})
    pl.concat([signal] * (rows // SAMPLES)).sink_parquet(path)


def _run(folder, *command):
    return json.loads(output_of(folder, *command))


def command(rows=ROWS):
    ways = "streaming", "whole"
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "stress.parquet", rows)
        sides = {
            way: partial(_run, folder, sys.executable, "-c", SCRIPT, path, way) for way in ways
        }
        options = "--slope=4", "--rate=50", "--json"
        sides["ours"] = partial(_run, folder, *WINDTWIN, "count", path, *options)
        seconds, found = in_turn(sides, rounds=4, clock=time.perf_counter)
    ours, best = found["ours"], min(ways, key=seconds.get)
    off = max(abs(found[way]["sum_range_power"] / ours["sum_range_power"] - 1) for way in ways)
    agree = off < 1e-9 and all(found[way]["cycles"] == ours["cycles"] for way in ways)
    times = ", ".join(f"{way} {seconds[way]:.2f} s" for way in ways)
    note = f"{ours['cycles']:,} cycles, sums differ by {off:.0e}; wall time; script {times}"
    case = "`windtwin count`, 1e8 Parquet rows"
    yield Row(case, f"pylife script, {best}", seconds["ours"], seconds[best], 1.5, agree, note)
