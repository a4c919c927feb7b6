"""`windtwin run` on the La Haute Borne year, and on that year ten times over. Fails on a miss.

    python -m benchmarks.replay

Times are by the clock, with start-up. Memory is the peak over all of the run's processes.
"""

import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import polars as pl
import psutil

from validation.__main__ import RECORDS

FARM, YEAR = (RECORDS / "la-haute-borne" / n for n in ("farm.yaml", "la-haute-borne-2014.csv"))
COMMAND = [sys.executable, "-c", "from windtwin_services.cli.app import main; main()"]
YEAR_WITHIN_S, TIMES, LONGER_AT_MOST, LARGER_AT_MOST = 60, 10, 11, 1.1


def years_in_a_row(path, count):
    rows = pl.read_csv(YEAR, infer_schema=False)
    times = pl.col("Date_time").str.to_datetime("%Y-%m-%dT%H:%M:%S%:z")
    years = [rows.with_columns(times + pl.duration(days=365 * n)) for n in range(count)]
    pl.concat(years).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%:z")
    return path


def resident_bytes(process):
    """Pages that processes share count once."""
    with suppress(psutil.Error):
        return sum(p.memory_full_info().pss for p in (process, *process.children(recursive=True)))
    return 0


def replay(data, store, *options):
    """Its seconds and its peak memory."""
    command = [*COMMAND, "run", FARM, data, "--store", store, "--json", *options]
    began, peak = time.monotonic(), 0
    with TemporaryFile() as out:
        process = psutil.Popen(command, stdout=out, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, resident_bytes(process))
            with suppress(psutil.TimeoutExpired):
                process.wait(1)
        seconds = time.monotonic() - began
        out.seek(0)
        rows = json.load(out)["rows"]
    size = (store / "windtwin.sqlite").stat().st_size
    cells = (
        f"{sum(rows.values()):,}",
        f"{seconds:.1f} s",
        *(f"{n / 1e6:.0f} MB" for n in (peak, size)),
    )
    print("|", " | ".join([" ".join([data.name, *options]), *cells]), "|", flush=True)
    return seconds, peak


def main():
    print("| Run | Rows | Time | Memory | Store |\n|---|---|---|---|---|")
    with TemporaryDirectory() as name:
        folder = Path(name)
        replay(YEAR, folder / "alone", "--jobs", "1")  # It also leaves the kernels compiled.
        year_s, year_peak = replay(YEAR, folder / "year")
        decade = years_in_a_row(folder / "la-haute-borne-2014-on.csv", TIMES)
        decade_s, decade_peak = replay(decade, folder / "decade")
    longer, larger = decade_s / year_s, decade_peak / year_peak
    print(f"{TIMES} times the data took {longer:.1f} times as long, in {larger:.2f} of the memory.")
    sys.exit(year_s >= YEAR_WITHIN_S or longer > LONGER_AT_MOST or larger > LARGER_AT_MOST)


if __name__ == "__main__":
    main()
