import shutil

import pytest


@pytest.fixture
def oc3_copy(oc3_status, oc3_store, tmp_path):
    return shutil.copytree(oc3_store, tmp_path / "store")
