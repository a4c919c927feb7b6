"""Kernel herding, 200 of 8,192 points in 6 dimensions, beside otkerneldesign.

Fails below 100 times its speed, above a tenth of its memory, or with other points. Each side runs
in a process of its own, and is judged by the peak memory of that whole process.
"""

import json
import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

CANDIDATES, DIMENSIONS, CASES, LENGTH = 8192, 6, 200, 0.5
MANY = 200_000


def ours(points, count):
    from windtwin.studies.climate.herding import Herd
    from windtwin.studies.climate.kernels import Kernel
    from windtwin.studies.climate.space import Placed

    site = Placed(points, np.ones(len(points)), np.arange(DIMENSIONS))
    return points[Herd(site, Kernel("matern", LENGTH)).choose(count, points[:0])]


def peer(points, count):
    import openturns
    import otkerneldesign

    kernel = openturns.ProductCovarianceModel([openturns.MaternModel([LENGTH], 2.5)] * DIMENSIONS)
    herding = otkerneldesign.KernelHerding(kernel=kernel, candidate_set=points, is_greedy=True)
    return np.array(herding.select_design(count))


def _peak_mb():
    # The peak that getrusage gives starts from the parent's.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def _timed(side, candidates):
    points = np.random.default_rng(1).random((candidates, DIMENSIONS))
    side(points[:50], 5)
    loaded, start = _peak_mb(), time.process_time()
    chosen = side(points, CASES)
    seconds, peak = time.process_time() - start, _peak_mb()
    return {"seconds": seconds, "added_mb": peak - loaded, "process_mb": peak}, chosen


def _alone(side, candidates):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, side, candidates).result()


def measure() -> dict:
    """`added_mb` is what herding adds to a process that has loaded its libraries."""
    _alone(ours, 1000)  # Fills the compiler's cache, whose memory is not herding's.
    (mine, chosen), (theirs, expected) = _alone(ours, CANDIDATES), _alone(peer, CANDIDATES)
    return {
        "ours": mine,
        "otkerneldesign": theirs,
        "speed_ratio": theirs["seconds"] / mine["seconds"],
        "memory_share": mine["process_mb"] / theirs["process_mb"],
        "added_memory_share": mine["added_mb"] / theirs["added_mb"],
        "same_points": int((chosen == expected).all(axis=1).sum()),
        "ours_of_200_000": _alone(ours, MANY)[0],
    }


def main():
    found = measure()
    print(json.dumps(found, indent=2))
    met = found["speed_ratio"] >= 100 and found["memory_share"] <= 0.1
    sys.exit(0 if met and found["same_points"] == CASES else 1)


if __name__ == "__main__":
    main()
