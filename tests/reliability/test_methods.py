import doctest
import math
import re
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

from validation.limit_states import AWKWARD, PUBLISHED, Problem, lognormal_pair, repeated
from windtwin.core.errors import InputError
from windtwin.reliability import failure_probability, form, perturbed, perturbed_moments
from windtwin.reliability._methods import failure as documented

SLOW = ("outside a sphere", "paraboloid in 100", "plane or sphere in 50", "twenty in series")
QUICK = PUBLISHED | {name: problem for name, problem in AWKWARD.items() if name not in SLOW}


@pytest.mark.parametrize("name", QUICK)
def test_the_default_finds_the_exact_probability(name):
    failure = QUICK[name].solve()
    assert failure.probability == pytest.approx(QUICK[name].exact, rel=0.04, abs=0)
    assert failure.low < failure.probability <= failure.high
    assert failure.cov <= 0.01
    assert failure.importance.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["axial beam", "RP22", "RP107"])
def test_the_interval_holds_the_truth_nineteen_times_in_twenty(name):
    assert 0.89 <= repeated(PUBLISHED[name], 100)["covered"] < 1


@settings(max_examples=25)
@given(st.floats(0.5, 12), st.integers(1, 30), st.integers(0, 99), st.floats(-9, 9))
def test_any_plane_is_met_whatever_its_unit(beta, dimensions, seed, decades):
    normal = stats.uniform_direction.rvs(dimensions + 1, random_state=seed)
    failure = failure_probability(lambda u: 10**decades * (beta - u @ normal), len(normal))
    assert (failure.method, failure.note) == ("form_is", None)
    assert failure.probability == pytest.approx(ndtr(-beta), rel=0.04, abs=0)
    assert failure.importance == pytest.approx(normal**2, abs=1e-6)
    assert failure.design_points[0] == pytest.approx(beta * normal, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "laws"),
    [
        ("axial beam", [ot.LogNormalMuSigma(300, 30).getDistribution(), ot.Normal(75000, 5000)]),
        (
            "RP8",
            [
                ot.LogNormalMuSigma(*moments).getDistribution()
                for moments in [(120, 12)] * 4 + [(50, 10), (40, 8)]
            ],
        ),
        ("RP22", [ot.Normal()] * 2),
        ("RP54", [ot.Exponential()] * 20),
    ],
)
def test_form_agrees_with_openturns(name, laws):
    problem, joint = PUBLISHED[name], ot.JointDistribution(laws)
    function = ot.PythonFunction(len(laws), 1, lambda x: [problem.margin(*x)])
    output = ot.CompositeRandomVector(function, ot.RandomVector(joint))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    theirs = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
    theirs.run()
    result, ours = theirs.getResult(), problem.solve(method="form")
    assert (ours.method, ours.cov, ours.low) == ("form", None, None)
    assert ours.probability == pytest.approx(result.getEventProbability(), rel=1e-3)
    assert ours.design_points[0] == pytest.approx(result.getPhysicalSpaceDesignPoint(), 1e-3)
    classical = result.getImportanceFactors(ot.AnalyticalResult.CLASSICAL)
    assert ours.importance == pytest.approx(np.array(classical), abs=1e-3)


def test_form_alone_says_whether_it_converged():
    curved = form(PUBLISHED["RP22"].limit_state, 2, start=np.array([3.0, -1.0]))
    assert curved.converged
    assert curved.beta == pytest.approx(2.5, abs=1e-5)
    assert curved.evaluations < 150
    assert form(lambda u: u[:, 0] - 1, 2).probability == pytest.approx(ndtr(1))
    assert not form(PUBLISHED["RP25"].limit_state, 2).converged
    assert not form(lambda u: 1 + u[:, 0] ** 2, 2).converged


@pytest.mark.parametrize(
    ("name", "points", "reason"),
    [("four-branch", 4, "several design"), ("RP28", 2, "several design"), ("RP25", 0, "converge")],
)
def test_it_leaves_form_and_says_why(name, points, reason):
    failure = PUBLISHED[name].solve(method="form")
    assert (failure.method, len(failure.design_points)) == ("adaptive_is", points)
    assert reason in failure.note


def test_subset_simulation_reaches_1e_12():
    failure = AWKWARD["lognormals at 1e-12"].solve(method="subset", target_cov=0.1)
    assert failure.method == "subset"
    assert failure.low < 1e-12 < failure.high < 2 * failure.low
    assert failure.importance == pytest.approx([0.36, 0.64], abs=0.04)


def test_both_tails_keep_their_digits():
    for sign in (1, -1):
        tail = Problem([stats.laplace()], lambda x, sign=sign: 60 + sign * x, math.exp(-60) / 2)
        assert tail.solve().probability == pytest.approx(tail.exact, rel=0.04, abs=0)


def test_what_cannot_fail_is_not_given_an_interval():
    failure = failure_probability(lambda u: np.ones(len(u)), 2)
    assert (failure.probability, failure.cov, failure.high) == (0, None, None)
    assert "No point that fails" in failure.note
    assert perturbed_moments(failure, 0, mean=1).index is None


def test_the_seed_fixes_the_result():
    first, again, other = (PUBLISHED["RP22"].solve(seed=seed).probability for seed in (1, 1, 2))
    assert first == again != other


def test_nan_is_refused_only_where_it_could_matter():
    far = failure_probability(lambda u: np.sqrt(u[:, 0] + 9) - math.sqrt(6), 1)
    assert far.probability == pytest.approx(ndtr(-3), rel=0.04)
    with pytest.raises(InputError, match="NaN"):
        failure_probability(lambda u: np.sqrt(u[:, 0] + 3.2) - math.sqrt(0.2), 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((lambda u: 3 - u[0], 2), "one number a row"),
        ((lambda u: u[:, 0] > 3, 2), "negative where it fails"),
        ((np.sum, 0), "1 to 1000"),
        ((np.sum, stats.norm()), "a list"),
        ((np.sum, [stats.poisson(3)]), "continuous"),
        ((np.sum, [stats.norm(0, -1)]), "impossible"),
        ((np.sum, 2, "subsets"), "Did you mean 'subset'"),
        ((np.sum, 2, "auto", 0, 5), "between 0 and 1"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        failure_probability(*arguments)


def test_the_manuals_example_prints_what_it_says(capsys):
    manual = (Path(__file__).parents[2] / "docs/reference/reliability-methods.md").read_text()
    example = re.search(r"```python\n(.*?)```", manual, re.S)[1]
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", example, re.M)


def test_the_docstring_runs():
    assert doctest.testmod(documented) == (0, 3)


@pytest.mark.parametrize("moments", [(0.9, 0.3), (1.1, 0.3), (1, 0.25), (1, 0.36)])
def test_perturbed_laws_match_the_lognormal_closed_form(moments):
    base, changed = (lognormal_pair(m, (0.13, 0.026)) for m in ((1, 0.3), moments))
    failure = base.solve(target_cov=0.002)
    found = perturbed_moments(failure, 0, mean=moments[0], deviation=moments[1])
    ratio = changed.exact / base.exact
    assert found.index + 1 == pytest.approx(ratio, rel=0.02)
    assert abs(found.index + 1 - ratio) < found.high - found.low < 0.2 * ratio


def test_a_truncated_normal_keeps_its_bound_when_perturbed():
    old, new = (stats.truncnorm(-1 / s, np.inf, 1, s) for s in (0.3, 0.36))
    load = stats.lognorm(0.5, scale=0.01)
    before, after = (quad(lambda x, r=r: r.cdf(x) * load.pdf(x), 0, 0.3)[0] for r in (old, new))
    failure = failure_probability(lambda x: x[:, 0] - x[:, 1], [old, load])
    by_ratio = perturbed(failure, lambda x: new.logpdf(x[:, 0]) - old.logpdf(x[:, 0]))
    by_moments = perturbed_moments(failure, 0, mean=new.mean(), deviation=new.std())
    assert failure.probability == pytest.approx(before, rel=0.04)
    assert by_ratio.index == pytest.approx(after / before - 1, rel=0.01)
    assert by_moments.index == pytest.approx(by_ratio.index, rel=1e-5)


def test_a_perturbation_too_far_for_the_sample_gives_no_figure():
    failure = lognormal_pair((1, 0.3), (0.13, 0.026)).solve()
    found = perturbed_moments(failure, 0, deviation=0.05)
    assert (found.index, found.low, found.high) == (None, None, None)
    assert "Too far" in found.note
