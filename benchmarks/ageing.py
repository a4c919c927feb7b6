"""What one simulated turbine's state and history grow to. Fails on a state of 2 MB or more.

    python -m benchmarks.ageing --years 25

The turbine is that of `benchmarks.fleet`. It has SCADA and waves throughout. Signals for all those
years would take half a day, so they come for one window a week, and without a break for the last
eight days, which is longer than any window is kept. The last window is left ten seconds short.
"""

import argparse
import sys
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import zstandard
from scipy.signal import lfilter
from scipy.special import ndtr

from benchmarks.gateway import BLOCK_S, farm_file, variants
from windtwin.core.messages import Quiet, Scada, SeaState
from windtwin.core.time import DAY, HOUR, SECOND, WINDOW, WINDOW_S
from windtwin.io.farm_file.loading import load_farm
from windtwin.io.inbound import read_message
from windtwin.twin.ingest import ingest
from windtwin.twin.pipeline import Pipeline, Turbines
from windtwin_services.dashboard.tables import history
from windtwin_services.runtime.deployed.backup import STAGES, copy_history
from windtwin_services.runtime.deployed.database import open_database, set_up
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.run import adopt
from windtwin_services.runtime.settings import Settings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from deployed.servers import PASSWORD, Postgres

LIMIT_BYTES, GAUGED_DAYS, WINDOWS_A_DAY = 2e6, 8, DAY // WINDOW


class Life:
    def __init__(self, path, connection):
        self.farm, self.connection = load_farm(path), connection
        adopt(connection, self.farm, path)
        (self._asset,) = self.farm.assets.values()
        self._kinds, self._rng = variants(self._asset), np.random.default_rng(0)
        self.now, self._weather = self._asset.commissioned, np.zeros(1)
        self.restart()

    def restart(self):
        self.twin = Pipeline(self.farm, store.Writer(self.connection))

    def gauged(self, first_s=0, seconds=WINDOW_S):
        """Part of the present window, and its SCADA row if that part ends it."""
        turbine, kind = self._asset.id, self._kinds[self.now // HOUR % len(self._kinds)]
        bodies = [("scada", kind.row(turbine, self.now).encode())] * (first_s + seconds == WINDOW_S)
        bodies.append(("signals", kind.block(turbine, self.now + first_s * SECOND, seconds)))
        parts = [part for each in bodies for part in read_message(self.farm, *each, "", 0)]
        return [observation for part in parts for observation in ingest(self.farm, part)]

    def day(self, gauged_windows, live=False):
        """Gauges see its last windows. Live, a turbine is quiet after each row of SCADA."""
        noise = self._rng.normal(0, np.sqrt(1 - 0.99**2), WINDOWS_A_DAY)
        weather, self._weather = lfilter([1], [1, -0.99], noise, zi=self._weather)
        observations, own = [], {"turbine": self._asset.id}
        for number, wind in enumerate((10 * np.sqrt(-np.log(ndtr(weather)))).tolist()):
            if self.now % HOUR == 0:
                observations.append(SeaState(**own, time=self.now, hs=0.4 + wind / 8, tp=7))
            if number >= WINDOWS_A_DAY - gauged_windows:
                observations += self.gauged()
            else:
                bearing = (self.now / DAY * 37 + wind) % 360
                row = {"wind_speed": wind, "wind_speed_std": 0.5 + wind / 10, "yaw": bearing}
                observations.append(Scada(**own, time=self.now, wind_direction=bearing, **row))
                observations += [Quiet(**own)] * live
            self.now += WINDOW
        self.twin.feed(observations)

    def save(self, observations=()):
        self.twin.feed(observations, save=True)
        self.connection.commit()

    def state_bytes(self):
        """As stored, and unpacked."""
        self.save()
        frames = [f for stage in STAGES for f in store.read_states(self.connection, stage).values()]
        return sum(map(len, frames)), sum(len(zstandard.decompress(frame)) for frame in frames)


@contextmanager
def life():
    with TemporaryDirectory() as folder, store.writing(Path(folder)) as connection:
        (path := Path(folder) / "farm.yaml").write_text(farm_file(["T1"]))
        yield Life(path, connection)


def show_state(when, turbine):
    stored, unpacked = turbine.state_bytes()
    print(
        f"State {when}: {stored / 1e6:.2f} MB stored, {unpacked / 1e6:.2f} MB unpacked", flush=True
    )
    return stored


def state(years):
    with life() as turbine:
        for day in range(1, 365 * years + 1):
            turbine.day(day % 7 == 0)
            if day % 365 == 0 and day // 365 in (1, 2, 5, 10, years):
                show_state(f"after {day // 365} years", turbine)
        for _ in range(GAUGED_DAYS):
            turbine.day(WINDOWS_A_DAY)
        turbine.save(turbine.gauged(seconds=WINDOW_S - BLOCK_S))
        stored = show_state(f"after {GAUGED_DAYS} more days of signals", turbine)
        live_costs(turbine)
    return stored


def live_costs(turbine):
    """Of that state in the services, which hold it in memory and save what a block changes."""
    turbine.restart()
    tracemalloc.start()
    turbine.save(turbine.gauged(WINDOW_S - BLOCK_S, BLOCK_S))
    turbine.now += WINDOW
    turbine.save(turbine.gauged(seconds=WINDOW_S // 2))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    turbines, seconds = Turbines(turbine.farm, store.Writer(turbine.connection).read_state), []
    for first_s in range(WINDOW_S // 2, WINDOW_S // 2 + 5 * BLOCK_S, BLOCK_S):
        turbines.advance({"T1": turbine.gauged(first_s, BLOCK_S)}, save=False)
        began, frames = time.process_time(), turbines.damage.take_changed()
        seconds.append(time.process_time() - began)
    print(f"Half-way through a window it takes {held / 1e6:.2f} MB of memory in all stages.")
    written = sum(map(len, frames.values()))
    print(f"A block's save writes {written / 1e3:.0f} kB, packed in {1e3 * min(seconds):.1f} ms.")


def history_rates(postgres):
    """From the size of the tables, with their indexes, at two ages."""
    address = {"database": postgres.url("postgres"), "database_password": PASSWORD}
    engine = open_database(Settings(**address))

    def sizes(source):
        with engine.begin() as target:
            set_up(target)
            target.exec_driver_sql(f"TRUNCATE {', '.join(history.tables)}")
            copy_history(source, target)
            each = (f"pg_total_relation_size('{name}')" for name in history.tables)
            deployed = target.exec_driver_sql(f"SELECT {' + '.join(each)}").scalar()
        pragmas = ("page_count", "page_size")
        pages, size = (source.exec_driver_sql(f"PRAGMA {name}").scalar() for name in pragmas)
        return np.array([pages * size, deployed])

    kinds = {
        "SCADA, replayed": (60, 0, False),
        "SCADA, live": (4, 0, True),
        "signals": (4, WINDOWS_A_DAY, False),
    }
    for kind, (days, *day) in kinds.items():
        with life() as turbine:  # It never saves, so the file holds only history.
            turbine.day(*day)
            before = sizes(turbine.connection)
            for _ in range(days):
                turbine.day(*day)
            embedded, deployed = (sizes(turbine.connection) - before) / days * 365 / 1e6
        print(f"A year of {kind}: {embedded:.0f} MB in SQLite, {deployed:.0f} MB in PostgreSQL")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--years", type=int, default=25)
    years = parser.parse_args().years
    with Postgres() as postgres:
        history_rates(postgres)
    sys.exit(state(years) >= LIMIT_BYTES)


if __name__ == "__main__":
    main()
