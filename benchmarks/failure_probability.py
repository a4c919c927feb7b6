"""A fatigue probability to 1 %, beside OpenTURNS' FORM with importance sampling. Fails below 20x.

The four variables are the critical damage, the scatter of the S-N curve and two stress factors.
Both sides get the same vectorised limit state, and are timed from the laws to the answer.
"""

import json
import math
import sys
import time

import numpy as np
import openturns as ot
from scipy import stats
from scipy.special import ndtr

from windtwin.reliability import failure_probability

COV, DAMAGE, SLOPE, SEEDS = 0.01, 1 / 3, 3, 45
#: Of the logarithm of each lognormal variable: the mean and the deviation.
CRITICAL, FACTOR = ((-math.log1p(c**2) / 2, math.sqrt(math.log1p(c**2))) for c in (0.3, 0.1))
LOGS = [CRITICAL, (0.4 * math.log(10), 0.2 * math.log(10)), FACTOR, FACTOR]
OUR_LAWS = [stats.lognorm(deviation, scale=math.exp(mean)) for mean, deviation in LOGS]
THEIR_LAWS = ot.JointDistribution([ot.LogNormal(*log) for log in LOGS])


def margin(x):
    return x[:, 0] - DAMAGE * (x[:, 2] * x[:, 3]) ** SLOPE / x[:, 1]


def exact():
    powers, (means, deviations) = np.array([1, 1, -SLOPE, -SLOPE]), np.transpose(LOGS)
    return float(ndtr((math.log(DAMAGE) - powers @ means) / np.linalg.norm(powers * deviations)))


def ours(seed):
    failure = failure_probability(margin, OUR_LAWS, seed=seed, target_cov=COV)
    return failure.probability, failure.cov


def openturns(seed, function, laws=THEIR_LAWS):
    ot.RandomGenerator.SetSeed(seed)
    output = ot.CompositeRandomVector(function, ot.RandomVector(laws))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(laws.getMean())
    form = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
    form.run()
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setBlockSize(1000)
    sampling.setMaximumOuterSampling(1000)
    sampling.setMaximumCoefficientOfVariation(COV)
    sampling.run()
    result = sampling.getResult()
    return result.getProbabilityEstimate(), result.getCoefficientOfVariation()


def measure() -> dict:
    """The peer is given its limit state in both of its ways, and is credited with the faster."""
    arrays = ot.PythonFunction(4, 1, func_sample=lambda x: margin(np.asarray(x))[:, None])
    formula = ot.SymbolicFunction(list("abcd"), [f"a - {DAMAGE} * (c * d)^{SLOPE} / b"])
    sides = {
        "windtwin": ours,
        "openturns_numpy": lambda seed: openturns(seed, arrays),
        "openturns_symbolic": lambda seed: openturns(seed, formula),
    }
    runs = {name: [] for name in sides}
    for seed in range(SEEDS):
        for name, side in sides.items():
            start = time.process_time()
            runs[name].append((*side(seed), time.process_time() - start))
    figures = {name: summary(*np.transpose(rows)) for name, rows in runs.items()}
    seconds = [side["seconds"] for side in figures.values()]
    return figures | {
        "exact": exact(),
        "ratio": min(seconds[1:]) / seconds[0],
        "ratio_same_function": seconds[1] / seconds[0],
        "agree": all(side["rms_error"] < 2 * COV for side in figures.values()),
    }


def summary(probabilities, covs, seconds):
    return {
        "seconds": float(np.median(seconds)),
        "probability": float(probabilities.mean()),
        "stated_cov": float(covs.mean()),
        "rms_error": float(np.sqrt(np.mean((probabilities / exact() - 1) ** 2))),
    }


if __name__ == "__main__":
    figures = measure()
    print(json.dumps(figures, indent=1))
    sys.exit(0 if figures["ratio"] >= 20 and figures["agree"] else 1)
