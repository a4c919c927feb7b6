"""What one simulated turbine's state and history grow to.

    python -m benchmarks.ageing --years 25
    python -m benchmarks.ageing --only history

It fails on a state of 2 MB or more, and on a year of history of 30 MB from SCADA or 150 MB gauged.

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
#: Each one's limit in MB a year, how many times the days it runs for, and what a day has.
HISTORIES = {
    "SCADA, replayed": (30, 15, 0, False),
    "SCADA, live": (30, 1, 0, True),
    "eight channels": (150, 1, WINDOWS_A_DAY, False),
}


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
                sea = {"hs": 0.4 + wind / 8, "tp": 7 + wind / 20, "wave_direction": 200 + wind}
                observations.append(SeaState(**own, time=self.now, **sea))
            if number >= WINDOWS_A_DAY - gauged_windows:
                observations += self.gauged()
            else:
                bearing = (self.now / DAY * 37 + wind) % 360
                row = {"wind_speed": wind, "wind_speed_std": 0.5 + wind / 10, "yaw": bearing}
                row |= self._rotor(wind)
                observations.append(Scada(**own, time=self.now, wind_direction=bearing, **row))
                observations += [Quiet(**own)] * live
            self.now += WINDOW
        self.twin.feed(observations)

    def _rotor(self, wind):
        """With these, a row has every column, and so its full size."""
        rotor, at = self._asset.turbine.rotor, (np.array([wind]), np.array([0.5 + wind / 10]))
        runs = bool(rotor.could_run(at[0])[0])
        return {
            "power": rotor.power_kw(*at).item() if runs else -wind,
            "rotor_speed": rotor.speed_rpm(*at).item() if runs else wind / 10,
            "pitch": max(wind - rotor.rated_wind, wind / 100) if runs else 88 + wind / 100,
            "air_temperature": 10 + wind / 7,
        }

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


def table_sizes(source, engine):
    """By table, the bytes of its pages and its indexes', in SQLite and copied into PostgreSQL."""
    pages = "SELECT tbl_name, sum(pgsize) FROM dbstat JOIN sqlite_master USING (name) GROUP BY 1"
    embedded = dict(source.exec_driver_sql(pages).all())
    with engine.begin() as target:
        set_up(target)
        target.exec_driver_sql(f"TRUNCATE {', '.join(history.tables)}")
        copy_history(source, target)
        size = "SELECT pg_total_relation_size('{}')"
        return {
            name: np.array([embedded[name], target.exec_driver_sql(size.format(name)).scalar()])
            for name in history.tables
        }


def yearly_sizes(engine, days, gauged_windows, live):
    """In MB by table, from its growth in the `days` after the first, which opens its pages."""
    with life() as turbine:
        turbine.day(gauged_windows, live)
        before = table_sizes(turbine.connection, engine)
        for _ in range(days):
            turbine.day(gauged_windows, live)
        after = table_sizes(turbine.connection, engine)
        count = "SELECT count(*) FROM assessments"
        print(f"{turbine.connection.exec_driver_sql(count).scalar()} assessments are kept.")
    return {name: (after[name] - before[name]) / days * 365.25 / 1e6 for name in after}


def history_rates(postgres, days):
    """Whether each is within its limit."""
    address = {"database": postgres.url("postgres"), "database_password": PASSWORD}
    engine, within = open_database(Settings(**address)), True
    for kind, (limit, longer, *day) in HISTORIES.items():
        print(f"A year of {kind}, from {longer * days} days:", flush=True)
        sizes = yearly_sizes(engine, longer * days, *day)
        sizes["all"] = sum(sizes.values())
        print(f"  {'MB':<16}{'SQLite':>12}{'PostgreSQL':>12}")
        for name, (embedded, deployed) in sizes.items():
            if embedded or deployed:
                print(f"  {name:<16}{embedded:>12.1f}{deployed:>12.1f}")
        print(f"  The limit of {limit} MB is {'met' if max(sizes['all']) < limit else 'MISSED'}.")
        within &= max(sizes["all"]) < limit
    engine.dispose()
    return within


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--years", type=int, default=25, help="for the state")
    parser.add_argument("--days", type=int, default=4, help="for the history")
    parser.add_argument("--only", choices=("history", "state"))
    options, within = parser.parse_args(), True
    if options.only != "state":
        with Postgres() as postgres:
            within &= history_rates(postgres, options.days)
    if options.only != "history":
        within &= state(options.years) < LIMIT_BYTES
    sys.exit(0 if within else 1)


if __name__ == "__main__":
    main()
