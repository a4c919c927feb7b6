"""Reassessed stores against fresh runs of the same files, and exported cycles against rainflow."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import rainflow

from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.feeding import Listener
from windtwin_services.dashboard.evidence import cycles
from windtwin_services.runtime.embedded.reassessing import reassess
from windtwin_services.runtime.embedded.run import run
from windtwin_services.runtime.embedded.store import reading

OC3_FILES = "scada.csv", "waves.csv", "signals-T01.csv", "signals-T02.csv"
YEAR = "la-haute-borne-2014.csv"
MONTH = pl.col("Date_time").str.slice(5, 2).cast(int)


def _curves(curve):
    return {"dnv-2016/D/air": curve, "dnv-2016/D/cathodic": curve}


CHANGES = {
    "nothing": {},
    "SCF": {"scf: 1.1": "scf: 1.2", "scf: 1.0": "scf: 1.3"},
    "slope 3": _curves("dnv-2016/D/free-corrosion"),
    "slopes 4 and 5": _curves("dnv-2016/B1/air"),
    "slope 10": _curves("{m1: 10, log_a1: 26}"),
    "cut-off": _curves("ec3-2005/56"),
    "gain": {"microstrain": "microstrain, calibrations: [{since: 2026-01-01T00:00Z, gain: 1.1}]"},
    "walls": {"wall_mm: 27": "wall_mm: 30", "wall_mm: 60": "wall_mm: 55"},
}


def _welds(status):
    return [weld for each in status["turbines"].values() for weld in each["welds"].values()]


def differences(found, wanted):
    """By source of damage, the largest at any weld: at its worst heading, and at any heading."""
    largest = {}
    for ours, theirs in zip(_welds(found), _welds(wanted), strict=True):
        for key in ("measured", "modelled"):
            a, b = (np.array([h[key] for h in weld["headings"]]) for weld in (ours, theirs))
            if b.any():
                name = "sensed" if key == "modelled" and theirs["sensed_seconds"] else key
                off = np.abs(a / np.where(b > 0, b, np.nan) - 1)
                both = off[b.argmax()], np.nanmax(off)
                largest[name] = np.maximum(largest.get(name, 0.0), both)
        for key in ("damage", "annual_pf"):
            if theirs[key]:
                largest[key] = max(largest.get(key, 0.0), abs(ours[key] / theirs[key] - 1))
    return largest


def on_oc3(records, folder):
    files, found = [records / name for name in OC3_FILES], {}
    run(records / "farm.yaml", files, folder / "first", Listener())
    for name, replacements in CHANGES.items():
        text, store = (records / "farm.yaml").read_text(), folder / name
        for old, new in replacements.items():
            text = text.replace(old, new)
        (farm := folder / "farm.yaml").write_text(text)
        again = reassess(farm, [], shutil.copytree(folder / "first", store), Listener())
        found[name] = differences(again, run(farm, files, folder / f"{name}, fresh", Listener()))
    return found | {"matrix": _matrix_errors(records, folder / "first")}


def _matrix_errors(records, store):
    """By slope, the largest error in the sum of n x range^slope, over both rings' headings."""
    slopes, errors = np.array([3, 4, 5, 10])[:, None], []
    for turbine in ("T01", "T02"):
        for heading, stress in ring_stresses(records, turbine).items():
            with reading(store) as history:
                bins = pl.DataFrame(
                    cycles(history, turbine, "tower_base", heading, None, None)["bins"]
                )
            ranges, counts = np.array(rainflow.count_cycles(stress)).T
            exported = bins["range_mpa"].to_numpy() ** slopes @ bins["count"].to_numpy()
            errors.append(np.abs(exported / (ranges**slopes @ counts) - 1))
    return dict(zip(slopes.ravel().tolist(), np.max(errors, axis=0), strict=True))


def ring_stresses(records, turbine):
    """By heading, from the raw strain."""
    asset = load_farm(records / "farm.yaml").assets[turbine]
    (ring,), rows = asset.rings, pl.read_csv(records / f"signals-{turbine}.csv")
    gauges = [asset.sensors[name] for name in ring.gauges]
    angles, weld = np.radians([gauge.heading_deg for gauge in gauges]), ring.weld
    inner = np.array([gauge.wall == "inner" for gauge in gauges])
    radii = 1 - inner * 2e-3 * weld.wall_mm / weld.diameter_m
    plane = np.column_stack([np.ones_like(angles), radii * np.cos(angles), radii * np.sin(angles)])
    terms = 0.21 * np.linalg.pinv(plane) @ rows.select(ring.gauges).to_numpy().T
    return {
        heading: np.array([1, np.cos(np.radians(heading)), np.sin(np.radians(heading))]) @ terms
        for heading in range(0, 360, 30)
    }


def on_la_haute_borne(records, folder, among=True):
    """The second half and then the first, and then October with half as much wind again, which is
    then replaced. Each is held against one run. `among` filters the year's rows."""
    farm, rows = records / "farm.yaml", pl.read_csv(records / YEAR, infer_schema=False)
    rows, store = rows.filter(among), folder / "store"

    def saved(name, some):
        (folder / name).mkdir()
        some.write_csv(folder / name / YEAR)
        return [folder / name / YEAR]

    whole = run(farm, saved("year", rows), folder / "whole", Listener())
    run(farm, saved("second", rows.filter(MONTH > 6)), store, Listener())
    halves = reassess(farm, saved("first", rows.filter(MONTH <= 6)), store, Listener())
    wrong = pl.when(MONTH == 10).then(1.5 * pl.col("Ws_avg").cast(float)).otherwise("Ws_avg")
    files, store = saved("wrong", rows.with_columns(Ws_avg=wrong)), folder / "mended"
    before = run(farm, files, store, Listener())
    after = reassess(
        farm, saved("right", rows.filter(MONTH == 10)), store, Listener(), replace=True
    )
    stages = {"halves": halves, "wrong winds": before, "replaced": after}
    return {name: differences(status, whole) for name, status in stages.items()}


def study(records):
    with TemporaryDirectory() as one, TemporaryDirectory() as other:
        return {
            "oc3": on_oc3(records / "oc3", Path(one)),
            "La Haute Borne": on_la_haute_borne(records / "la-haute-borne", Path(other)),
        }
