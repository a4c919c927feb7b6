"""Three days with SCADA, a stop and a storm, in which turbine A's ring is heard now and then."""

import numpy as np
import rainflow

from support import FARM, T0, ring_strain, run, table, write
from windtwin.core.time import DAY, HOUR, SECOND, WINDOW

#: Each day has so many samples, at 5 Hz from its noon on.
SAMPLES = 6000
STRAIN, NORTH = ring_strain(3, 3 * SAMPLES)


def scada(turbine, stronger=0.0):
    wind = 9 + 3 * np.sin(np.arange(432) / 20) + stronger
    wind[300:330] = 28
    power = np.minimum(3.6 * wind**3, 5000)
    power[100:112] = power[300:330] = 0
    columns = {"wind_speed": wind, "wind_speed_std": wind / 8, "yaw": 0.0, "power": power}
    return table(T0 + WINDOW * np.arange(432), turbine, columns)


def gauged_days(folder):
    """The status of the store `folder / "store"`."""
    times = T0 + 12 * HOUR + DAY * np.arange(3)[:, None] + SECOND // 5 * np.arange(SAMPLES)
    tables = {"A": scada("A"), "B": scada("B"), "ring": table(times.ravel(), "A", STRAIN)}
    files = [write(folder / f"{name}.csv", rows.write_csv()) for name, rows in tables.items()]
    return run(write(folder / "farm.yaml", FARM), files, folder / "store")


def reference_sum(stress, slope):
    return sum(count * size**slope for size, count in rainflow.count_cycles(stress))
