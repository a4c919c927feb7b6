"""A turbine from its datasheet alone, against the loads that were measured on it.

The record has each window's mean, deviation and extremes of the tower base's fore-aft moment. Its
turbine is taken to be NREL's GE 1.5 SLE, whose power and wind at 80 m it has.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from validation.farms import farm_of
from windtwin.assimilation._operation import conditions_of
from windtwin.core.messages import Scada
from windtwin.turbine._structure import Parameters

_FARM = """
name: measured
site: {iec_class: IIA}
turbines:
  - id: T
    commissioned: 2020-01-01
    model: {rated_power_kw: 1500, rotor_diameter_m: 77, hub_height_m: 80%s}
"""
_BINS = np.array([3, 5, 7, 9, 11, 13, 16, 30])
_COLUMNS = {
    "wind_speed": ("means", "uWind_80m"),
    "wind_speed_std": ("std", "uWind_80m"),
    "wind_speed_min": ("mins", "uWind_80m"),
    "wind_speed_max": ("maxs", "uWind_80m"),
    "power": ("means", "ActivePower"),
    "power_min": ("mins", "ActivePower"),
    "power_max": ("maxs", "ActivePower"),
    "power_std": ("std", "ActivePower"),
}


def _modelled(asset, rows):
    """Each window's deviation and range of the moment, and whether it has a stop."""
    conditions, running = conditions_of(asset, rows, [None] * len(rows))
    turbine, stops = asset.turbine, running.share < 1
    facing = replace(conditions, facing_deg=np.zeros(1))
    loading = turbine.loading(facing, Parameters(), np.zeros(1))
    mpa = turbine.welds[0].mpa_per_nm
    mean, swing = loading.mean_mpa[:, 0, 0] / mpa, loading.swing_mpa[:, 0, 0] / mpa
    through = [
        turbine.stops.loads(Parameters(), row.wind_speed, 1.0, False).lowest[0] for row in rows
    ]
    lowest = np.where(stops, np.minimum(through, mean - swing), mean - swing)
    variance = loading.moments[0, 0, :, 0] / mpa**2 * running.share
    variance += running.share * (1 - running.share) * mean**2
    return np.sqrt(variance), mean + swing - lowest, stops


def study(records, first_frequency_hz=None, without=()):
    """By wind bin, the model's over the measured. Ranges are pooled at slope 4."""
    folder = records / "load-statistics"
    tables = {
        k: pl.read_csv(folder / f"data_loads_{k}.csv") for k in ("means", "std", "mins", "maxs")
    }
    logged = pl.DataFrame({n: tables[k][c] for n, (k, c) in _COLUMNS.items() if n not in without})
    rows = [Scada(turbine="T", time=0, **row) for row in logged.to_dicts()]
    tuned = f", first_frequency_hz: {first_frequency_hz}" if first_frequency_hz else ""
    deviation, ranges, stops = _modelled(farm_of(_FARM % tuned).assets["T"], rows)
    moments = {k: 1e3 * table["TB_ForeAft"].to_numpy() for k, table in tables.items()}
    true, bins = moments["maxs"] - moments["mins"], np.digitize(logged["wind_speed"], _BINS)

    def ratio(ours, theirs, rows):
        return round(float((np.sum(ours[rows] ** 4) / np.sum(theirs[rows] ** 4)) ** 0.25), 2)

    names = {n: f"{_BINS[n - 1]}-{_BINS[n]}" for n in range(1, len(_BINS))}
    return {
        "range": {name: ratio(ranges, true, bins == n) for n, name in names.items()},
        "deviation": {
            name: ratio(deviation, moments["std"], bins == n) for n, name in names.items()
        },
        "all_ranges": ratio(ranges, true, bins >= 0),
        "stops_share": {
            name: round(float(np.sum(each[stops] ** 4) / np.sum(each**4)), 2)
            for name, each in (("measured", true), ("modelled", ranges))
        },
    }
