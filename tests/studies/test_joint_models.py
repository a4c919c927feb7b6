import numpy as np
import openturns as ot
import pytest
from scipy.stats import kendalltau, norm, rankdata

from windtwin.studies.climate.conditional import Conditional
from windtwin.studies.climate.copulas import Bernstein, Marginal, Vine, bernstein_density
from windtwin.studies.site.cases import halton_cases


def lognormal(random, mean, std):
    variance = np.log1p((std / mean) ** 2)
    return random.lognormal(np.log(mean) - variance / 2, np.sqrt(variance))


def test_the_conditional_model_finds_site_1_of_dimitrovs_table_6():
    random = np.random.default_rng(0)
    wind = 8.24 * random.weibull(1.78, 20_000)
    std = lognormal(random, 0.109 * wind + 0.0624, 0.021 * wind + 0.154)

    def intensity(wind):
        mean = 0.109 * wind + 0.0624
        variance = np.log1p(((0.021 * wind + 0.154) / mean) ** 2)
        return mean * np.exp(norm.ppf(0.9) * variance**0.5 - variance / 2) / wind

    turning = np.maximum(wind, 3)
    shear = random.normal(0.188 + (intensity(15) / intensity(turning) - 1) / 4, 1 / turning)
    found = Conditional({"wind_speed": wind, "wind_speed_std": std, "shear": shear}).parameters()
    assert list(found["wind_speed"].values())[1:] == pytest.approx([8.24, 1.78], rel=0.02)
    factors = [term["factor"] for key in ("mean", "std") for term in found["wind_speed_std"][key]]
    assert factors == pytest.approx([0.0624, 0.109, 0.154, 0.021], rel=0.1)
    assert list(found["shear"].values())[1:] == pytest.approx([0.188, 1 / 4, 1], rel=0.1)


def test_the_bernstein_copula_is_openturnss():
    random = np.random.default_rng(1)
    sample, shares = np.cumsum(random.normal(size=(240, 3)), axis=1), random.random((20, 3))
    expected = ot.EmpiricalBernsteinCopula(sample, 8, False).computePDF(shares)
    ranks = (rankdata(sample, axis=0) - 0.5) / 240
    assert bernstein_density(ranks, 8, shares) == pytest.approx(np.ravel(expected))


@pytest.mark.parametrize("kind", [Conditional, Bernstein, Vine])
def test_a_model_has_mass_one_and_its_sample_is_like_the_record(kind):
    random = np.random.default_rng(2)
    wind = 9 * random.weibull(2, 1500)
    bearing = (np.degrees(random.vonmises(0, 4, 1500)) + 6 * (wind - 8)) % 360
    model = kind({"wind_speed": wind, "wind_direction": bearing})
    speeds, bearings = np.meshgrid(np.arange(0.25, 35, 0.5), np.arange(2.5, 360, 5))
    grid = {"wind_speed": speeds.ravel(), "wind_direction": bearings.ravel()}
    assert np.exp(model.log_density(grid)).sum() * 0.5 * 5 == pytest.approx(1, abs=0.02)
    drawn = model.sample(random.random((3000, 2)), random)
    assert drawn["wind_speed"].mean() == pytest.approx(wind.mean(), rel=0.03)
    found = kendalltau(drawn["wind_speed"], (drawn["wind_direction"] + 180) % 360).statistic
    assert found == pytest.approx(kendalltau(wind, (bearing + 180) % 360).statistic, abs=0.08)


def test_a_bearings_density_runs_smoothly_through_north():
    bearings = np.degrees(np.random.default_rng(3).vonmises(0, 8, 20_000)) % 360
    peak = np.exp(8) / (360 * np.i0(8))
    found = Marginal("wind_direction", bearings).density(np.array([359.9, 0.1]))
    assert found == pytest.approx([peak, peak], rel=0.05)


def test_halton_points_fill_dimitrovs_bounds():
    cases = halton_cases(2000, 178.3, 119)
    wind, shear = cases["wind_speed"], cases["shear"]
    most = 0.18 * (6.8 + 0.75 * wind + 300 / wind**2)
    shares = (cases["wind_speed_std"] - 0.025 * wind) / (most - 0.025 * wind)
    assert shares[:4] == pytest.approx([1 / 3, 2 / 3, 1 / 9, 4 / 9])
    assert 4 < wind.min() < np.median(wind) < 14.5 < wind.max() < 25
    assert (shear - 5.7 / -wind).min() == pytest.approx(0.15, abs=0.04)
    assert (shear - 7.49 / wind).max() == pytest.approx(0.22, abs=0.01)
    assert (cases["length_scale"] >= np.minimum(15 * np.abs(shear) ** (-2 / 3), 275) - 1e-9).all()
    assert (cases["veer"] <= np.minimum(45.97, 178.3 * 25 / wind**2)).all()
    assert np.array_equal(halton_cases(50, 178.3, 119)["veer"], cases["veer"][:50])
