import os
from pathlib import Path

import pytest
from hypothesis import settings

from support import OC3_FILES, lacking, run, windtwin

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

#: Folders of tests that start a server, a browser or another program.
NEED_SERVERS = {"bridges", "deploy", "deployed", "grafana", "page"}
#: Folders whose tests share costly fixtures across their files.
KEPT_TOGETHER = {"deploy", "report"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """One worker has the servers and the demo. Other files go to whichever worker is free."""
    groups, has_slow = {}, set()
    for item in items:
        slow_to_start = {"servers", "java", "demo_status"} & set(item.fixturenames)
        folder = item.path.parent.name
        own = folder if folder in KEPT_TOGETHER else f"{folder}.{item.path.stem}"
        groups[item] = "servers" if slow_to_start else own
        item.add_marker(pytest.mark.xdist_group(groups[item]))
        if slow_to_start or folder in NEED_SERVERS:
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("slow"):
            has_slow.add(groups[item])
    if hasattr(config, "workerinput"):  # With the short ones last, the workers end together.
        items.sort(key=lambda item: (groups[item] != "servers", groups[item] not in has_slow))


@pytest.fixture(scope="session")
def shared():
    """Reference data that is not part of the project."""
    folder = Path(os.environ.get("WINDTWIN_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "records").is_dir():
        lacking("the records are not in ../shared; set WINDTWIN_SHARED to the folder with them")
    return folder


@pytest.fixture(scope="session")
def records(shared):
    return shared / "records"


@pytest.fixture(scope="session")
def oc3(shared):
    return shared / "records/oc3"


@pytest.fixture(scope="session")
def oc3_store(tmp_path_factory):
    return tmp_path_factory.mktemp("oc3") / "store"


@pytest.fixture(scope="session")
def oc3_status(oc3, oc3_store):
    return run(oc3 / "farm.yaml", [oc3 / name for name in OC3_FILES], oc3_store)


@pytest.fixture(scope="session")
def demo_store(tmp_path_factory):
    return tmp_path_factory.mktemp("demo")


@pytest.fixture(scope="session")
def demo_status(demo_store):
    return windtwin("demo", "--no-serve", "--store", demo_store, "--json").json
