import numpy as np
import pytest
from scipy.spatial.distance import cdist

from windtwin.assimilation._neighbours import Neighbours


@pytest.mark.parametrize("size", [1, 48, 49, 97, 3001])
@pytest.mark.parametrize("axes", [1, 3])
@pytest.mark.parametrize("step", [1e-12, 0.5, 100], ids=["distinct", "tied", "one point"])
def test_the_neighbours_are_those_of_a_full_search(size, axes, step):
    rng = np.random.default_rng(size)
    points = np.round(rng.normal(size=(size, axes)) / step) * step
    queries = np.vstack(
        [points[:5], rng.normal(size=(30, axes)) * np.geomspace(0.1, 1e6, 30)[:, None]]
    )
    every, index = cdist(queries, points, "sqeuclidean"), Neighbours(points)
    for count in (1, 50, 400):
        squares, rows = index.nearest(queries, count)
        np.testing.assert_allclose(squares, np.sort(every)[:, :count], rtol=1e-14)
        np.testing.assert_allclose(squares, np.take_along_axis(every, rows, 1), rtol=1e-14)
        assert np.diff(np.sort(rows)).all()


@pytest.mark.parametrize("query", [[np.nan, 0], [np.inf, 0], [0.0]])
def test_a_query_that_is_no_point_is_refused(query):
    with pytest.raises(ValueError, match="finite"):
        Neighbours(np.eye(2)).nearest(np.array([query]), 1)
