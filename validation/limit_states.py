"""The reliability methods on limit states whose probability is known, over repeated seeds."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

from windtwin.reliability import failure_probability, perturbed_moments

ROOT2 = math.sqrt(2)


class Problem(NamedTuple):
    inputs: object
    #: Takes one array an input.
    margin: object
    exact: float

    def limit_state(self, points):
        return self.margin(*points.T)

    def solve(self, **options):
        return failure_probability(self.limit_state, self.inputs, **options)


def lognormal(mean, deviation):
    variance = math.log1p((deviation / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def expected(function, law):
    return quad(lambda x: function(x) * law.pdf(x), law.ppf(1e-15), law.isf(1e-15), epsabs=0)[0]


def four_branch(a, b):
    return np.minimum(3 + 0.1 * (a - b) ** 2 - abs(a + b) / ROOT2, 7 / ROOT2 - abs(a - b))


def rp35(a, b):
    return np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b)


def rp55(a, b):
    gap = abs(a - b)
    return np.minimum(0.2 + 0.6 * gap**4 - gap / ROOT2, 5 / ROOT2 - 2.2 - gap)


def rp57(a, b):
    return np.minimum(np.maximum(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


#: From the otbenchmark collection. The probabilities are by quadrature or in closed form.
PUBLISHED = {
    "four-branch": Problem(2, four_branch, 2.22280e-3),
    "axial beam": Problem(
        [lognormal(300, 30), stats.norm(75000, 5000)],
        lambda strength, force: strength - force / (100 * math.pi),
        2.91982e-2,
    ),
    "RP8": Problem(
        [lognormal(120, 12)] * 4 + [lognormal(50, 10), lognormal(40, 8)],
        lambda *x: np.dot([1, 2, 2, 1, -5, -5], x),
        7.89769e-4,
    ),
    "RP22": Problem(2, lambda a, b: 2.5 - (a + b) / ROOT2 + 0.1 * (a - b) ** 2, 4.20731e-3),
    "RP25": Problem(2, lambda a, b: np.maximum(a**2 - 8 * b + 16, b - 16 * a + 32), 4.14857e-5),
    "RP28": Problem(
        [stats.norm(78064, 11710), stats.norm(0.0104, 0.00156)],
        lambda a, b: a * b - 146.14,
        1.45329e-7,
    ),
    "RP31": Problem(2, lambda a, b: 2 - b + 256 * a**4, 3.22668e-3),
    "RP35": Problem(2, rp35, 3.47895e-3),
    "RP54": Problem([stats.expon()] * 20, lambda *x: sum(x) - 8.951, 9.90603e-4),
    "RP55": Problem([stats.uniform(-1, 2)] * 2, rp55, 5.60014e-1),
    "RP57": Problem(2, rp57, 2.82375e-2),
    "RP75": Problem(2, lambda a, b: 3 - a * b, 9.81930e-3),
    "RP89": Problem(2, lambda a, b: np.minimum(8 - a**2 - b, 6 - a / 5 - b), 5.47128e-3),
    "RP107": Problem(10, lambda *x: 5 * math.sqrt(10) - sum(x), 2.86652e-7),
}

#: Each is made to defeat one of the methods.
AWKWARD = {
    "lognormals at 1e-12": Problem(
        [stats.lognorm(0.3, scale=math.exp(0.5 * stats.norm.isf(1e-12))), stats.lognorm(0.4)],
        lambda resistance, load: resistance - load,
        1e-12,
    ),
    "Gumbel at 1e-13": Problem([stats.gumbel_r()], lambda x: 13 * math.log(10) - x, 1e-13),
    "four corners": Problem(
        2, lambda a, b: 12.5 - abs(a * b), 2 * expected(lambda a: ndtr(-12.5 / a), stats.halfnorm())
    ),
    "hidden steep mode": Problem(
        10, lambda *x: np.minimum(5 - x[0], 1e3 * (5 - sum(x[1:]) / 3)), 1 - ndtr(5) ** 2
    ),
    "twenty in series": Problem(20, lambda *x: 4.5 - np.max(x, axis=0), 1 - ndtr(4.5) ** 20),
    "five in parallel": Problem(5, lambda *x: 2 - np.min(x, axis=0), ndtr(-2) ** 5),
    "outside a sphere": Problem(10, lambda *x: 60 - sum(np.square(x)), stats.chi2.sf(60, 10)),
    "island": Problem(
        2, lambda a, b: (a - 3) ** 2 + (b - 4) ** 2 - 0.04, stats.ncx2.cdf(0.04, 2, 25)
    ),
    "slit": Problem(3, lambda a, b, c: abs(a - 3) - 1e-3, ndtr(-2.999) - ndtr(-3.001)),
    "pass or fail": Problem(3, lambda *x: np.sign(4 * math.sqrt(3) - sum(x)), ndtr(-4)),
    "ripples": Problem(
        2,
        lambda a, b: 4 + np.sin(5 * a) - b,
        expected(lambda a: ndtr(-4 - math.sin(5 * a)), stats.norm()),
    ),
    "plane in 200": Problem(200, lambda *x: 5 - sum(x) / math.sqrt(200), ndtr(-5)),
    "paraboloid in 100": Problem(
        100,
        lambda *x: 0.1 * sum(np.square(x[1:])) - 4.5 - x[0],
        expected(lambda square: ndtr(4.5 - 0.1 * square), stats.chi2(99)),
    ),
    "plane or sphere in 50": Problem(
        50,
        lambda *x: np.minimum(4 - x[0], 100 - sum(np.square(x[1:]))),
        1 - ndtr(4) * stats.chi2.cdf(100, 49),
    ),
    "nearly certain": Problem(2, lambda a, b: a + b - 3 * ROOT2, ndtr(3)),
}


def repeated(problem, seeds, **options):
    found = [problem.solve(seed=seed, **options) for seed in range(seeds)]
    errors = np.array([failure.probability / problem.exact - 1 for failure in found])
    return {
        "methods": sorted({failure.method for failure in found}),
        "mean_error": float(errors.mean()),
        "worst_error": float(np.abs(errors).max()),
        "covered": float(np.mean([f.low <= problem.exact <= f.high for f in found])),
        "evaluations": int(np.median([failure.evaluations for failure in found])),
    }


def lognormal_pair(resistance, load):
    """Each is a mean and a deviation."""
    laws = [lognormal(*resistance), lognormal(*load)]
    beta = math.log(laws[0].median() / laws[1].median()) / math.hypot(*(x.args[0] for x in laws))
    return Problem(laws, lambda resistance, load: resistance - load, ndtr(-beta))


def perturbations(seeds, **options):
    """Of the resistance in a lognormal pair at 1e-8: how often an index is given, and is right."""
    load, found = (0.13, 0.026), {}
    base = lognormal_pair((1, 0.3), load)
    failures = [base.solve(seed=seed, **options) for seed in range(seeds)]
    changes = [(m, 0.3) for m in (0.5, 0.8, 1.2, 2)] + [(1, d) for d in (0.1, 0.2, 0.25, 0.4, 0.9)]
    for mean, deviation in changes:
        exact = lognormal_pair((mean, deviation), load).exact / base.exact - 1
        indices = [perturbed_moments(f, 0, mean=mean, deviation=deviation) for f in failures]
        given = [index for index in indices if index.index is not None]
        found[f"mean {mean}, deviation {deviation}"] = {
            "exact": float(exact),
            "given": len(given),
            "covered": sum(bool(index.low <= exact <= index.high) for index in given),
        }
    return found


def study(records: Path) -> dict:
    deep = AWKWARD["lognormals at 1e-12"]
    return {
        "perturbations": perturbations(200),
        "about_one_point": {
            name: repeated(PUBLISHED[name], 500) for name in ("axial beam", "RP8", "RP22", "RP107")
        },
        "subset": {
            "1e-12": repeated(deep, 10, method="subset", target_cov=0.05),
            "four-branch": repeated(PUBLISHED["four-branch"], 10, method="subset", target_cov=0.05),
        },
        "published": {name: repeated(problem, 40) for name, problem in PUBLISHED.items()},
        "awkward": {name: repeated(problem, 6) for name, problem in AWKWARD.items()},
    }
