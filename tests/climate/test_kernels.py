import numpy as np
import pytest
from scipy.stats import energy_distance

from windtwin.climate._kernels import squared_discrepancies


def test_samples_on_a_line_differ_by_half_of_scipys_energy_distance():
    random = np.random.default_rng(0)
    lines = [random.normal(shift, 1, size) for shift, size in ((0, 50), (1, 70), (3, 9))]
    expected = [[energy_distance(a, b) ** 2 / 2 for a in lines] for b in lines]
    slanted = [np.outer(line, (0.6, 0.0, 0.8)) for line in lines]
    assert squared_discrepancies(slanted) == pytest.approx(np.array(expected), abs=1e-12)
