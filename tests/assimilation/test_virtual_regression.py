import numpy as np
import pytest

from windtwin.assimilation._virtual_sensing import filtered, regression


def complex_noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def test_the_gains_solve_the_normal_equations_in_any_units():
    wanted, seen = complex_noise(0, 9, 2, 5), complex_noise(1, 9, 3, 5)
    cross = seen @ seen.conj().mT + 0.1 * np.eye(3)
    expected = wanted @ seen.conj().mT @ np.linalg.inv(cross)
    unit = np.array([[1e8], [1.0], [1e-3]])
    given = (effects.transpose(1, 2, 0) for effects in (wanted, seen * unit))
    gain, passed = regression(*given, np.tile(0.1 * unit**2, 9))
    assert (gain * unit).transpose(2, 0, 1) == pytest.approx(expected)
    assert passed.transpose(2, 0, 1) == pytest.approx(expected @ seen)


def test_a_gain_is_straight_between_its_points_and_level_beyond_them():
    gain_hz, hz = np.array([0.1, 0.2, 0.7]), np.linspace(0, 1, 21)
    gain, transforms = complex_noise(0, 2, 4, 3), complex_noise(1, 4, 21)
    between = np.array([[np.interp(hz, gain_hz, row) for row in output] for output in gain])
    expected = (between * transforms).sum(axis=1)
    assert filtered(gain, gain_hz, transforms, hz) == pytest.approx(expected)
