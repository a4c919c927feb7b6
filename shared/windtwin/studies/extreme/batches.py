"""The tables through which another simulator is asked for runs, and answers."""

import csv
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from windtwin.climate._storms import facing_the_wind
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.io._readers.numeric import column_named, open_numeric, read_numbers
from windtwin.io._readers.table import wrong_row
from windtwin.studies.extreme._sequential import FEWEST_SEEDS, SEEDS, Run, fit_seeds
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._rotor import RotorCurves

_VERSION = 1
MOST_CONDITIONS, MOST_SEEDS = 300, 1000
_WEATHER = {
    "wind_speed": (0, 150),
    "wind_speed_std": (0, 40),
    "hs": (0, 50),
    "tp": (0.5, 60),
    "wave_offset_deg": (-180, 180),
}
_RANGES = {"version": (_VERSION, _VERSION), "seed": (-1e18, 1e18), "producing": (0, 1), **_WEATHER}
_COLUMNS = (*_RANGES, "maximum")


def write_batch(path: Path, windows: Conditions, first_seed: int) -> None:
    """A row for each simulation. No seed comes twice, so that the runs are independent."""
    weather = np.column_stack([getattr(windows, name) for name in _WEATHER])
    with path.open("x", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(_COLUMNS)
        for index in range(len(windows) * SEEDS):
            cells = (f"{value:.2f}" for value in weather[index // SEEDS])
            producing = int(windows.producing[index // SEEDS])
            table.writerow([_VERSION, first_seed + index, producing, *cells, ""])


def read_runs(paths: Sequence[Path], rotor: RotorCurves) -> tuple[list[Run], list[int], list[str]]:
    """The runs, the seeds of all rows, and warnings. Rows with equal conditions form one run."""
    found: dict[tuple[float, ...], dict[float, float]] = defaultdict(dict)
    seeds, warnings = [], []
    for path in paths:
        rows = _rows(path)
        seeds += rows[:, 1].astype(int).tolist()
        done = rows[np.isfinite(rows[:, -1])]
        for _, seed, *conditions, maximum in done.tolist():
            if found[tuple(conditions)].setdefault(seed, maximum) != maximum:
                raise InputError(
                    f"{path}: seed {seed:.0f} comes twice with the same conditions and two "
                    "maxima. Remove one row, or give it its own seed."
                )
        if len(done) < len(rows):
            warnings.append(
                f"{path}: {len(rows) - len(done)} rows have no maximum, and are left out. If the "
                "simulator failed in the harshest ones, the levels are too low."
            )
    usable = {key: list(maxima.values()) for key, maxima in sorted(found.items())}
    usable = {key: maxima for key, maxima in usable.items() if len(maxima) >= FEWEST_SEEDS}
    if few := len(found) - len(usable):
        warnings.append(f"{few} conditions have under {FEWEST_SEEDS} seeds, and are left out.")
    if len(usable) > MOST_CONDITIONS or any(len(m) > MOST_SEEDS for m in usable.values()):
        raise InputError(
            f"--runs holds over {MOST_CONDITIONS} conditions, or over {MOST_SEEDS:,} seeds of one, "
            "which is the limit. Leave out the mildest."
        )
    return [_run(key, np.array(maxima), rotor) for key, maxima in usable.items()], seeds, warnings


def _rows(path: Path) -> Floats:
    table = open_numeric(path, _COLUMNS)
    read = read_numbers(table, [column_named(table, name) for name in _COLUMNS])
    filled = np.isfinite(read.values).any(axis=1)
    rows, lines = read.values[filled], read.lines[filled]
    faults = [
        (~((cells >= low) & (cells <= high)), f"{name} must be from {low:g} to {high:g}")
        for (name, (low, high)), cells in zip(_RANGES.items(), rows.T, strict=False)
    ]
    faults[0] = (faults[0][0], f"this windtwin reads only version {_VERSION}")
    faults[1] = (faults[1][0], "the seed is missing")
    faults.append((rows[:, 2] % 1 > 0, "producing must be 0 or 1"))
    faults.append(((rows[:, -1] <= 0) | (rows[:, -1] > 1e15), "maximum must be from 0 to 1e15"))
    for wrong, fault in faults:
        if wrong.any():
            raise wrong_row(table, lines[wrong.argmax()], fault)
    if not np.isfinite(rows[:, -1]).any():
        raise InputError(
            f"{table.path}: the column 'maximum' is empty. Fill it with the greatest size that the "
            "load reached in each row's ten minutes."
        )
    return rows


def _run(conditions: tuple[float, ...], maxima: Floats, rotor: RotorCurves) -> Run:
    producing, *values = np.array(conditions)[:, None]
    weather = dict(zip(_WEATHER, values, strict=True))
    if maxima.std() < 1e-6 * maxima.mean():
        raise InputError(
            f"--runs: every seed at a wind of {values[0][0]:g} m/s has the same maximum. "
            "Give each simulation its own random wind and waves."
        )
    # To a round pile, waves from either side, or from behind, are alike.
    weather["wave_offset_deg"] = 90 - np.abs(90 - np.abs(weather["wave_offset_deg"]))
    return Run(facing_the_wind(rotor, producing > 0, **weather), fit_seeds(maxima))
