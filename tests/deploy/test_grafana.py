"""That Grafana is given the dashboards, and the data sources that they name."""

import json
from pathlib import PurePosixPath

import pytest
import yaml

from grafana.queries import dashboards


@pytest.fixture(scope="module")
def mounted(root, stack):
    """A path in Grafana's container to the same in the checkout."""
    mounts = [mount.split(":") for mount in stack["services"]["grafana"]["volumes"]]

    def find(path):
        (source, target), *_ = [m[:2] for m in mounts if PurePosixPath(path).is_relative_to(m[1])]
        return root / "deploy" / source / PurePosixPath(path).relative_to(target)

    return find


@pytest.fixture(scope="module")
def provisioned(mounted):
    def read(folder, key):
        files = mounted(f"/etc/grafana/provisioning/{folder}").iterdir()
        return [entry for file in files for entry in yaml.safe_load(file.read_text())[key]]

    return read


def test_the_provider_finds_the_dashboards_and_the_farm_is_the_home(stack, mounted, provisioned):
    (provider,) = provisioned("dashboards", "providers")
    found = [
        json.loads(file.read_text()) for file in mounted(provider["options"]["path"]).iterdir()
    ]
    titles = {"Farm", "Turbine", "Breakdown", "Data quality", "Pipeline"}
    assert {board["title"] for board in found} == titles
    home = stack["services"]["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert json.loads(mounted(home).read_text())["title"] == "Farm"


def test_the_dashboards_name_the_provisioned_data_sources(provisioned):
    users = [
        user
        for board in dashboards().values()
        for user in board["panels"] + board["templating"].get("list", [])
    ]
    named = {(user["datasource"]["type"], user["datasource"]["uid"]) for user in users}
    assert named == {(s["type"], s["uid"]) for s in provisioned("datasources", "datasources")}


def test_grafana_reads_the_twins_database_as_the_user_made_before_it_starts(stack, provisioned):
    grafana, reader, postgres = (stack["services"][n] for n in ("grafana", "reader", "postgres"))
    (source,) = [s for s in provisioned("datasources", "datasources") if s["type"] != "prometheus"]
    owner, database = (postgres["environment"][f"POSTGRES_{key}"] for key in ("USER", "DB"))
    written = stack["services"]["dashboard"]["environment"]["WINDTWIN_DATABASE"]
    assert written == f"postgresql://{owner}@{source['url']}/{source['jsonData']['database']}"
    assert reader["command"] == [
        owner,
        "--host=postgres",
        f"--username={owner}",
        f"--dbname={database}",
    ]
    password = reader["environment"]["READER_PASSWORD_FILE"]
    assert source["user"] == "windtwin_reader"
    assert source["secureJsonData"] == {"password": f"$__file{{{password}}}"}
    assert "database_password" not in grafana["secrets"]
    assert grafana["depends_on"] == {"reader": {"condition": "service_completed_successfully"}}


def test_grafana_is_of_the_series_that_the_manual_describes(root, stack):
    series = stack["services"]["grafana"]["image"].partition(":")[2].rpartition(".")[0]
    assert tuple(map(int, series.split("."))) >= (12, 4), "earlier ones get no security fixes"
    assert f"Grafana {series}" in (root / "docs/operations/grafana.md").read_text()


def test_kubernetes_gets_every_dashboard_in_a_config_map(tool, root):
    made = list(yaml.safe_load_all(tool("kustomize", "build", root / "deploy/grafana")))
    found = [json.loads(text) for each in made for text in each["data"].values()]
    assert found == list(dashboards().values())
    # `kubectl apply` keeps a copy in an annotation, which may hold no more than this.
    assert max(len(json.dumps(each)) for each in made) < 256 * 1024
