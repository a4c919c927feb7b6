import numpy as np
import openturns as ot
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from validation import surrogates as known
from validation.surrogates import fitted, indices_of, ishigami, sobol_g
from windtwin.surrogates._pce import fit_pce, fit_quadratic
from windtwin.surrogates._runs import Runs
from windtwin.surrogates._sobol import Spread, shares
from windtwin.surrogates._stored import Neighbours, power_mean
from windtwin.surrogates.fitting import fit_kriging
from windtwin.surrogates.model import Coverage


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def rms(misses):
    return np.sqrt(np.mean(misses**2))


@pytest.mark.slow
def test_chaos_gives_ishigamis_indices(rng):
    points = rng.uniform(-np.pi, np.pi, (400, 3))
    _, report = fitted(points, ishigami(points), ["pce"])
    assert report["q2"]["value"] > 0.99
    assert indices_of(report) == pytest.approx(known.ISHIGAMI, abs=0.015)


@pytest.mark.slow
def test_chaos_gives_the_indices_of_sobols_g_function(rng):
    points = rng.random((600, 8))
    pce = fit_pce(points, sobol_g(points))
    assert pce.q2 > 0.99
    found = shares(pce.predict, Spread.of(points), 8192, rng)
    assert found[:, 0] == pytest.approx(known.SOBOL_G, abs=0.015)


def test_chaos_is_as_good_as_the_sparse_chaos_of_openturns(rng):
    points, asked = np.split(rng.uniform(-np.pi, np.pi, (2250, 3)), [250])
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * 3)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    peer = ot.FunctionalChaosAlgorithm(
        points,
        ishigami(points)[:, None],
        ot.JointDistribution([ot.Uniform(-np.pi, np.pi)] * 3),
        ot.FixedStrategy(basis, 286),  # Every term up to degree 10.
        ot.LeastSquaresStrategy(selection),
    )
    peer.run()
    theirs = np.ravel(peer.getResult().getMetaModel()(asked))
    ours = fit_pce(points, ishigami(points)).predict(asked)
    assert rms(ours - ishigami(asked)) < rms(theirs - ishigami(asked)) < 0.1


def test_chaos_finds_a_sparse_polynomial_in_any_units(rng):
    def sparse(x):
        return 3 + (x[:, 0] / 1e6) ** 3 * x[:, 4] - 2e4 * x[:, 2]

    points = rng.uniform(1, 2, (150, 6)) * [1e6, 1, 1e-4, 1, 1, 1]
    asked = (points[:50] + points[50:100]) / 2
    assert fit_pce(points, sparse(points)).predict(asked) == pytest.approx(sparse(asked), abs=1e-8)


def test_the_misses_of_chaos_are_those_of_leaving_each_row_out(rng):
    points = rng.normal(size=(50, 2))
    values = np.sin(points[:, 0]) + points[:, 1] + 0.1 * rng.normal(size=50)
    pce = fit_pce(points, values)
    terms = pce.polynomial.terms(points).T
    left_out = cross_val_predict(LinearRegression(), terms, values, cv=LeaveOneOut())
    assert pce.misses == pytest.approx(values - left_out)


def test_the_response_surface_is_that_of_scikit_learn(rng):
    points, values = rng.random((60, 3)), rng.random(60)
    peer = make_pipeline(PolynomialFeatures(2), LinearRegression()).fit(points, values)
    asked = (points[1:] + points[:-1]) / 2
    assert fit_quadratic(points, values).predict(asked) == pytest.approx(peer.predict(asked))


def test_kriging_is_the_process_of_scikit_learn_with_a_free_trend(rng):
    points = rng.random((60, 2))
    values = np.sin(7 * points[:, 0]) + 9 * points[:, 1] + 0.1 * rng.normal(size=60)
    runs = Runs.gathered(points, np.arange(60), values, None)
    process, tuning = fit_kriging(runs, np.ones(60))
    kernel = tuning.kernel.variance * Matern(1 / tuning.kernel.rates, nu=2.5)
    peer = GaussianProcessRegressor(kernel, alpha=tuning.noise + tuning.jitter, optimizer=None)
    peer.fit(points, values - process.trend.predict(points))
    asked = (points[1:] + points[:-1]) / 2
    expected = process.trend.predict(asked) + peer.predict(asked)
    assert process.predict(asked) == pytest.approx(expected, abs=1e-6)
    # The trend is that of generalised least squares, so it leaves the weights nothing.
    assert process.trend.terms(points) @ process.weights == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("source", ["stated", "repeats"])
@pytest.mark.slow
def test_noisy_points_count_for_less(source, rng):
    points, asked = rng.random((80, 1)), np.linspace(0.05, 0.95, 50)[:, None]
    deviations = np.tile([0.02, 1.0], 40)
    seeds = np.sin(6 * points) + deviations[:, None] * rng.normal(size=(80, 25))
    blind, _ = fitted(points, seeds.mean(axis=1), ["kriging"])
    if source == "stated":
        told, report = fitted(points, seeds.mean(axis=1), ["kriging"], deviations / 5)
    else:
        told, report = fitted(points.repeat(25, axis=0), seeds.ravel(), ["kriging"])
    errors = [rms(model.predict(asked, 0) - np.sin(6 * asked[:, 0])) for model in (told, blind)]
    assert report["noise"] == source
    assert errors[0] < 0.6 * errors[1]


def test_a_growing_scatter_is_learned_and_gives_unbiased_damage(rng):
    points, asked = rng.random((3000, 2)), np.array([[0.1, 0.5], [0.9, 0.5]])
    values = np.exp(points[:, 1] + (0.05 + 0.15 * points[:, 0]) * rng.normal(size=3000))
    surrogate, report = fitted(points, values, ["quadratic"])
    variances = (0.05 + 0.15 * asked[:, 0]) ** 2
    assert report["logarithmic"]
    for slope in (1, 3, 10):
        truth = np.exp(0.5 + slope * variances / 2)
        assert surrogate.predict(asked, 0, slope) == pytest.approx(truth, rel=0.02)


def test_the_power_mean_of_a_normal_load_has_its_closed_form():
    found = power_mean(np.array([10.0, -5.0]), np.array([4.0, 1e-4]), 3, logarithmic=False)
    assert found == pytest.approx([(10**3 + 3 * 10 * 4) ** (1 / 3), 0])


@pytest.mark.slow
def test_cross_validation_finds_nothing_in_noise_even_if_each_row_comes_twice(rng):
    points, values = rng.random((60, 8)), rng.normal(size=60)
    _, report = fitted(points.repeat(2, axis=0), values.repeat(2))
    assert max(scores["q2"]["value"] for scores in report["methods"].values()) < 0.1


def test_the_nearest_neighbour_is_nearest_in_cumulative_probability():
    points = np.array([[1.0], [2.0], [3.0], [1000.0]])
    model = Neighbours(points=points, values=np.arange(4.0), importances=np.ones(1), width=0)
    assert model.predict(np.array([[1.4], [1.6], [600], [-5]])).tolist() == [0, 1, 3, 0]


def test_importance_weights_undo_a_lopsided_design():
    """Two groups of rows lie equally far from the point, and one has nine times the other's."""
    points = np.array([[0.0]] * 18 + [[1.0]] * 2)
    model = Neighbours(points=points, values=points[:, 0], importances=np.ones(1), width=0.1)
    assert model.predict(np.array([[0.5]])) == pytest.approx(0.5, abs=1e-3)


def test_dependent_inputs_have_the_indices_of_kucherenkos_first_example(rng):
    rho, sigma = 0.5, 2.0
    covariance = [[1, 0, 0], [0, 1, rho * sigma], [0, rho * sigma, sigma**2]]
    spread = Spread.of(rng.multivariate_normal(np.zeros(3), covariance, 20_000))
    first = [1, (1 + rho * sigma) ** 2, (sigma + rho) ** 2]
    total = [1, 1 - rho**2, sigma**2 * (1 - rho**2)]
    truth = np.array([first, total]) / (2 + sigma**2 + 2 * rho * sigma)
    found = shares(lambda x: x.sum(axis=1), spread, 4096, rng)
    assert spread.dependent
    assert found[:, 0] == pytest.approx(truth, abs=0.015)


def test_a_point_off_a_ridge_or_in_a_hole_is_far_but_the_middle_of_a_grids_cell_is_not(rng):
    along = rng.random(2000)
    ridge = np.column_stack([along, along + 0.03 * rng.normal(size=2000)])
    coverage = Coverage.of(ridge[:1000])
    assert coverage.far(np.array([[0.8, 0.5], [0.5, 0.5]])).tolist() == [True, False]
    assert coverage.far(ridge[1000:]).mean() < 0.02
    holed = Coverage.of(along[abs(along - 0.5) > 0.1, None])
    assert holed.far(np.array([[0.5], [0.3]])).tolist() == [True, False]
    grid = np.array([(speed, shear) for speed in range(4, 26) for shear in (0.0, 0.1, 0.2)])
    assert not Coverage.of(grid).far(np.array([[10.5, 0.05]])).any()
