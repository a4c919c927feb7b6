"""A gateway that publishes the demo's day over and over, a window at a time."""

import numpy as np
import polars as pl

from support import T0, binary_block
from windtwin.core.time import DAY, WINDOW, iso

#: Shortly before the scour, so that an alert fires soon.
FIRST_WINDOW = 70
_A_DAY = DAY // WINDOW


class Gateway:
    def __init__(self, outlet, data):
        """`outlet` has `produce(topic, body, key=...)` and `flush()`, as a stack does."""
        self._outlet, self.window = outlet, FIRST_WINDOW
        self._days = {
            path.stem: pl.read_parquet(path)
            if path.suffix == ".parquet"
            else pl.read_csv(path, try_parse_dates=True)
            for path in sorted(data.iterdir(), reverse=True)
        }
        self._dawn = self._days["scada"]["time"].dt.epoch().min()
        self._times = {name: day["time"].dt.epoch().to_numpy() for name, day in self._days.items()}
        self.turbines = sorted(set(self._days["scada"]["turbine"]))
        self.gauged = [t for t in self.turbines if f"signals-{t}" in self._days]

    @property
    def time(self):
        """The start of the next window."""
        return T0 + WINDOW * self.window

    def rows(self, name, window):
        start = self._dawn + WINDOW * (window % _A_DAY)
        first, end = self._times[name].searchsorted([start, start + WINDOW]).tolist()
        shift = pl.duration(microseconds=T0 + WINDOW * window - start)
        return self._days[name][first:end].with_columns(pl.col("time") + shift)

    def publish_window(self):
        self.produce_window()
        self._outlet.flush()

    def produce_window(self):
        for name in self._days:
            rows = self.rows(name, self.window)
            if name.startswith("signals"):
                for half in rows.iter_slices(len(rows) // 2):
                    self._outlet.produce("signals", block_of(half), key=half["turbine"][0])
                continue
            for row in rows.iter_rows(named=True):
                row["time"] = row["time"].isoformat()
                self._outlet.produce(name, row, key=row.get("turbine", "farm"))
        self.window += 1

    def write_all_sent(self, folder):
        folder.mkdir()
        for name in self._days:
            sent = [self.rows(name, window) for window in range(FIRST_WINDOW, self.window)]
            pl.concat(sent).write_parquet(folder / f"{name}.parquet", compression="uncompressed")
        return folder


def block_of(rows, time=None):
    time = rows["time"][0].isoformat() if time is None else iso(time)
    header = {"turbine": rows["turbine"][0], "time": time, "rate_hz": 10}
    channels = {column.name: np.asarray(column) for column in rows.drop("time", "turbine")}
    return binary_block(header, channels, "float64")
