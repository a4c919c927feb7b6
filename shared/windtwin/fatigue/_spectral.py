"""Expected damage of a Gaussian stress process, from the moments of its spectrum."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammainc

from windtwin._arrays import Floats
from windtwin.fatigue._curves import SNCurve, branches

#: The moments needed are the integrals of f^k S(f) for these k, with f in Hz.
MOMENT_ORDERS = (0, 1, 2, 4)


def damage_per_second(moments: Floats, curves: Sequence[SNCurve]) -> Floats:
    """Dirlik's (1985) rainflow ranges, integrated over each curve in closed form.

    The last axis of `moments` follows MOMENT_ORDERS, for stress in MPa; that of the result follows
    `curves`. Symbols are Dirlik's.
    """
    m0, m1, m2, m4 = np.moveaxis(np.maximum(moments, 1e-60), -1, 0)
    # His weights are 0/0 for a pure tone; just short of it they give the Rayleigh limit.
    gamma = np.minimum(m2 / np.sqrt(m0 * m4), 1 - 1e-6)
    x_m = np.clip(m1 / m0 * np.sqrt(m2 / m4), gamma**2 + 1e-9, gamma)
    d1 = 2 * (x_m - gamma**2) / (1 + gamma**2)
    rest = 1 - gamma - d1 + d1**2
    r = np.minimum((gamma - x_m - d1**2) / rest, 1 - 1e-9)
    d2 = rest / (1 - r)
    d3 = 1 - d1 - d2
    q = 1.25 * d1  # His 1.25 (gamma - d3 - d2 r) / d1, whose bracket is d1 squared.

    unit = 2 * np.sqrt(m0)
    rayleigh = unit * math.sqrt(2)
    mixture = (
        (d1, unit * q, 1),
        (d2, rayleigh * np.maximum(np.abs(r), 1e-9), 2),
        (d3, rayleigh, 2),
    )
    per_cycle = [
        sum(weight * _weibull_damage(scale, shape, curve) for weight, scale, shape in mixture)
        for curve in curves
    ]
    return np.sqrt(m4 / m2)[..., None] * np.stack(per_cycle, axis=-1)


def expected_swing(moments: Floats, seconds: float) -> Floats:
    """The most likely greatest distance from the mean, by Rice's rate of crossings."""
    m0, _, m2, _ = np.moveaxis(np.maximum(moments, 1e-60), -1, 0)
    return np.sqrt(2 * m0 * np.log(np.maximum(seconds * np.sqrt(m2 / m0), math.e)))


def _weibull_damage(scale: Floats, shape: int, curve: SNCurve) -> Floats:
    """Mean damage of one cycle whose range has a Weibull distribution."""
    total = np.zeros_like(scale)
    for low, high, slope, log_a in branches(curve):
        order = 1 + slope / shape
        below_high = 1.0 if high == math.inf else _share_below(order, (high / scale) ** shape)
        below_low = 0.0 if low == 0 else _share_below(order, (low / scale) ** shape)
        total += scale**slope * (math.gamma(order) / 10**log_a) * (below_high - below_low)
    return total


def _share_below(order: float, x: Floats) -> Floats:
    """The incomplete gamma function, which is slow to find that it has reached one."""
    shares, short = np.ones_like(x), ~(x > 40 + 3 * order)
    shares[short] = gammainc(order, x[short])
    return shares
