import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree

from benchmarks.analog import plain_forecast
from validation import lorenz
from windtwin.assimilation._analog import analog_forecast

OPERATORS = ["constant", "incremental", "linear"]


@pytest.mark.slow
@pytest.mark.parametrize("cell", [0.0, 0.3])
def test_a_linear_process_is_forecast_with_its_own_spread(cell):
    rng, step = np.random.default_rng(0), np.array([[0.7, 0.2], [-0.1, 0.5]])
    analogs, states = rng.normal(size=(2, 4000, 2))
    successors = analogs @ step + rng.normal(size=analogs.shape) * [0.3, 0.1]
    errors = (
        analog_forecast(states, analogs, successors, rng.normal(size=states.shape), cell=cell)
        - states @ step
    )
    assert errors.mean(axis=0) == pytest.approx([0, 0], abs=0.02)
    assert errors.std(axis=0) == pytest.approx([0.3, 0.1], rel=0.08)


def test_the_forecast_equals_a_plain_loop_over_members():
    rng = np.random.default_rng(0)
    analogs, (states, noise) = rng.normal(size=(2000, 3)), 2 * rng.normal(size=(2, 100, 3))
    analogs /= analogs.std(axis=0)
    successors = np.sin(analogs) + 0.1 * rng.normal(size=analogs.shape)
    expected = plain_forecast(states, analogs, successors, noise, KDTree(analogs))
    assert analog_forecast(states, analogs, successors, noise) == pytest.approx(expected, abs=1e-9)


def test_lorenz_63_is_forecast_far_better_than_by_persistence():
    def rate(_, s):
        return 10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]

    path = solve_ivp(rate, (0, 120), [1, 1, 20], t_eval=np.arange(10, 120, 0.01), rtol=1e-7).y.T
    past, future = path[:10_000], path[10_000:]
    forecast = analog_forecast(future[:-8], past[:-8], past[8:], np.zeros_like(future[8:]))
    assert np.std(forecast - future[8:]) < 0.02 * np.std(future[:-8] - future[8:])


@pytest.mark.parametrize(("operator", "mean"), [("constant", 16 / 3), ("incremental", 13 / 3)])
def test_the_simple_operators_take_the_mean_successor_or_increment(operator, mean):
    # Three analogs at one distance weigh alike. Their increments are 3, 7 and 3 from a state of 0.
    analogs = np.array([[1.0], [1.0], [1.0]])
    successors = np.array([[4.0], [8.0], [4.0]])
    forecast = analog_forecast(np.zeros((2, 1)), analogs, successors, np.c_[[0, 1]], 50, operator)
    assert forecast[:, 0] == pytest.approx([mean, mean + np.std([4, 8, 4], ddof=1)])


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_stuck_state_stays_and_does_not_spoil_the_others(operator):
    rng = np.random.default_rng(1)
    analogs = np.column_stack([rng.normal(size=5000), np.full(5000, 0.1), np.zeros(5000)])
    successors = analogs * [0.5, 1, 1] + rng.normal(size=analogs.shape) * [0.2, 0, 0]
    states, noise = analogs[:1000], rng.normal(size=(1000, 3))
    errors = analog_forecast(states, analogs, successors, noise, 50, operator)
    errors -= states * [0.5, 1, 1]
    assert errors.std(axis=0) == pytest.approx([0.2, 0, 0], rel=0.1, abs=1e-4)


@pytest.mark.parametrize("operator", ["incremental", "linear"])
@pytest.mark.parametrize("rows", [1, 200])
def test_a_catalogue_of_one_point_gives_persistence(operator, rows):
    point, states = np.full((rows, 2), 3.0), np.array([[3.0, 3.0], [5.0, -1e6]])
    forecast = analog_forecast(states, point, point, np.ones((2, 2)), operator=operator)
    assert forecast == pytest.approx(states, abs=1e-4)


def test_far_outside_the_catalogue_a_step_is_no_larger_than_those_inside():
    rng = np.random.default_rng(2)
    analogs = rng.normal(size=(3000, 1)) + 1e-3 * rng.normal(size=(3000, 3))
    successors = analogs + 0.1 * rng.normal(size=analogs.shape)
    states = rng.normal(size=(300, 3)) * np.geomspace(3, 1e6, 300)[:, None]
    steps = analog_forecast(states, analogs, successors, np.zeros_like(states)) - states
    assert np.abs(steps).max() < np.abs(successors - analogs).max()


@pytest.mark.slow
def test_the_ensemble_filter_reaches_the_published_error_on_lorenz_63():
    assert lorenz.enkf_rmse(seed=0, cycles=600) == pytest.approx(0.56, rel=0.1)


@pytest.mark.slow
def test_the_analog_filter_reaches_the_published_error_on_lorenz_63():
    scores = [lorenz.analog_rmse(seed, "linear") for seed in range(2)]
    assert np.mean(scores) == pytest.approx(1.12, rel=0.1)
