"""That the stack starts on hosts with other habits: umask, line endings, proxies and engines."""

import json
import os
import re
import shutil
import subprocess
from urllib.parse import urlsplit

import pytest
import yaml

from support import lacking, write

DEMO = "services/windtwin_services/cli/demo.yaml"
#: The image's, and so neither the checkout's owner nor of its group.
STRANGER = {"user": 10001, "group": 10001, "extra_groups": []}


@pytest.fixture(scope="module")
def origin(root, tool, copy_deploy, tmp_path_factory):
    """A repository of what the stack takes from a checkout."""
    folder = tmp_path_factory.mktemp("origin")
    shutil.copytree(copy_deploy(), folder / "deploy")
    (folder / DEMO).parent.mkdir(parents=True)
    for file in (root / DEMO, *root.glob(".gitattributes")):
        shutil.copy(file, folder / file.relative_to(root))
    shutil.copytree(root / "docker", folder / "docker")
    author = "-c", "user.name=A", "-c", "user.email=a@example.com", "-c", "commit.gpgsign=false"
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "All"]):
        tool("git", *command, cwd=folder)
    return folder


def mounted(stack, deploy):
    """Each file or folder of the host that a container gets, and whether it may write there."""
    for secret in stack["secrets"].values():
        yield deploy / secret["file"], False
    for service in stack["services"].values():
        for mount in service["volumes"]:
            if isinstance(mount, dict):
                source = re.sub(r"\$\{\w+:-(.*)\}", r"\1", mount["source"])
                yield deploy / source, not mount.get("read_only")
            elif mount.startswith("."):
                yield deploy / mount.split(":")[0], not mount.endswith(":ro")


def as_stranger(script, path, *arguments):
    """As through a bind mount, which skips the folders above `path`."""
    command = ["sh", "-ec", script, "sh", *map(str, arguments)]
    if path.is_dir():
        return subprocess.run(command, cwd=path, capture_output=True, **STRANGER)
    with path.open() as file:
        return subprocess.run(command, stdin=file, capture_output=True, **STRANGER)


@pytest.mark.parametrize("umask", [0o022, 0o027, 0o077], ids=oct)
def test_containers_can_use_a_checkout_made_under_any_umask(tool, origin, stack, tmp_path, umask):
    if os.geteuid():
        lacking("only root can act as another user")
    tool("git", "clone", origin, tmp_path, umask=umask)
    deploy = tmp_path / "deploy"
    own = write(deploy / "alertmanager/smtp_password", "mine")
    own.chmod(0o600)
    subprocess.run([deploy / "prepare.sh"], check=True, capture_output=True, umask=umask)
    for path, is_written in set(mounted(stack, deploy)):
        files = [f.relative_to(path) for f in path.rglob("*") if f.is_file() and f != own]
        script = 'ls . && cat /dev/null "$@"' if path.is_dir() else "cat /dev/stdin"
        done = as_stranger("mkdir new" if is_written else script, path, *files)
        assert done.returncode == 0, (path, done.stderr)
    assert own.stat().st_mode & 0o77 == 0
    assert tool("git", "status", "--porcelain", cwd=tmp_path).split() == [
        "??",
        "deploy/alertmanager/smtp_password",
    ]


def test_a_checkout_with_autocrlf_has_the_same_bytes_and_runs(tool, origin, tmp_path):
    tool("git", "clone", "--config", "core.autocrlf=true", origin, tmp_path)
    subprocess.run([tmp_path / "deploy/prepare.sh"], check=True, capture_output=True)
    for name in tool("git", "ls-files", cwd=tmp_path).splitlines():
        assert (tmp_path / name).read_bytes() == (origin / name).read_bytes(), name


def test_every_container_reaches_the_others_without_a_proxy(root, compose):
    text = compose("config", NO_PROXY=".upper.example", no_proxy="10.0.0.0/8")
    services = yaml.safe_load(text)["services"]
    source = yaml.safe_load((root / "deploy/grafana/datasources/prometheus.yaml").read_text())
    addresses = (
        services["dashboard"]["environment"]["WINDTWIN_ALERTMANAGER"],
        source["datasources"][0]["url"],
    )
    needed = {urlsplit(address).hostname for address in addresses}
    needed |= {name for name, service in services.items() if service["restart"] != "no"}
    needed |= {"127.0.0.1", ".upper.example", "10.0.0.0/8"}
    for name, service in services.items():
        # Any other would take the proxy from a receiver outside.
        proxies = {k: v for k, v in service["environment"].items() if "proxy" in k.lower()}
        assert proxies.keys() == {"NO_PROXY", "no_proxy"}, name
        assert all(needed <= set(hosts.split(",")) for hosts in proxies.values()), name


def test_the_docker_clients_own_exceptions_are_kept(tool, copy_deploy, tmp_path):
    deploy = copy_deploy()
    write(deploy / ".env", "FARM_FILE=mine.yaml")
    for hosts in ("old.example", "*.corp.example, 10.0.0.0/8"):
        proxies = {"default": {"httpProxy": "http://proxy.example:3128", "noProxy": hosts}}
        write(tmp_path / "config.json", json.dumps({"proxies": proxies}, indent="\t"))
        environment = os.environ | {"DOCKER_CONFIG": str(tmp_path)}
        subprocess.run([deploy / "prepare.sh"], check=True, capture_output=True, env=environment)
    bare = {"PATH": os.environ["PATH"]}
    text = tool("docker-compose", "-f", "compose.yaml", "config", cwd=deploy, env=bare)
    dashboard = yaml.safe_load(text)["services"]["dashboard"]
    assert dashboard["environment"]["no_proxy"].endswith(",,*.corp.example,10.0.0.0/8")
    assert "/farm/mine.yaml" in dashboard["command"]


@pytest.mark.parametrize(
    ("version", "options", "code", "words"),
    [
        ("20.10.24+dfsg1", [], 1, "other hosts on this network"),
        ("27.5.1", [], 1, "--any-engine"),
        ("27.5.1", ["--any-engine"], 0, "other hosts on this network"),
        ("28.0.0", [], 0, ""),
        ("28.2.2", [], 0, "firewalld"),
        ("28.3.2-ce", [], 0, "firewalld"),
        ("28.3.3", [], 0, ""),
        ("29.1.0", [], 0, ""),
        (None, [], 0, "does not tell its version"),
        ("29.1.0", ["--any"], 2, "Usage"),
    ],
)
def test_an_engine_that_exposes_loopback_ports_is_refused(
    copy_deploy, tmp_path, version, options, code, words
):
    # No engine can run within a test.
    answer = f"echo {version}" if version else "exit 1"
    write(tmp_path / "docker", f"#!/bin/sh\n{answer}\n").chmod(0o755)
    deploy, path = copy_deploy(), f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    command, environment = [deploy / "prepare.sh", *options], os.environ | {"PATH": path}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, bool(done.stderr)) == (code, bool(words))
    assert words in done.stderr
    assert (deploy / "secrets").exists() == (code == 0)
