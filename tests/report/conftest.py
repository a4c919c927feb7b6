from pathlib import Path

import pytest

from report.reading import report_of
from support import run, write

ODD_SCADA = """\
time,turbine,wind_speed,wind_speed_std,yaw,power
2026-03-01T00:00:00Z,<script>,8.5,1.25,240,1900
2026-03-01T00:00:00Z,=1+1,12.5,,40,4900
2026-03-01T00:00:00Z,x'; --,8.5,1.25,,1900
2026-03-01T00:00:00Z,توربين 7,8.5,1.25,120,1900
2026-03-01T00:10:00Z,<i>,8.5,1.25,120,1900
"""


@pytest.fixture(scope="session")
def odd_store(tmp_path_factory):
    return tmp_path_factory.mktemp("odd") / "store"


@pytest.fixture(scope="session")
def odd_status(odd_store):
    scada = write(odd_store.with_name("scada.csv"), ODD_SCADA)
    return run(Path(__file__).with_name("odd-farm.yaml"), [scada], odd_store)


@pytest.fixture(scope="session")
def odd(odd_status, odd_store):
    return report_of(odd_store)
