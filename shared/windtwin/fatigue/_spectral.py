"""Expected damage of a Gaussian stress process, from the moments of its spectrum."""

import math
from collections.abc import Sequence

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.fatigue._curves import SNCurve, constants
from windtwin.fatigue._kernels import power
from windtwin.fatigue._rainflow import DEL_SLOPE

#: The moments needed are the integrals of f^k S(f) for these k, with f in Hz.
MOMENT_ORDERS = (0, 1, 2, 4)


def damage_per_second(moments: Floats, curves: Sequence[SNCurve]) -> Floats:
    """Dirlik's (1985) rainflow ranges, integrated over each curve in closed form.

    The last axis of `moments` follows MOMENT_ORDERS, for stress in MPa; that of the result follows
    `curves`.
    """
    rows = np.maximum(moments, 1e-60, order="C").reshape(-1, len(MOMENT_ORDERS))
    rates = _dirlik(rows, np.array([constants(curve) for curve in curves]))
    return rates.reshape(*moments.shape[:-1], len(curves))


def expected_swing(moments: Floats, seconds: float) -> Floats:
    """The most likely greatest distance from the mean, by Rice's rate of crossings."""
    m0, m2 = np.maximum(moments[..., 0], 1e-60), np.maximum(moments[..., 2], 1e-60)
    return np.sqrt(2 * m0 * np.log(np.maximum(seconds * np.sqrt(m2 / m0), math.e)))


def range_power_per_second(moments: Floats) -> Floats:
    """The sum of n x range^DEL_SLOPE in a second, whose root is the DEL at 1 Hz."""
    rows = np.maximum(moments, 1e-60, order="C").reshape(-1, len(MOMENT_ORDERS))
    return _range_power(rows, DEL_SLOPE).reshape(moments.shape[:-1])


@compiled(error_model="numpy", inline="always")
def _mixture(moments: Floats, row: int) -> tuple[float, float, float, float, float, float]:
    """The rate of peaks, the unit of range, and d1, d2, q and r. Symbols are Dirlik's."""
    m0, m1, m2, m4 = moments[row, 0], moments[row, 1], moments[row, 2], moments[row, 3]
    # His weights are 0/0 for a pure tone; just short of it they give the Rayleigh limit.
    gamma = min(m2 / math.sqrt(m0 * m4), 1 - 1e-6)
    x_m = min(max(m1 / m0 * math.sqrt(m2 / m4), gamma * gamma + 1e-9), gamma)
    d1 = 2 * (x_m - gamma * gamma) / (1 + gamma * gamma)
    rest = 1 - gamma - d1 + d1 * d1
    r = min((gamma - x_m - d1 * d1) / rest, 1 - 1e-9)
    q = 1.25 * d1  # His 1.25 (gamma - d3 - d2 r) / d1, whose bracket is d1 squared.
    return math.sqrt(m4 / m2), 2 * math.sqrt(m0), d1, rest / (1 - r), q, r


@compiled(error_model="numpy")
def _range_power(moments: Floats, slope: int) -> Floats:
    """With one slope and no cut-off, each part of the mixture has a plain moment."""
    powers = np.empty(len(moments))
    exponential, rayleigh = math.gamma(1 + slope), 2 ** (slope / 2) * math.gamma(1 + slope / 2)
    for row in range(len(moments)):
        peaks_hz, unit, d1, d2, q, r = _mixture(moments, row)
        mean = d1 * exponential * q**slope + rayleigh * (d2 * abs(r) ** slope + 1 - d1 - d2)
        powers[row] = peaks_hz * unit**slope * mean
    return powers


@compiled(error_model="numpy")
def _dirlik(moments: Floats, curves: Floats) -> Floats:
    rates = np.empty((len(moments), len(curves)))
    gammas = [(_gammas(curve, 1), _gammas(curve, 2)) for curve in curves]
    for row in range(len(moments)):
        peaks_hz, unit, d1, d2, q, r = _mixture(moments, row)
        rayleigh = unit * math.sqrt(2)
        for index, (first, second) in enumerate(gammas):
            curve = curves[index]
            rates[row, index] = peaks_hz * (
                d1 * _weibull_damage(unit * q, 1.0, curve, first)
                + d2 * _weibull_damage(rayleigh * max(abs(r), 1e-9), 2.0, curve, second)
                + (1 - d1 - d2) * _weibull_damage(rayleigh, 2.0, curve, second)
            )
    return rates


@compiled(inline="always")
def _gammas(curve: Floats, shape: int) -> tuple[float, float]:
    return math.gamma(1 + curve[2] / shape), math.gamma(1 + curve[3] / shape)


@compiled(error_model="numpy")
def _weibull_damage(
    scale: float, shape: float, curve: Floats, gammas: tuple[float, float]
) -> float:
    """Mean damage of one cycle whose range has a Weibull distribution."""
    cutoff, knee = curve[0] / scale, curve[1] / scale
    if shape == 2:
        cutoff, knee = cutoff * cutoff, knee * knee
    upper, lower = 1 + curve[2] / shape, 1 + curve[3] / shape
    under_knee, term = _share_and_term(lower, knee, gammas[1])
    between = under_knee - share_below(lower, cutoff, gammas[1])
    if term > 1e-200 and lower - upper == int(lower - upper) >= 0:  # As with slopes of 3 and 5.
        for step in range(int(lower - upper)):
            term *= (lower - step) / knee
            under_knee += term
    else:
        under_knee = share_below(upper, knee, gammas[0])
    above = gammas[0] * max(1 - under_knee, 0.0) / curve[4]
    below = gammas[1] * between / curve[5]
    return power(scale, curve[2]) * above + power(scale, curve[3]) * below


@compiled(error_model="numpy")
def share_below(order: float, x: float, gamma: float) -> float:
    """The regularised incomplete gamma function, given the complete one. A cached kernel cannot
    call scipy's."""
    return _share_and_term(order, x, gamma)[0]


@compiled(error_model="numpy")
def _share_and_term(order: float, x: float, gamma: float) -> tuple[float, float]:
    """The term is x^order exp(-x) / order!, by which the share falls in the next order. It is 0
    where x is too large to matter."""
    if not 0 < x < 40 + 3 * order:
        return (1.0 if x > 0 else x), 0.0
    if 2 * order == int(2 * order) and 2 * x > order:  # A finite sum gives what lies above.
        half = order != int(order)
        above = math.erfc(math.sqrt(x)) if half else 0.0
        term = math.exp(-x) * (2 * math.sqrt(x / math.pi) if half else 1.0)
        for step in range(int(order)):
            above += term
            term *= x / (step + (1.5 if half else 1.0))
        return 1 - above, term
    term = total = 1.0
    count = order
    while term > 1e-17 * total:
        count += 1
        term *= x / count
        total += term
    first = math.exp(order * math.log(x) - x) / (gamma * order)
    return min(total * first, 1.0), first
