import numpy as np
import pytest
from filterpy.kalman import EnsembleKalmanFilter, KalmanFilter

from windtwin import InputError
from windtwin.assimilation import enkf_update
from windtwin.assimilation._enkf import unit_noise

F = np.array([[1.0, 0.5, 0], [0, 0.9, 0.2], [0, 0, 0.8]])
H = np.array([[1.0, 0, 0], [0, 1, 1]])
Q, R = np.array([0.1, 0.2, 0.3]), np.array([0.5, 1.5])


def standard(rng, members, states):
    return unit_noise(rng, states, np.empty((members, 0)))


def observations():
    rng, truth = np.random.default_rng(0), np.zeros(3)
    for _ in range(15):
        truth = F @ truth + rng.normal(size=3) * Q**0.5
        yield H @ truth + rng.normal(size=2) * R**0.5


def ours(members):
    rng = np.random.default_rng(1)
    ensemble = standard(rng, members, 3)
    for observed in observations():
        ensemble = ensemble @ F.T + unit_noise(rng, 3, ensemble) * Q**0.5
        ensemble = enkf_update(ensemble, ensemble @ H.T, observed, R, rng)
    return ensemble.mean(axis=0), np.cov(ensemble.T)


def finished(peer):
    peer.Q, peer.R = np.diag(Q), np.diag(R)
    for observed in observations():
        peer.predict()
        peer.update(observed)
    return peer.x.ravel(), peer.P


def test_a_linear_case_equals_the_exact_kalman_filter():
    exact = KalmanFilter(3, 2)
    exact.F, exact.H = F, H
    for found, expected in zip(ours(500), finished(exact), strict=True):
        assert found == pytest.approx(expected, abs=1e-9)


def test_a_linear_case_agrees_with_filterpys_ensemble_filter():
    np.random.seed(0)  # noqa: NPY002 (filterpy draws from the global generator)
    peer = EnsembleKalmanFilter(np.zeros(3), np.eye(3), 2, 1, 4000, H.dot, lambda x, dt: F @ x)
    for found, expected in zip(ours(500), finished(peer), strict=True):
        assert found == pytest.approx(expected, abs=0.05)  # Five times the peer's sampling error.


@pytest.mark.parametrize("observed", [[3.0], [3.0, np.nan]])
def test_the_plain_case_with_and_without_a_missing_sensor(observed):
    rng = np.random.default_rng(0)
    forecast = standard(rng, 500, 1) + 1
    analysis = enkf_update(forecast, np.tile(forecast, len(observed)), observed, 1.0, rng)
    assert (analysis.mean(), analysis.var(ddof=1)) == pytest.approx((2, 0.5))


def test_nothing_observed_changes_nothing():
    rng = np.random.default_rng(0)
    forecast = rng.normal(size=(50, 2))
    assert (enkf_update(forecast, forecast, [np.nan, np.nan], 1.0, rng) == forecast).all()


@pytest.mark.parametrize("observations", [1, 3, 8])
@pytest.mark.parametrize("bend", [0.0, 1e-12, 1e-8, 1e-4, 1.0])
def test_any_predictions_give_kalmans_mean_and_covariance(observations, bend):
    rng = np.random.default_rng(observations)
    forecast = np.column_stack([rng.normal(size=(300, 2)) + 100, np.full(300, 0.1)])
    predicted = forecast @ rng.normal(size=(3, observations))
    predicted += bend * rng.normal(size=predicted.shape)
    observed, variance = predicted[0], rng.uniform(0.1, 2, observations)
    joint = np.cov(forecast.T, predicted.T)
    gain = joint[:3, 3:] @ np.linalg.inv(joint[3:, 3:] + np.diag(variance))
    analysis = enkf_update(forecast, predicted, observed, variance, rng)
    mean = forecast.mean(axis=0) + gain @ (observed - predicted.mean(axis=0))
    assert analysis.mean(axis=0) == pytest.approx(mean, abs=1e-11)
    assert np.cov(analysis.T) == pytest.approx(joint[:3, :3] - gain @ joint[3:, :3], abs=1e-11)


def test_the_draws_are_those_of_a_qr_factorisation():
    others = np.random.default_rng(0).normal(size=(100, 4)) * [1, 1e-6, 1e6, 1] + 5
    draws = np.random.default_rng(1).standard_normal((100, 2))
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(100), others, draws]))
    expected = (basis * np.sign(np.diag(triangle)))[:, -2:] * 99**0.5
    assert unit_noise(np.random.default_rng(1), 2, others) == pytest.approx(expected, abs=1e-8)


def test_one_exact_observation_made_twice_is_refused():
    rng = np.random.default_rng(0)
    forecast = rng.normal(size=(50, 1))
    with pytest.raises(InputError, match="variances above zero") as raised:
        enkf_update(forecast, np.tile(forecast, 2), [1.0, 2.0], 0.0, rng)
    assert isinstance(raised.value, np.linalg.LinAlgError)
