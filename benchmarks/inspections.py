"""What findings cost: to update a weld, and to plan for a farm. Fails on a missed target.

python -m benchmarks.inspections
"""

import json
import sys
import tempfile
import time
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

from benchmarks.comparison import WINDTWIN, in_turn, output_of
from windtwin.core.time import WINDOW, iso, midnight_of
from windtwin.farm.events import standing
from windtwin.twin.reliability._assessment import assess
from windtwin_services.runtime.embedded.studying import read_farm_state

UPDATE_S, PLAN_S = 0.05, 60.0
TODAY = date(2026, 3, 1)


def _seen(year, **more):
    return {"date": date(year, 1, 1), "weld": "base", "method": "acfm"} | more


_CRACK = _seen(2025, crack_depth_mm=3)
_REPAIR = {"date": date(2025, 3, 1), "weld": "base", "kind": "ground", "local": True}
RECORDS = {
    "No findings": {},
    "One clean inspection": {"inspections": [_seen(2025)]},
    "Ten, over parts of the weld": {
        "inspections": [_seen(2016 + n, from_deg=36 * n, to_deg=36 * n - 180) for n in range(10)]
    },
    "Two clean, then a crack": {"inspections": [_seen(2018), _seen(2022), _CRACK]},
    "A crack, a local repair, a clean one": {
        "inspections": [_CRACK, _seen(2026)],
        "repairs": [_REPAIR],
    },
}


def _stored(folder, turbines, days):
    """Its SCADA gives the past other errors than the future, which is the slower case."""
    content = {"name": "bench", "site": {"iec_class": "IIB", "water_depth_m": 20}}
    content |= {"defaults": {"model": "nrel-5mw-oc3", "commissioned": date(2011, 3, 1)}}
    (farm := folder / "farm.yaml").write_text(yaml.safe_dump(content | {"turbines": turbines}))
    rng, rows = np.random.default_rng(1), ["time,turbine,wind_speed,wind_speed_std"]
    for window in range(-144 * days, 0):
        wind = 9 + 6 * np.sin(window / 60) + rng.normal()
        stamp = iso(midnight_of(TODAY) + window * WINDOW)
        rows += [f"{stamp},{own['id']},{max(wind, 0.5):.2f},1.3" for own in turbines]
    (folder / "scada.csv").write_text("\n".join(rows))
    output_of(
        folder, *WINDTWIN, "run", farm, folder / "scada.csv", "--store", folder / "store", "--json"
    )
    return farm, folder / "store"


def updates(folder):
    """One turbine's whole assessment, with one weld."""
    welds = {"base": {"elevation_m": 10, "wall_mm": 44}}
    turbines = [{"id": f"T{n}", "welds": welds} | own for n, own in enumerate(RECORDS.values())]
    state, sides = read_farm_state(*_stored(folder, turbines, 365)), {}
    for name, asset in zip(RECORDS, state.farm.assets.values(), strict=True):
        estimate, events = state.monitored(asset).estimate, standing(asset, ())
        sides[name] = partial(assess, state.farm, asset, estimate, state.as_of, 1, [None], events)
    seconds, _ = in_turn(sides, 7)
    for name, own in seconds.items():
        print(f"| {name} | {1e3 * own:.1f} ms | {1e3 * UPDATE_S:g} ms |", flush=True)
    return max(seconds.values()) < UPDATE_S


def plan(folder, count=100):
    """The whole command, for 25 years. Each turbine has two welds, and every third a finding."""
    turbines = [
        {
            "id": f"T{n}",
            "welds": {
                "base": {"elevation_m": 10, "wall_mm": 35 + n % 5},
                "mudline": {"elevation_m": -20, "wall_mm": 66 + 4 * (n % 2)},
            },
            "inspections": [_seen(2025)] * (n % 3 == 0),
        }
        for n in range(count)
    ]
    farm, store = _stored(folder, turbines, 20)
    began, asked = time.monotonic(), ("--store", store, "--until", "2050", "--json")
    document = json.loads(output_of(folder, *WINDTWIN, "study", "inspection-plan", farm, *asked))
    seconds, own = time.monotonic() - began, document["plans"][document["method"]]
    size = f"{len(own['visits'])} visits and {own['inspections']} inspections"
    size += f", giving up {len(own['not_kept'])} welds" * bool(own["not_kept"])
    print(f"| A plan for {count} turbines, with {size} | {seconds:.1f} s | {PLAN_S:g} s |")
    return seconds < PLAN_S


def main():
    print("| Case | Time | Target |\n| --- | --- | --- |")
    with (
        threadpool_limits(1),
        tempfile.TemporaryDirectory() as one,
        tempfile.TemporaryDirectory() as other,
    ):
        sys.exit(0 if updates(Path(one)) & plan(Path(other)) else 1)


if __name__ == "__main__":
    main()
