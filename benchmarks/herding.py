"""Kernel herding, 200 of 8,192 points in 6 dimensions, beside otkerneldesign.

Fails below 100 times its speed, or with other points.
"""

import json
import sys
import time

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


def _timed(side, candidates):
    points = np.random.default_rng(1).random((candidates, DIMENSIONS))
    side(points[:50], 5)  # Loads its libraries.
    start = time.process_time()
    chosen = side(points, CASES)
    return time.process_time() - start, chosen


def measure() -> dict:
    (mine, chosen), (theirs, expected) = _timed(ours, CANDIDATES), _timed(peer, CANDIDATES)
    return {
        "seconds": mine,
        "otkerneldesign_seconds": theirs,
        "speed_ratio": theirs / mine,
        "seconds_of_200_000": _timed(ours, MANY)[0],
        "same_points": int((chosen == expected).all(axis=1).sum()),
    }


def main():
    found = measure()
    print(json.dumps(found, indent=2))
    sys.exit(0 if found["speed_ratio"] >= 100 and found["same_points"] == CASES else 1)


if __name__ == "__main__":
    main()
