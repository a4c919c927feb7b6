import re
import shutil
from contextlib import ExitStack

import pytest

from deployed.servers import KAFKA_JARS, Kafka, Postgres, Redis
from deployed.stack import Servers, Stack
from support import FARM, lacking, write


@pytest.fixture(scope="session")
def java():
    if not (shutil.which("java") and any(KAFKA_JARS.glob("kafka_*.jar"))):
        lacking("Kafka needs Java 17, and its jars in build/kafka: 'make test' gets them by Maven")


@pytest.fixture(scope="session")
def servers(java):
    with Kafka() as kafka, Redis() as redis, Postgres() as postgres:
        yield Servers(kafka, redis, postgres)


@pytest.fixture
def deploy(servers, tmp_path):
    with ExitStack() as stacks:
        yield lambda farm: stacks.enter_context(Stack(servers, tmp_path, farm))


@pytest.fixture
def stack(deploy, tmp_path):
    return deploy(write(tmp_path / "farm.yaml", FARM))


@pytest.fixture
def real_farm(demo_store, demo_status, tmp_path):
    """The demo's farm as a real one, with a target that the scoured turbine misses."""
    farm = re.sub(r"(?m)^simulated:.*\n", "", (demo_store / "simulated/farm.yaml").read_text())
    return write(tmp_path / "farm.yaml", farm + "target_annual_pf: 3.0e-5\n")
