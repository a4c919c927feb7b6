"""The whole twin against OpenFAST on four turbines, and against one turbine's measured loads.

Each run is logged as a farm would log it, as one window of one turbine. Nothing but SCADA's means,
the sea state and a log of stops reaches the twin: no power limit, and no sign of a start.
"""

import csv
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import yaml
from matplotlib.figure import Figure

import windtwin
from validation import decks
from validation.openfast import read_openfast
from windtwin.core.time import HOUR, SECOND, WINDOW, iso
from windtwin.fatigue import count_cycles
from windtwin.turbine._model import second_moment_m4

_START = 20_500 * 24 * HOUR
_FROM_DEG = 240
#: Each turbine's model, its datasheet with the first frequency of its free decay, and its welds.
TURBINES = {
    "iea-3.4": ("iea-3.4mw-land", (3370, 130, 110, 0.407), {"tower_base": (0, 5.99, 56.97)}),
    "nrel-2.8": (
        str(Path(__file__).with_name("nrel-2.8.yaml")),
        (2800, 127, 88.5, 0.24),
        {"tower_base": (0, 4.06, 28.6)},
    ),
    "iea-15": (
        "iea-15mw-monopile",
        (15_000, 242, 150, 0.176),
        {"tower_base": (15, 10, 39.496), "mudline": (-30, 10, 55.341)},
    ),
    "oc3": (
        "nrel-5mw-oc3",
        (5000, 126, 90, 0.2415),
        {"tower_base": (10, 6, 27), "mudline": (-20, 6, 60)},
    ),
}
_SHEET = "rated_power_kw", "rotor_diameter_m", "hub_height_m", "first_frequency_hz"
_LOG = {"stop": "Shutdown", "emergency": "Emergency stop"}
_RECORDS = {"iea-3.4": "iea-3.4-land", "iea-15": "iea-15-monopile"}
_STATES = {"normal shutdown": "stop", "emergency stop": "emergency", "start-up": "start"}


@dataclass
class Logged:
    machine: str
    wind: float
    #: producing, idling, stop, emergency, start, or a power limit such as "50 %".
    state: str
    path: Path
    sea: tuple[float, float, float]
    event_s: float

    def __post_init__(self):
        self.record = {k: v[:12_000] for k, v in read_openfast(self.path).items()}

    def range_power(self, weld):
        """Fore-aft and side-side, in (N m)^4, with the residue as half cycles."""
        names = (
            ("ReactMYss", "ReactMXss") if "ReactMYss" in self.record else ("M1N1MKye", "M1N1MKxe")
        )
        names, unit = (("TwrBsMyt", "TwrBsMxt"), 1e3) if weld == "tower_base" else (names, 1)
        counts = [count_cycles(unit * self.record[name]) for name in names]
        return [np.sum(c.closed**4) + np.sum(np.diff(c.residue) ** 4) / 2 for c in counts]


def made(run, records, folder):
    state = run.state if run.limit == 1 else f"{100 * run.limit:g} %"
    path = decks.make(run, records, folder)
    return Logged(run.machine, run.wind, state, path, run.sea, run.event_s)


def recorded(records, machine):
    """The runs that come with the records. The model was fitted to them."""
    folder = records / _RECORDS[machine]
    for row in csv.DictReader((folder / "cases.csv").read_text().splitlines()):
        state = {**_STATES, "derated": "50 %"}.get(row["state"], row["state"])
        sea = tuple(float(row.get(key, 0)) for key in ("Hs", "Tp", "wave_dir_deg"))
        event_s = float(row["event_time_s"] or 0) - decks.SETTLING_S
        yield Logged(machine, float(row["U"]), state, folder / "runs" / row["file"], sea, event_s)


def _twin(model, welds, names, iec_class="IB"):
    depth = -min(elevation for elevation, _, _ in welds.values())
    keys, curve = ("elevation_m", "diameter_m", "wall_mm"), {"curve": {"m1": 4, "log_a1": 15}}
    entries = {name: dict(zip(keys, weld, strict=True)) | curve for name, weld in welds.items()}
    farm = {
        "name": "runs",
        "simulated": True,
        "site": {"iec_class": iec_class, "water_depth_m": depth},
        "defaults": {"commissioned": iso(_START)[:10], "model": model, "welds": entries},
        "turbines": [{"id": name} for name in names],
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "farm.yaml").write_text(yaml.safe_dump(farm))
        return windtwin.Twin(windtwin.load_farm(path))


def _scada(run):
    record, channels = (
        run.record,
        {"pitch": "BldPitch1", "power": "GenPwr", "rotor_speed": "RotSpeed"},
    )
    row = {"wind_speed": record["Wind1VelX"].mean(), "wind_speed_std": record["Wind1VelX"].std()}
    row |= {name: record[channel].mean() for name, channel in channels.items()}
    return row | {"yaw": _FROM_DEG, "wind_direction": _FROM_DEG}


def damage_powers(runs, model):
    """The twin's sums of n x range^4 and OpenFAST's, each as (runs, welds, planes)."""
    welds, starts = TURBINES[runs[0].machine][2], _START + HOUR * np.arange(len(runs))
    twin = _twin(model, welds, [f"R{n}" for n in range(len(runs))])
    scada, waves, stops = [], [], []
    for index, (run, start) in enumerate(zip(runs, starts.tolist(), strict=True)):
        scada.append({"turbine": f"R{index}", "time": iso(start)} | _scada(run))
        sea = {"hs": run.sea[0], "tp": run.sea[1], "wave_direction": _FROM_DEG - run.sea[2]}
        waves += [{"time": iso(start)} | sea] * (len(welds) > 1)
        if run.state in _LOG:
            span = {"start": iso(start + round(run.event_s * SECOND)), "end": iso(start + WINDOW)}
            stops.append({"turbine": f"R{index}", "status": _LOG[run.state]} | span)
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder) / f"{name}.csv" for name in ("scada", "stops", "waves")}
        for path, rows in zip(files.values(), (scada, stops, waves), strict=True):
            if rows:
                pl.DataFrame(rows).write_csv(path)
        twin.feed(*(path for path in files.values() if path.exists()))
    turbines, ours = twin.status()["turbines"], np.empty((len(runs), len(welds), 2))
    for index in range(len(runs)):
        for place, (name, (_, diameter_m, wall_mm)) in enumerate(welds.items()):
            headings = turbines[f"R{index}"]["welds"][name]["headings"]
            damage = {each["heading_deg"]: each["modelled"] for each in headings}
            per_mpa = 2e6 * second_moment_m4(diameter_m, wall_mm) / diameter_m
            ours[index, place] = [1e15 * damage[_FROM_DEG + by] * per_mpa**4 for by in (0, 90)]
    return ours, np.array([[run.range_power(weld) for weld in welds] for run in runs])


def datasheet(machine):
    return dict(zip(_SHEET, TURBINES[machine][1], strict=True))


def pooled(ours, true, rows):
    """Equivalent load over OpenFAST's, of the runs' damage together, (welds, planes)."""
    return (ours[rows].sum(axis=0) / true[rows].sum(axis=0)) ** 0.25


def _figures(runs, ours, true):
    states, winds = (np.array([getattr(run, key) for run in runs]) for key in ("state", "wind"))
    producing, each = states == "producing", np.log(ours / true) / 4
    found = {state: pooled(ours, true, states == state) for state in dict.fromkeys(states.tolist())}
    by_wind = {u: pooled(ours, true, producing & (winds == u)) for u in sorted(winds[producing])}
    return {
        "runs": len(runs),
        **{state: ratios.round(2).tolist() for state, ratios in found.items()},
        "mean_of_runs": np.exp(each[producing].mean(axis=0)).round(2).tolist(),
        "fore_aft_by_wind": {f"{u:g}": r[:, 0].round(2).tolist() for u, r in by_wind.items()},
        "scatter_of_runs": each[producing].std(axis=0).round(2).tolist(),
    }


def study(runs, picture=None):
    by_machine, figures = defaultdict(list), {}
    for run in runs:
        by_machine[run.machine].append(run)
    figure = Figure(figsize=(12, 6), layout="constrained")
    for column, (machine, own) in zip(
        figure.subplots(2, 4, sharey="row").T, by_machine.items(), strict=False
    ):
        ours, true = damage_powers(own, TURBINES[machine][0])
        generic = damage_powers(own, datasheet(machine))[0]
        figures[machine] = {
            "model": _figures(own, ours, true),
            "datasheet": _figures(own, generic, true),
        }
        for plane, axes in enumerate(column):
            _draw(axes, own, (ours / true)[:, 0, plane] ** 0.25)
            axes.set_title(f"{machine}, {('fore-aft', 'side-side')[plane]}", fontsize=10)
    figure.axes[0].legend(fontsize=7, ncols=2)
    figure.supylabel("tower base DEL over OpenFAST's", fontsize=10)
    figure.supxlabel("wind speed, m/s", fontsize=10)
    if picture:
        figure.savefig(picture, dpi=85)
    return figures


def _draw(axes, runs, ratios):
    axes.axhline(1, color="0.6", linewidth=0.8)
    states = ("producing", "50 %", "10 %", "stop", "emergency", "start")
    for colour, (state, marker) in enumerate(zip(states, "osDv^>", strict=True)):
        if own := [(r.wind, x) for r, x in zip(runs, ratios, strict=True) if r.state == state]:
            axes.plot(*np.array(own).T, f"C{colour}{marker}", fillstyle="none", label=state)
