"""One row of the table, and the timing of its sides."""

import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass

WINDTWIN = [sys.executable, "-c", "from windtwin_services.cli.app import main; main()"]


@dataclass(frozen=True)
class Row:
    case: str
    peer: str
    our_seconds: float
    peer_seconds: float
    target: float
    agree: bool
    #: How the answers compare, and what else was measured.
    note: str

    @property
    def ratio(self):
        return self.peer_seconds / self.our_seconds

    @property
    def met(self):
        return self.agree and self.ratio >= self.target


def in_turn(sides, rounds, clock=time.process_time):
    """Each side's best time and last answer, by name. The sides take turns, so that a busy spell
    slows all alike. The best time leaves out compiling, which a first call may include."""
    seconds, answers = dict.fromkeys(sides, math.inf), {}
    for _ in range(rounds):
        for name, side in sides.items():
            start = clock()
            answers[name] = side()
            seconds[name] = min(seconds[name], clock() - start)
    return seconds, answers


def output_of(folder, *command, **settings):
    """It keeps its bytecode in `folder`, as an installed package does, whatever this shell says."""
    settings |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
    return subprocess.check_output(command, env=os.environ | settings, text=True)
