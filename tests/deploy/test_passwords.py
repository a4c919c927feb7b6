import re
import stat
import subprocess
from pathlib import Path

import pytest


@pytest.fixture
def folder(copy_deploy):
    return copy_deploy()


def prepare(folder, **options):
    return subprocess.run([folder / "prepare.sh"], capture_output=True, text=True, **options)


def passwords(folder):
    return {file.name: file.read_text() for file in (folder / "secrets").iterdir()}


def test_every_secret_gets_a_long_password_of_its_own(copy_deploy, stack):
    made = []
    for folder in (copy_deploy(), copy_deploy()):
        prepare(folder, check=True)
        made += [(folder / secret["file"]).read_text() for secret in stack["secrets"].values()]
    assert all(re.fullmatch("[0-9a-f]{48}", password) for password in made)
    assert len(set(made)) == 2 * len(stack["secrets"])


@pytest.mark.parametrize("umask", [0o000, 0o077])
def test_containers_can_read_the_passwords_and_the_hosts_other_users_cannot(folder, umask):
    prepare(folder, check=True, umask=umask)
    assert stat.S_IMODE((folder / "secrets").stat().st_mode) == 0o700
    assert {stat.S_IMODE(file.stat().st_mode) for file in (folder / "secrets").iterdir()} == {0o644}


def test_the_hosts_other_users_cannot_reach_the_backups(folder):
    prepare(folder, check=True, umask=0)
    assert stat.S_IMODE((folder / "backups").stat().st_mode) == 0o700


def test_a_second_run_only_adds_what_is_missing(folder):
    prepare(folder, check=True)
    before = passwords(folder)
    (folder / ".env").write_text("FARM_FILE=mine.yaml\n")
    (folder / "secrets/api_token").unlink()
    prepare(folder, check=True)
    after = passwords(folder)
    assert {name for name in before if before[name] != after[name]} == {"api_token"}
    assert (folder / ".env").read_text() == "FARM_FILE=mine.yaml\n"


@pytest.mark.parametrize("make", [Path.touch, Path.mkdir])
def test_an_empty_file_or_a_folder_is_not_taken_for_a_password(folder, make):
    (folder / "secrets").mkdir()
    make(folder / "secrets/grafana_password")
    done = prepare(folder)
    assert done.returncode == 1
    assert "grafana_password holds no password" in done.stderr


def test_git_ignores_all_that_is_generated(tool, folder):
    tool("git", "init", cwd=folder)
    before = tool("git", "status", "--porcelain", "--untracked-files", cwd=folder)
    prepare(folder, check=True)
    (folder / "backups/scheduled/one").touch()
    assert tool("git", "status", "--porcelain", "--untracked-files", cwd=folder) == before
