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
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.replay import COMMAND, FARM, YEAR
from validation.__main__ import RECORDS, ROOT

RELEASE, SLOWER_AT_MOST = "8664cc6", 1.10
ROUNDS = int(os.environ.get("ROUNDS", 3))
OC3 = RECORDS / "oc3"
#: Each side runs its own `turbine_day`, and prints the least processor time of three.
DAY = """
from threadpoolctl import threadpool_limits
from benchmarks.turbine_day import TURBINE, WINDOWS, Stages, simulated, the_farm, with_model
farm = the_farm()
model = farm.assets[TURBINE].turbine.model
with threadpool_limits(1):
    rows = list(simulated(farm, WINDOWS))
    print(min(Stages(with_model(farm, model)).feed(rows).total() for _ in range(3)))
"""


def output_in(tree, *command):
    sources = os.pathsep.join(str(tree / part) for part in ("shared", "services"))
    settings = os.environ | {"PYTHONPATH": sources, "PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.check_output(command, cwd=tree, env=settings, stderr=subprocess.DEVNULL)


def run(tree, farm, *files):
    with TemporaryDirectory() as store:
        began = time.monotonic()
        status = output_in(tree, *COMMAND, "run", farm, *files, "--store", store, "--json")
        return time.monotonic() - began, json.loads(status)


#: Each gives its seconds, and its status if it has one.
JOBS = {
    "replay": lambda tree: run(tree, FARM, YEAR),
    "day": lambda tree: (float(output_in(tree, sys.executable, "-c", DAY)), {}),
    "oc3": lambda tree: run(tree, OC3 / "farm.yaml", *sorted(OC3.glob("[sw]*.csv"))),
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
    job, best, status = JOBS[name], {}, {}
    for tree in [release, ROOT] * (ROUNDS + 1):  # The first round compiles the kernels.
        seconds, status[tree] = job(tree)
        best[tree] = min(seconds, best.get(tree, seconds))
    ratio, worst = best[ROOT] / best[release], differences(status[release], status[ROOT])
    print(f"{name}: {best[ROOT]:.2f} s against {best[release]:.2f} s, or {ratio:.3f} of the time")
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
