import numpy as np
import openturns as ot
import otkerneldesign
import pytest

from windtwin.studies.climate import herding
from windtwin.studies.climate.herding import Herd, kernel_for
from windtwin.studies.climate.integral import estimator
from windtwin.studies.climate.kernels import KERNELS, Kernel
from windtwin.studies.climate.space import Placed, Space
from windtwin.studies.site.record import read_site


def even(points):
    return Placed(points, np.ones(len(points)), np.arange(points.shape[1]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model"),
    [("matern", ot.MaternModel([0.4], 2.5)), ("gaussian", ot.SquaredExponential([0.4]))],
)
def test_points_weights_and_discrepancy_are_otkerneldesigns(name, model):
    site = even(np.random.default_rng(0).random((400, 3)))
    kernel = ot.ProductCovarianceModel([model] * 3)
    peer = otkerneldesign.KernelHerding(kernel=kernel, candidate_set=site.points, is_greedy=True)
    herd = Herd(site, Kernel(name, 0.4))
    rows = herd.choose(20, site.points[:0])
    assert np.array_equal(site.points[rows], np.array(peer.select_design(20)))
    equal = herd.discrepancy(site[rows], np.full(20, 1 / 20))
    assert equal**2 == pytest.approx(peer.compute_mmd(rows.tolist()), rel=1e-6)
    matrix = np.array(kernel.discretize(site.points))
    weights = herd.weights(site[rows])
    kept = rows[weights > 0]
    sides = np.column_stack([matrix[kept].mean(axis=1), np.ones(len(kept))])
    free, ones = np.linalg.solve(matrix[kept][:, kept], sides).T
    assert len(kept) >= 18
    expected = free + ones * (1 - free.sum()) / ones.sum()
    assert weights[weights > 0] == pytest.approx(expected, abs=2e-4)
    assert herd.discrepancy(site[rows], weights) < equal < herd.random_discrepancy(20) / 2


@pytest.mark.parametrize("name", KERNELS)
def test_extending_a_design_gives_the_longer_one(name):
    site = even(np.random.default_rng(1).normal(size=(500, 4)))
    herd = Herd(site, Kernel(name, 2.0))
    whole = herd.choose(30, site.points[:0])
    assert herd.choose(18, site.points[whole[:12]]).tolist() == whole[12:].tolist()


def test_repeated_conditions_are_taken_once():
    site = even(np.repeat(np.arange(12.0), 9)[:, None])
    rows = Herd(site, Kernel("energy")).choose(20, site.points[:0])
    assert sorted(site.points[rows, 0]) == list(range(12))


def test_a_site_too_large_for_all_pairs_is_still_the_whole_target(monkeypatch):
    values = {"wind_speed": 9 * np.random.default_rng(2).weibull(2, 6000)}
    values["hs"] = np.random.default_rng(3).lognormal(0, 0.5, 6000)
    site = Space(values).place(values)
    exact = Herd(site, Kernel("energy"))
    monkeypatch.setattr(herding, "_MOST_PAIRS", 6000 * 1500)
    pooled = Herd(site, Kernel("energy"))
    rows = pooled.choose(60, site.points[:0])
    weights, damage = pooled.weights(site[rows]), values["wind_speed"] ** 2 * values["hs"]
    assert weights @ damage[rows] == pytest.approx(damage.mean(), rel=0.01)
    expected = exact.discrepancy(site[rows], weights)
    assert pooled.discrepancy(site[rows], weights) == pytest.approx(expected, rel=0.3)


def test_where_north_lies_changes_no_choice():
    random, designs = np.random.default_rng(4), []
    wind, bearings = 9 * random.weibull(2, 500), np.degrees(random.vonmises(0, 2, 500))
    for turn in (0, 133):
        values = {"wind_speed": wind, "wind_direction": (bearings + turn) % 360}
        site = Space(values).place(values)
        designs.append(Herd(site, Kernel("energy")).choose(25, site.points[:0]).tolist())
    assert designs[0] == designs[1]


def test_200_cases_give_the_mean_damage_of_anemocs_10_000_hours(shared):
    values = read_site(shared / "records/waves/wind_waves_ANEMOC_1H.csv", {}).values
    site = Space(values).place(values)
    herd = Herd(site, kernel_for("energy", site, 200))
    rows = herd.choose(200, site.points[:0])
    weights = herd.weights(site[rows])
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    for slope in (3, 5):
        damage = np.hypot(values["wind_speed"] / 8, 6 * values["hs"] / values["tp"]) ** slope
        damage /= damage.mean()
        assert abs(weights @ damage[rows] - 1) < min(0.02, damage.std() / 200**0.5 / 3)
        found = estimator("quadrature", site[rows], damage[rows]).over(site, weights)
        assert 0.98 < found.low < 1 < found.high < 1.02
