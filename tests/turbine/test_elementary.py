import numpy as np
import pytest

from windtwin.turbine._elementary import exp, log


def test_exp_and_log_are_numpy_s_to_the_last_places():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-700, 700, 3000), rng.normal(size=3000), [0.0]])
    assert [exp(value) for value in x] == pytest.approx(np.exp(x), rel=5e-16, abs=0)
    assert [log(value) for value in np.exp(x)] == pytest.approx(np.log(np.exp(x)), rel=5e-16, abs=0)


def test_what_is_no_number_stays_so():
    assert np.isnan([exp(np.nan), *map(log, (np.nan, 0.0, -1.0, np.inf))]).all()
    assert 0 < exp(-np.inf) < 1e-300
