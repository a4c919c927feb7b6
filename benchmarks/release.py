"""Whole jobs beside release 0.2: their time, and how far their results differ.

    python -m benchmarks.release [replay] [day] [oc3]

Both sides run in this environment, and take turns. It fails if a job is over a tenth slower, or if
measured damage differs at all. It needs the project's git history.
"""

import json
import os
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from signal import SIGCONT, SIGKILL, SIGSTOP
from subprocess import DEVNULL, PIPE
from tempfile import TemporaryDirectory, TemporaryFile

import numpy as np

from benchmarks.replay import COMMAND, FARM, YEAR
from validation.__main__ import RECORDS, ROOT

RELEASE, SLOWER_AT_MOST = "8664cc6", 1.10
ROUNDS = int(os.environ.get("ROUNDS", 3))
#: A shared machine's speed wanders by a fifth from one minute to the next, so turns are short.
TURN_S = 0.25
OC3 = RECORDS / "oc3"
#: Each side runs its own `turbine_day`. For each line that it reads, it takes an hour's windows and
#: prints their processor time.
DAY = """
from threadpoolctl import threadpool_limits
from benchmarks.turbine_day import TURBINE, WINDOWS, Stages, simulated, the_farm, with_model
farm = the_farm()
model = farm.assets[TURBINE].turbine.model
threadpool_limits(1)
rows = list(simulated(farm, WINDOWS))
while stages := Stages(with_model(farm, model)):
    for first in range(0, WINDOWS, 6):
        input()
        print(stages.feed(rows[first : first + 6]).total(), flush=True)
"""


def started_in(tree, *command, stdout=PIPE):
    sources = os.pathsep.join(str(tree / part) for part in ("shared", "services"))
    settings = os.environ | {"PYTHONPATH": sources, "PYTHONDONTWRITEBYTECODE": ""}
    pipes = {"stdin": PIPE, "stdout": stdout, "stderr": DEVNULL}
    return subprocess.Popen(command, cwd=tree, env=settings, text=True, process_group=0, **pipes)


def days(trees):
    """A turn is an hour of the day."""
    with ExitStack() as stack:
        sides = [stack.enter_context(started_in(tree, sys.executable, "-c", DAY)) for tree in trees]
        seconds = np.zeros((len(sides), ROUNDS + 1, 24))
        for round_, hour, side in np.ndindex(ROUNDS + 1, 24, len(sides)):
            print(file=sides[side].stdin, flush=True)
            seconds[side, round_, hour] = float(sides[side].stdout.readline())
    return [(each[1:].sum() / ROUNDS, {}) for each in seconds]  # The first round compiles.


def runs(farm, files, trees):
    rounds = [run(farm, files, trees) for _ in range(ROUNDS + 1)]
    seconds = np.mean([each for each, _ in rounds[1:]], axis=0)  # The first round compiles.
    return list(zip(seconds, rounds[-1][1], strict=True))


def run(farm, files, trees):
    """Each side's seconds by the clock, and its status. One is paused during the other's turn."""
    with ExitStack() as stack:
        sides, outputs, seconds = [], [], np.zeros(len(trees))
        for tree in trees:
            store = stack.enter_context(TemporaryDirectory())
            outputs.append(stack.enter_context(TemporaryFile()))
            command = *COMMAND, "run", farm, *files, "--store", store, "--json"
            sides.append(stack.enter_context(started_in(tree, *command, stdout=outputs[-1])))
            os.killpg(sides[-1].pid, SIGSTOP)
            stack.callback(end, sides[-1])
        while any(side.returncode is None for side in sides):
            seconds += [turn(side) if side.returncode is None else 0.0 for side in sides]
        for output in outputs:
            output.seek(0)
        return seconds, [json.load(output) for output in outputs]


def turn(side):
    began = time.monotonic()
    os.killpg(side.pid, SIGCONT)
    try:
        side.wait(TURN_S)
    except subprocess.TimeoutExpired:
        os.killpg(side.pid, SIGSTOP)
    return time.monotonic() - began


def end(side):
    if side.returncode is None:
        os.killpg(side.pid, SIGKILL)


#: Each gives every side's seconds, and its status if it has one.
JOBS = {
    "replay": partial(runs, FARM, [YEAR]),
    "day": days,
    "oc3": partial(runs, OC3 / "farm.yaml", sorted(OC3.glob("[sw]*.csv"))),
}


def leaves(document, place=()):
    if isinstance(document, dict | list):
        for key, part in document.items() if isinstance(document, dict) else enumerate(document):
            yield from leaves(part, (*place, key))
    else:
        yield place, document


def differences(old, new):
    """The greatest relative difference of each figure. It is 1 for a text that has changed."""
    old, new, worst = dict(leaves(old)), dict(leaves(new)), defaultdict(float)
    for place in old:
        before, after = old[place], new.get(place)
        name = ".".join([key for key in place if isinstance(key, str)][-2:])
        if isinstance(before, float) and isinstance(after, float) and before != after:
            worst[name] = max(worst[name], abs(after - before) / max(abs(before), abs(after)))
        else:
            worst[name] = max(worst[name], float(before != after))
    return worst


def compare(name, release):
    (before, old), (now, new) = JOBS[name]([release, ROOT])
    ratio, worst = now / before, differences(old, new)
    print(f"{name}: {now:.2f} s against {before:.2f} s, or {ratio:.3f} of the time")
    for figure in sorted(worst, key=worst.get, reverse=True)[:8]:
        print(f"    {figure} differs by {worst[figure]:.1e}")
    # A run of oc3 is mostly start-up, and is here for its results.
    return (name == "oc3" or ratio <= SLOWER_AT_MOST) and not worst.get("headings.measured")


def main(names):
    with TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        met = [compare(name, Path(folder)) for name in names or JOBS]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main(sys.argv[1:])
