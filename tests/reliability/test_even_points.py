import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

from windtwin.reliability._methods.space import even_normals


def test_points_are_the_normal_quantiles_of_a_shifted_sobol_net():
    net = (qmc.Sobol(3, bits=30, seed=0).random_base2(12) * 2**30).astype(int)
    shifts = np.random.default_rng(5).integers(2**30, size=(4, 1, 3), dtype=np.int32)
    expected = ndtri(((net[:4000] ^ shifts) + 0.5) / 2**30)
    found = even_normals(np.random.default_rng(5), 4, 4000, 3)
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() == pytest.approx(0, abs=2e-9)
