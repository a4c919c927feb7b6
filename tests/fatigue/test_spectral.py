import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammainc

from windtwin.fatigue import SNCurve, count_cycles, sn_curve
from windtwin.fatigue._spectral import MOMENT_ORDERS, damage_per_second, share_below


def test_a_narrow_band_gives_the_rayleigh_closed_form():
    moments = np.array([25 * 0.3**order for order in MOMENT_ORDERS])
    expected = 0.3 * (2 * math.sqrt(2) * 5) ** 3 * math.gamma(2.5) / 1e12
    assert damage_per_second(moments, [SNCurve(m1=3, log_a1=12)]) == pytest.approx([expected], 1e-3)


@pytest.mark.parametrize("name", ["dnv-2016/D/air", "ec3-2005/71"])
def test_a_wide_band_agrees_with_counting(name):
    curve, seconds = sn_curve(name), 100_000
    f = np.arange(1, seconds) / seconds
    spectrum = 6000 / (1 + 40 * f) ** 3 + 1500 * np.exp(-(((f - 0.25) / 0.02) ** 2))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(f)))
    amplitudes = np.append(0, np.sqrt(spectrum / seconds / 2) * phases)
    stress = np.fft.irfft(amplitudes, 10 * seconds, norm="forward")
    moments = np.array([(spectrum * f**order).sum() / seconds for order in MOMENT_ORDERS])
    counted = count_cycles(stress).damage(curve)
    assert seconds * damage_per_second(moments, [curve])[0] == pytest.approx(counted, rel=0.2)


@pytest.mark.parametrize("order", [1.5, 2.5, 2.75, 3.0, 3.5, 4.0, 4.2, 6.0, 11.0, 23.0])
def test_the_incomplete_gamma_function_is_scipy_s(order):
    x = np.array([0, *np.geomspace(1e-6, 300, 400), np.inf])
    found = [share_below(order, value, math.gamma(order)) for value in x]
    assert found == pytest.approx(gammainc(order, x), rel=1e-11, abs=0)


@pytest.mark.parametrize("deviation_mpa", [4, 15, 60])
@pytest.mark.parametrize("m1", [3, 3.3])
def test_the_closed_form_is_the_integral_of_dirlik_s_density(m1, deviation_mpa):
    curve = SNCurve(m1=m1, log_a1=12, m2=5, knee_cycles=5e6, cutoff_mpa=20)
    lines = {0.02: 0.6, 0.25: 0.35, 0.6: 0.05}
    moments = [deviation_mpa**2 * sum(s * f**k for f, s in lines.items()) for k in MOMENT_ORDERS]
    m0, first, m2, m4 = moments
    gamma, x_m = m2 / math.sqrt(m0 * m4), first / m0 * math.sqrt(m2 / m4)
    d1 = 2 * (x_m - gamma**2) / (1 + gamma**2)
    r = (gamma - x_m - d1**2) / (1 - gamma - d1 + d1**2)
    d2 = (1 - gamma - d1 + d1**2) / (1 - r)
    d3 = 1 - d1 - d2
    q = 1.25 * (gamma - d3 - d2 * r) / d1

    def damage(stress_range):
        z = stress_range / (2 * deviation_mpa)
        density = d1 / q * math.exp(-z / q) + d3 * z * math.exp(-(z**2) / 2)
        density += d2 * z / r**2 * math.exp(-(z**2) / (2 * r**2))
        return density / (2 * deviation_mpa) / curve.cycles_to_failure(stress_range)

    knee = (1e12 / 5e6) ** (1 / m1)
    spans = (20, knee), (knee, knee + 40 * deviation_mpa)
    expected = math.sqrt(m4 / m2) * sum(quad(damage, *span, epsabs=0)[0] for span in spans)
    assert damage_per_second(np.array(moments), [curve])[0] == pytest.approx(expected, 1e-7, 0)


def test_no_stress_does_no_damage():
    assert damage_per_second(np.zeros(4), [sn_curve("dnv-2016/D/air")])[0] < 1e-100
