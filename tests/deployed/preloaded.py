"""What the fork server does once for all its forks: the imports, and a turn of each kernel.

Nothing here may compute with polars, whose threads a fork would wait for in vain.
"""

import gc
import importlib
from importlib.resources import files
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from windtwin.core.messages import Quiet, Rejected, Scada, Signals
from windtwin.core.time import SECOND, WINDOW
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability import stage as reliability

_SERVICES = (
    "cli.app",
    "runtime.deployed.service",
    "runtime.deployed.history",
    "runtime.embedded.live",
    "ingest",
    "damage",
    "assimilation",
    "reliability",
    "dashboard.api",
    "dashboard.page",
)
_LIBRARIES = (
    "alembic.command",
    "psycopg",
    "sqlalchemy.dialects.postgresql.psycopg",
    "sqlalchemy.dialects.sqlite",
    "unittest.mock",
    "uvicorn.lifespan.on",
    "uvicorn.protocols.http.auto",
)


def _observations(asset):
    rng = np.random.default_rng(0)
    for start in asset.commissioned + WINDOW * np.arange(3):
        own = {"turbine": asset.id, "time": start}
        times = np.arange(start, start + WINDOW, SECOND // 10)
        channels = {name: rng.normal(size=len(times)) for name in asset.sensors}
        yield Scada(**own, wind_speed=rng.uniform(8, 12), wind_speed_std=1, power=2000, yaw=0)
        yield Signals(**own, sample_times=times, channels=channels)
    yield Quiet(turbine=asset.id)


def _turn_the_stages():
    farm = load_farm(Path(files("windtwin_services.cli") / "demo.yaml"))
    outputs = damage.step(farm, "T01", DamageState(), _observations(farm.assets["T01"]))
    windows = [output for output in outputs if not isinstance(output, Rejected)]
    estimates = assimilation.step(farm, "T01", AssimilationState(), windows)
    reliability.step(farm, reliability.ReliabilityState(), estimates)


for module in (*(f"windtwin_services.{name}" for name in _SERVICES), *_LIBRARIES):
    importlib.import_module(module)
with threadpool_limits(1):
    _turn_the_stages()
# A search for garbage in a fork would copy every page of these objects.
gc.freeze()
