"""Writes scada.csv: a simulated year of ten-minute SCADA from two 2 MW turbines on land."""

import numpy as np
import polars as pl
from scipy.signal import lfilter

WINDOWS = 365 * 144
rng = np.random.default_rng(1)


def weather():
    """Unit normal noise that remembers about half a day."""
    return lfilter([np.sqrt(1 - 0.985**2)], [1, -0.985], rng.normal(size=WINDOWS))


east, north = 2 + 5.2 * weather(), 1 + 5.2 * weather()
start = np.datetime64("2025-01-01T00:00:00")
times = np.datetime_as_string(start + np.arange(WINDOWS) * np.timedelta64(10, "m"), timezone="UTC")
tables = []
for turbine, turbulence in (("WT1", 0.11), ("WT2", 0.16)):  # WT2 stands at a forest's edge.
    wind = np.hypot(east, north) * rng.lognormal(0, 0.02, WINDOWS)
    columns = {
        "time": times,
        "turbine": turbine,
        "wind_speed": wind,
        "wind_speed_std": turbulence * (0.75 * wind + 3.8) * rng.lognormal(0, 0.1, WINDOWS),
        "yaw": np.degrees(np.arctan2(-east, -north)) % 360,
        "power (kW)": 2000 * np.minimum(wind / 11.5, 1) ** 3 * (wind > 3) * (wind < 25),
    }
    tables.append(pl.DataFrame(columns))
pl.concat(tables).write_csv("scada.csv", float_precision=2)
