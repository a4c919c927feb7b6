"""`windtwin` as a process of its own, forked from one that has done the imports already.

A fresh interpreter takes five seconds of a core to import the services and load their kernels, and
the tests start hundreds.
"""

import importlib
import multiprocessing
import os
import signal
import subprocess
import sys
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from unittest.mock import patch

_PRELOADED = "deployed.preloaded"


def start(program, arguments, environment, log):
    """`program` is a function to call in a fork, or else the words of a command."""
    arguments = list(map(str, arguments))
    with log.open("w") as file:
        if callable(program):
            return Forked(program, arguments, environment, log)
        return subprocess.Popen([*program, *arguments], env=environment, stdout=file, stderr=file)


class Forked:
    """With as much of `subprocess.Popen` as the tests use."""

    def __init__(self, program, arguments, environment, log):
        self.args = arguments
        given = program, arguments, dict(environment), log
        self._process = _context().Process(target=_run, args=given, daemon=True)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self._process.kill()


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([_PRELOADED])
    # Before Python 3.13 the fork server is not told this process's `sys.path`.
    path = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    with patch.dict(os.environ, PYTHONPATH=os.pathsep.join(path)):
        forkserver.ensure_running()
    return context


def _run(program, arguments, environment, log):
    with log.open("a") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    importlib.import_module(_PRELOADED)  # The fork server keeps an ImportError to itself.
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["windtwin", *arguments]
    program()
