import pytest

from deployed.conftest import java, servers  # noqa: F401


@pytest.fixture(scope="session")
def postgres(servers):  # noqa: F811
    return servers.postgres
