"""A reassessment of a store that is killed, or that fails, leaves the old results or the new."""

import os
import shutil
import signal
import sqlite3
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from sqlalchemy import Engine, event

from deployed import forking
from reassessing import (
    GAUGED,
    assert_alike,
    die_at,
    farm_with,
    part,
    reassess,
    scada,
    signals,
    starts,
    stress,
)
from support import T0, results, run, windtwin, write
from windtwin.core.time import DAY


def contents(store):
    with closing(sqlite3.connect(store / "windtwin.sqlite")) as file:
        return list(file.iterdump())


@pytest.fixture
def job(tmp_path):
    """A store, and a reassessment of it with another SCF, earlier signals and corrected winds."""
    earlier, now = starts(2, T0 - 100 * DAY), starts(2)
    files = (
        signals(tmp_path / "now.parquet", part(stress(4), 2, 4), now),
        scada(tmp_path / "wrong.csv", starts(600), 15),
    )
    run(write(tmp_path / "farm.yaml", GAUGED), files, tmp_path / "store")
    farm = farm_with(tmp_path, "wall_mm: 25", "wall_mm: 25, scf: 1.3")
    more = (
        signals(tmp_path / "old.parquet", part(stress(4), 0, 2), earlier),
        scada(tmp_path / "right.csv", starts(300)),
    )
    return tmp_path / "store", (farm, *more, "--replace")


@pytest.mark.slow
def test_a_kill_at_any_point_leaves_the_old_results_or_the_new(job, tmp_path):
    (store, arguments), statements = job, []
    old, clean = contents(store), shutil.copytree(store, tmp_path / "clean")

    def count(*_):
        statements.append(None)

    event.listen(Engine, "before_cursor_execute", count)
    new = results(reassess(arguments[0], clean, *arguments[1:]))
    event.remove(Engine, "before_cursor_execute", count)
    del new["reassessment"]
    command, log = ("reassess", *arguments, "--store", store), tmp_path / "log"
    for statement in [*np.linspace(1, len(statements), 12).astype(int).tolist(), 0]:
        process = forking.start(partial(die_at, statement), command, os.environ, log)
        assert process.wait(300) == -signal.SIGKILL, log.read_text()
        assert windtwin("verify", store).code == 0
        assert (contents(store) == old) == bool(statement)
    assert windtwin("status", "--store", store, "--json").json == new


def test_a_bad_file_after_good_ones_changes_nothing(job, tmp_path):
    store, (farm, *more) = job
    old, bad = contents(store), write(tmp_path / "cut.parquet", more[0].read_bytes()[:999])
    outcome = windtwin("reassess", farm, *more, bad, "--store", store)
    assert outcome.code == 1
    assert "cut.parquet" in outcome.err
    assert contents(store) == old


@pytest.mark.slow
def test_several_processes_give_the_results_of_one(oc3, oc3_copy, tmp_path):
    farm = farm_with(tmp_path, "scf: 1.1", "scf: 1.2", (oc3 / "farm.yaml").read_text())
    other = shutil.copytree(oc3_copy, tmp_path / "other")
    alone, shared = reassess(farm, oc3_copy, "--jobs", 1), reassess(farm, other, "--jobs", 2)
    assert_alike(shared, alone, measured=0, modelled=0, assumed=0)
