import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, Matern

from windtwin.reliability._process import interpolate


def test_the_mean_is_scikit_learn_s():
    rng = np.random.default_rng(0)
    points, wanted = rng.normal(3, 1, (40, 3)), rng.normal(3, 2, (200, 3))
    values = np.column_stack([np.sin(points).sum(axis=1), points[:, 0] ** 2])
    centre, level = points.mean(axis=0), values.mean(axis=0)
    kernel = Matern(nu=2.5) + 10 * DotProduct()
    peer = GaussianProcessRegressor(kernel, alpha=1e-6, optimizer=None)
    expected = level + peer.fit(points - centre, values - level).predict(wanted - centre)
    assert interpolate(points, values, wanted, 1e-6) == pytest.approx(expected, abs=1e-9)
