"""The one Gaussian process against scikit-learn's, which has a trend only as part of its kernel."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from windtwin.core._gaussian_process import (
    NO_TREND,
    Hyperparameter,
    Matern,
    Observations,
    Process,
    Trend,
    interpolant,
    likeliest,
)
from windtwin.studies.climate.integral import ProductMatern
from windtwin.studies.sensitivity._drivers import JointAndAdditive

RNG = np.random.default_rng(0)
POINTS, WANTED, NOISE = RNG.normal(size=(40, 2)), RNG.normal(0, 2, (25, 2)), RNG.random(40) / 20
POINTS -= POINTS.mean(axis=0)
VALUES = np.sin(2 * POINTS[:, 0]) + POINTS[:, 1] ** 2 + np.sqrt(NOISE) * RNG.normal(size=40)
VALUES -= VALUES.mean()
SEEN, FREE_PLANE = Observations(POINTS, VALUES, NOISE), Trend.plane(POINTS, np.inf)
OURS, THEIRS = Matern.of(np.array([2.0, 1.5, 4.0])), 2 * kernels.Matern([1.5, 4], nu=2.5)


def peer(kernel, noise=NOISE, points=POINTS, values=VALUES):
    return GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(points, values)


@pytest.mark.parametrize(
    ("trend", "variance", "error"),
    # A prior variance of 1e6 differs from a flat one by about its inverse.
    [(NO_TREND, 0, 1e-9), (Trend.plane(POINTS, 3.0), 3, 1e-9), (FREE_PLANE, 1e6, 1e-4)],
)
def test_the_posterior_is_scikit_learn_s(trend, variance, error):
    process, close = Process(OURS, replace(SEEN, trend=trend)), partial(pytest.approx, abs=error)
    kernel, shares = THEIRS + variance * kernels.DotProduct(), np.linspace(0, 0.1, 25)
    with np.errstate(divide="ignore"):  # It takes the logarithm of a variance of 0.
        mean, covariance = peer(kernel).predict(WANTED, return_cov=True)
        others = peer(kernel, NOISE[1:], POINTS[1:], VALUES[1:])
    assert process.mean(WANTED) == close(mean)
    assert process.gain(WANTED) @ VALUES == close(mean)
    assert process.covariance(WANTED) == close(covariance)
    assert process.deviation(WANTED) ** 2 == close(np.diag(covariance))
    assert process.variance_of_sum(WANTED, shares) == close(shares @ covariance @ shares)
    assert process.misses()[0] == close(VALUES[0] - others.predict(POINTS[:1])[0])


def test_the_interpolant_takes_several_outputs_about_their_own_levels():
    values = np.column_stack([VALUES, POINTS[:, 0] ** 2 + 7])
    level, kernel = values.mean(axis=0), kernels.Matern(nu=2.5) + 10 * kernels.DotProduct()
    expected = level + peer(kernel, 1e-6, values=values - level).predict(WANTED)
    found = interpolant(POINTS + 3, values, 1e-6).mean(WANTED + 3)
    assert found == pytest.approx(expected, abs=1e-7)


def test_a_term_that_the_others_span_changes_nothing():
    twice = Trend(lambda x: np.tile(FREE_PLANE.terms(x), 2))
    once, again = (Process(OURS, replace(SEEN, trend=trend)) for trend in (FREE_PLANE, twice))
    assert again.mean(WANTED) == pytest.approx(once.mean(WANTED))


def test_draws_have_the_posterior_s_mean_and_covariance():
    mean, covariance = peer(THEIRS).predict(WANTED[:4], return_cov=True)
    draws = Process(OURS, SEEN).draws(WANTED[:4], 40_000, np.random.default_rng(1))
    white = np.linalg.solve(np.linalg.cholesky(covariance), draws - mean[:, None])
    # Four standard errors of a variance.
    assert white @ white.T / 40_000 == pytest.approx(np.eye(4), abs=4 * (2 / 40_000) ** 0.5)


def test_a_batch_is_chosen_as_if_each_choice_had_been_run():
    worth, points, noise = np.linspace(1, 2, 25), POINTS, NOISE
    for choice in Process(OURS, SEEN).most_telling(WANTED, worth, 6):
        _, deviation = peer(THEIRS, noise, points, 0 * noise).predict(WANTED, return_std=True)
        assert choice == np.argmax(worth * deviation)
        points, noise = np.vstack([points, WANTED[choice]]), np.append(noise, np.median(NOISE))


def test_the_restricted_likelihood_is_that_of_what_no_trend_can_explain():
    contrasts, ours, exact = null_space(FREE_PLANE.terms(POINTS).T).T, [], []
    for size in (1, 5):
        kernel = replace(OURS, variance=2 * size)
        ours.append(Process(kernel, replace(SEEN, trend=FREE_PLANE)).deviance()[0])
        covariance = contrasts @ (size * THEIRS(POINTS) + np.diag(NOISE)) @ contrasts.T
        exact.append(-2 * multivariate_normal(cov=covariance).logpdf(contrasts @ VALUES))
    assert np.diff(ours) == pytest.approx(np.diff(exact))


@pytest.mark.parametrize("any_scale", [False, True])
@pytest.mark.parametrize(
    ("form", "count"),
    [(Matern.of, 3), (JointAndAdditive, 6), (partial(ProductMatern, np.arange(2)), 2)],
)
def test_the_likelihood_s_gradient_is_that_of_finite_differences(form, count, any_scale):
    def deviance(logs):
        return Process(form(np.exp(logs)), replace(SEEN, trend=FREE_PLANE)).deviance(any_scale)

    logs = np.random.default_rng(2).normal(size=count) / 2
    differences = approx_fprime(logs, lambda at: deviance(at)[0], 1e-6)
    slopes = form(np.exp(logs)).slopes(POINTS, deviance(logs)[1])
    assert slopes == pytest.approx(differences, abs=1e-3)


def test_the_likeliest_kernel_and_noise_are_scikit_learn_s():
    kernel = 1 * kernels.Matern([1, 1], nu=2.5) + kernels.WhiteKernel()
    expected = GaussianProcessRegressor(kernel).fit(POINTS, VALUES).kernel_.theta
    priors, exact = [Hyperparameter(1, 1e-5, 1e5)] * 4, replace(SEEN, noise=1e-10)
    found = likeliest(Matern.of, priors, exact, 1e-12, noise_shape=np.ones(40))
    assert np.log(found) == pytest.approx(expected, abs=1e-3)


def test_one_value_leaves_the_lengths_at_their_prior_and_moves_the_variance_by_bayes():
    # With no misfit the deviance is log variance, so the mode lies spread^2 / 2 below the prior's.
    priors = [Hyperparameter(usual, 1e-3, 1e3, spread=0.8) for usual in (2.0, 3.0, 4.0)]
    found = likeliest(Matern.of, priors, Observations(POINTS[:1], VALUES[:1], 0.0), 1e-12)
    assert found == pytest.approx([2 * np.exp(-0.32), 3, 4], rel=1e-4)
