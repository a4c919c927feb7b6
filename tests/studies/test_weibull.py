import numpy as np
import pytest
from scipy.stats import weibull_min

from windtwin.studies.climate.conditional import fit_weibull


@pytest.mark.parametrize(("scale", "shape"), [(9.0, 2.1), (0.01, 0.7), (3e5, 12.0)])
def test_the_fit_is_scipys(scale, shape):
    values = scale * np.random.default_rng(1).weibull(shape, 500)
    expected_shape, _, expected_scale = weibull_min.fit(values / scale, floc=0)
    assert fit_weibull(values) == pytest.approx((expected_scale * scale, expected_shape), rel=1e-3)


def test_unknowns_are_left_out():
    values = 8 * np.random.default_rng(2).weibull(2, 200)
    assert fit_weibull(np.append(values, np.nan)) == fit_weibull(values)


def test_winds_rounded_to_whole_numbers_keep_their_calms():
    values = np.round(5 * np.random.default_rng(3).weibull(1.6, 20_000))
    assert fit_weibull(values) == pytest.approx((5, 1.6), rel=0.03)


def test_a_steady_wind_has_a_scale_and_a_calm_has_none():
    assert fit_weibull(np.full(5, 7.0))[0] == pytest.approx(7)
    with pytest.raises(ValueError, match="above zero"):
        fit_weibull(np.zeros(5))
