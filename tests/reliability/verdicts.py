"""Small farms for the tests of the verdict, and their status at any age and in any wind."""

from datetime import timedelta

import numpy as np
import yaml

import windtwin
from support import T0, farm_in, table
from windtwin.core.time import WINDOW, to_datetime

DATASHEET = {"rated_power_kw": 2050, "rotor_diameter_m": 82, "hub_height_m": 80}
OFFSHORE = {"iec_class": "IIB", "water_depth_m": 20}
REAL_WALL = {"elevation_m": 10, "wall_mm": 42}


def one_turbine(folder, age=5.0, site=None, weld=None, model=DATASHEET, farm=None, **turbine):
    """It is `age` years old at T0, to the day."""
    commissioned = to_datetime(T0).date() - timedelta(round(365.25 * age))
    entry = {"id": "T", "model": model, "commissioned": commissioned, **turbine}
    entry |= {"welds": {"tower_base": {"elevation_m": 0} | weld}} if weld else {}
    content = {"name": "test", "site": site or {"iec_class": "IIA"}, "turbines": [entry]}
    return farm_in(folder, yaml.safe_dump(content | (farm or {})))


def real_turbine(folder, weld=None, **options):
    weld = REAL_WALL | (weld or {})
    return one_turbine(folder, site=OFFSHORE, model="nrel-5mw-oc3", weld=weld, **options)


def status_of(farm, scada=None):
    """Without `scada`, one calm row gives the farm its time."""
    twin = windtwin.Twin(farm)
    twin.feed(scada=table([T0], "T", {"wind_speed": [1.0]}) if scada is None else scada)
    return twin.status()


def weld_of(farm, scada=None):
    return status_of(farm, scada)["turbines"]["T"]["welds"]["tower_base"]


def a_year_of(mean_wind, turbulence, seed=0, scatter=0.0, months=12):
    """Half of each month until T0, of Rayleigh winds that rise and fall every three days.

    `turbulence` is the reference intensity. The deviation is the standard's 90 % quantile, or with
    `scatter` a lognormal one that has that quantile.
    """
    rng, rows = np.random.default_rng(seed), np.arange(15 * 144 * months)
    times = T0 - (1 + rows // 2160 * 4383 + rows % 2160)[::-1] * WINDOW
    wind = mean_wind * np.sqrt(-4 / np.pi * np.log(np.abs(rows % 432 - 215.75) / 216.5))
    std = turbulence * (0.75 * wind + 5.6) * np.exp(scatter * (rng.normal(size=len(rows)) - 1.2816))
    return table(times, "T", {"wind_speed": wind, "wind_speed_std": std})
