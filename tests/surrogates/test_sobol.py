import numpy as np
import pytest
from scipy.stats import norm, qmc
from sklearn.decomposition import PCA

from validation.surrogates import ISHIGAMI, ishigami
from windtwin.studies.sensitivity._drivers import Kriging
from windtwin.surrogates._runs import variance_of_mean
from windtwin.surrogates._sobol import Inputs, aggregated_indices, total_indices

ANGLES = Inputs(3, lambda unit: np.pi * (2 * unit - 1))
NORMALS = Inputs(3, norm.ppf)
ISHIGAMI_TOTALS = ISHIGAMI[1]


def hypercube(inputs, count, rng):
    return inputs.at(qmc.LatinHypercube(inputs.count, seed=rng).random(count))


def holds(indices, truth):
    return ((indices.low <= truth) & (truth <= indices.high)).all()


def test_jansens_estimator_gives_ishigamis_indices():
    design = ANGLES.pick_freeze(4096, np.random.default_rng(0))
    totals = total_indices(ishigami(design)[..., None])[:, 0]
    assert totals == pytest.approx(ISHIGAMI_TOTALS, abs=0.01)


def test_a_constant_output_depends_on_nothing():
    assert not total_indices(np.full((64, 4, 1), 0.1)).any()


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.slow
def test_a_process_gives_ishigamis_indices_within_its_intervals(noise):
    rng = np.random.default_rng(1)
    points = hypercube(ANGLES, 160, rng)
    deviation = noise * (0.3 + np.abs(points[:, :1]))
    repeats = ishigami(points)[:, None] + deviation * rng.normal(size=(160, 6))
    fit = Kriging(points, repeats.mean(axis=1), variance_of_mean(repeats))
    indices = fit.sobol_indices(ANGLES, 128, rng)
    assert fit.q2 > 0.85
    assert indices.total == pytest.approx(ISHIGAMI_TOTALS, abs=0.05)
    assert holds(indices, ISHIGAMI_TOTALS)
    assert (indices.high - indices.low < 0.3).all()


def test_noisy_points_count_for_less_and_widen_the_intervals():
    rng = np.random.default_rng(2)
    points, slopes = hypercube(NORMALS, 60, rng), np.array([3.0, 2.0, 1.0])
    truth, draws = slopes**2 / 14, rng.normal(size=60)

    def indices(deviation):
        fit = Kriging(points, points @ slopes + deviation * draws, deviation**2)
        return fit.sobol_indices(NORMALS, 128, np.random.default_rng(3))

    mixed, noisy = indices(np.tile([0.1, 6.0], 30)), indices(np.full(60, 1.5))
    assert mixed.total == pytest.approx(truth, abs=0.02)
    assert holds(noisy, truth)
    assert (noisy.high - noisy.low > 1.5 * (mixed.high - mixed.low)).all()


def test_q2_is_the_share_of_the_variance_that_is_not_noise():
    rng = np.random.default_rng(4)
    points = hypercube(NORMALS, 150, rng)
    fit = Kriging(points, points[:, 0] + rng.normal(size=150), np.ones(150))
    assert fit.q2 == pytest.approx(0.5, abs=0.12)


def curves(x):
    """Orthogonal shapes with variances 9, 4 and 1. The last input acts only with the first."""
    t = np.arange(40) * 2 * np.pi / 40
    weights = np.stack([3 * x[..., 0], 2 * x[..., 1], x[..., 0] * x[..., 2]], axis=-1)
    return 50 + weights @ np.array([np.sin(t), np.cos(t), np.sin(2 * t)])


def test_the_aggregated_index_has_its_closed_form():
    rng = np.random.default_rng(5)
    indices = aggregated_indices(curves(NORMALS.pick_freeze(2048, rng)), rng)
    truth = np.array([10, 4, 1]) / 14
    assert indices.total == pytest.approx(truth, abs=0.01)
    assert holds(indices, truth)
    assert (indices.high - indices.low < 0.25 * truth + 0.01).all()


def test_the_aggregated_index_is_that_of_the_principal_components():
    rng = np.random.default_rng(6)
    values = curves(NORMALS.pick_freeze(64, rng))
    components = PCA(3)
    scores = components.fit_transform(values.reshape(-1, 40)).reshape(64, 4, 3)
    weighted = total_indices(scores) @ components.explained_variance_ratio_
    assert aggregated_indices(values, rng).total == pytest.approx(weighted)
