from functools import partial

import numpy as np
import pytest
from scipy.stats import energy_distance

from windtwin.studies.climate.kernels import KERNELS, Kernel, squared_discrepancies


def test_samples_on_a_line_differ_by_half_of_scipys_energy_distance():
    random = np.random.default_rng(0)
    lines = [random.normal(shift, 1, size) for shift, size in ((0, 50), (1, 70), (3, 9))]
    expected = [[energy_distance(a, b) ** 2 / 2 for a in lines] for b in lines]
    slanted = [np.outer(line, (0.6, 0.0, 0.8)) for line in lines]
    assert squared_discrepancies(slanted) == pytest.approx(np.array(expected), abs=1e-12)


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_and_their_potentials_follow_the_formulas(name):
    random = np.random.default_rng(1)
    points, shares = random.normal(0, 2, (600, 3)), random.dirichlet(np.ones(600))
    gaps = np.abs(points[:, None] - points) / 0.7
    expected = {
        "energy": -np.linalg.norm(gaps, axis=2) / 2,
        "matern": ((1 + 5**0.5 * gaps + 5 / 3 * gaps**2) * np.exp(-(5**0.5) * gaps)).prod(axis=2),
        "gaussian": np.exp(-(gaps**2).sum(axis=2) / 2),
    }[name]
    kernel, close = Kernel(name, 0.7), partial(np.testing.assert_allclose, rtol=0, atol=1e-9)
    close(kernel.between(points, points), expected)
    close(kernel.potential(points, points, shares), expected @ shares)
    close(kernel.potential(points[:7], points, shares), expected[:7] @ shares)
