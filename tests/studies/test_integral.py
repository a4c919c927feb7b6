import numpy as np
import pytest

from validation.quadrature import METHODS
from windtwin.studies.climate.herding import Herd
from windtwin.studies.climate.integral import estimator, quadrature_process
from windtwin.studies.climate.kernels import Kernel
from windtwin.studies.climate.space import Space


def test_the_process_is_plain_kriging_with_a_vague_mean():
    random = np.random.default_rng(0)
    points, new = random.normal(size=(40, 2)), random.normal(size=(90, 2))
    values = np.sin(2 * points[:, 0]) + random.normal(0, 0.1, 40)
    process = quadrature_process(points, values, np.arange(2))
    lengths, noise = process.kernel.lengths, process.seen.noise
    assert lengths[1] > 5 * lengths[0]
    assert (noise * process.likeliest_scale) ** 0.5 == pytest.approx(0.1, rel=0.3)

    both = np.vstack([points, new]) / lengths
    prior = Kernel("matern").between(both, both) + 1e5
    known, cross = prior[:40, :40] + noise * np.eye(40), prior[40:, :40]
    assert process.mean(new) == pytest.approx(cross @ np.linalg.solve(known, values), abs=1e-4)
    posterior = prior[40:, 40:] - cross @ np.linalg.solve(known, cross.T)
    found = process.variance_of_sum(new, np.full(90, 1 / 90))
    assert found == pytest.approx(posterior.mean(), rel=1e-3)
    without_first = known[0, 1:] @ np.linalg.solve(known[1:, 1:], values[1:])
    assert process.misses()[0] == pytest.approx(values[0] - without_first, abs=1e-4)


@pytest.fixture(scope="module")
def design():
    values = {"wind_speed": 9 * np.random.default_rng(1).weibull(2, 600)}
    site = Space(values).place(values)
    herd = Herd(site, Kernel("energy"))
    rows = herd.choose(50, site.points[:0])
    return site, rows, herd.weights(site[rows]), values["wind_speed"] ** 4


@pytest.mark.parametrize("method", METHODS)
def test_scatter_between_seeds_neither_biases_the_mean_nor_escapes_the_interval(design, method):
    site, rows, weights, damage = design
    seeds = np.random.default_rng(2).lognormal(-(0.6**2) / 2, 0.6, (40, len(rows)))
    runs = damage[rows] / damage.mean() * seeds
    found = [estimator(method, site[rows], run).over(site, weights) for run in runs]
    # The cube of a fit to the cube root would be 11 % low.
    assert np.mean([each.mean for each in found]) == pytest.approx(1, abs=0.04)
    assert sum(each.low < 1 < each.high for each in found) >= 34
    if method != "bootstrap":
        width = np.median([each.high - each.low for each in found])
        assert width < 2 * 3.92 * np.std([each.mean for each in found])


@pytest.mark.parametrize("method", METHODS)
def test_no_damage_in_any_case_is_none(design, method):
    site, rows, weights, _ = design
    found = estimator(method, site[rows], np.zeros(len(rows))).over(site, weights)
    assert (found.mean, found.low, found.high) == (0, 0, 0)
