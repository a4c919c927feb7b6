import numpy as np
import pytest
from scipy.linalg import eigh

from windtwin.turbine._eigen import lowest_modes


def chain(seed, elements=12):
    roots = np.random.default_rng(seed).normal(size=(2, elements, 4, 4))
    parts, whole = roots @ roots.mT, np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for at in range(elements):
        whole[:, 2 * at : 2 * at + 4, 2 * at : 2 * at + 4] += parts[:, at]
    return parts, whole


@pytest.mark.parametrize("seed", range(10))
def test_the_modes_are_those_of_a_dense_solver_even_where_they_lie_close(seed):
    parts, (stiffness, mass) = chain(seed)
    squares, shapes = lowest_modes(*parts, 2)
    expected, columns = eigh(stiffness, mass, subset_by_index=(0, 1))
    assert squares == pytest.approx(expected, rel=1e-10)
    assert np.abs(shapes) == pytest.approx(np.abs(columns.T), abs=1e-9)


def test_a_chain_that_gives_way_has_no_modes():
    (stiffness, mass), _ = chain(0)
    stiffness[-1, -1, -1] = -1.0
    assert lowest_modes(stiffness, mass, 2) is None
