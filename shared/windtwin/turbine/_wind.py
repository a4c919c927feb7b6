"""Kaimal turbulence with the coherence of IEC 61400-1, as a rotor sees it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.core.time import WINDOW_S

AIR_DENSITY = 1.225
#: Slower changes show as a difference between windows, not as turbulence within one.
LOWEST_HZ = 0.5 / WINDOW_S

#: A component's length over the scale of turbulence, and its deviation over that along the wind.
ALONG, ACROSS = (8.1, 1.0), (2.7, 0.8)

#: The wind is taken as uniform within each of so many parts of the disc, as on the grid of a design
#: simulation. In light wind that gives the rotor several times the quick gusts of a finer one.
_DISC_CELLS = 100

_LOG_DECAYS = np.linspace(math.log(0.02), math.log(3000), 60)


class Wind(NamedTuple):
    """In one window."""

    speed: float
    std: float
    hub_height_m: float


@compiled(error_model="numpy")
def at_point(wind: Wind, frequency_hz: Floats, component: tuple[float, float]) -> Floats:
    """The spectrum, scaled to the variance within a window."""
    time = component[0] * _scale_m(wind) / wind.speed
    within_window = (1 + 6 * LOWEST_HZ * time) ** (-2 / 3)
    level = (component[1] * wind.std) ** 2 * 4 * time / within_window
    return level * np.exp(-5 / 3 * np.log(1 + 6 * time * frequency_hz))


@compiled(forceinline=True)
def _scale_m(wind: Wind) -> float:
    return 0.7 * min(wind.hub_height_m, 60.0)


@compiled(error_model="numpy")
def decays(wind: Wind, frequency_hz: Floats, length_m: float) -> Floats:
    """Over that length, coherence falls to exp(-decay)."""
    floor = 0.12 / (ALONG[0] * _scale_m(wind))
    return 12 * length_m * np.sqrt((frequency_hz / wind.speed) ** 2 + floor**2)


@compiled(error_model="numpy")
def over_disc(along: Floats, decay: Floats, log_shares: Floats) -> Floats:
    """The spectra of the wind's azimuthal Fourier components, from `decay` over the disc's radius.

    Order 0 is the disc's mean. A turning blade meets order n at n times the rotor's speed.
    """
    spectra, last = np.empty((len(log_shares), len(along))), len(_LOG_DECAYS) - 1
    places = (np.log(decay) - _LOG_DECAYS[0]) * (last / (_LOG_DECAYS[last] - _LOG_DECAYS[0]))
    for f, place in enumerate(places):
        cell = int(min(place, last - 1.0)) if place > 0 else 0
        beyond = min(max(place - cell, 0.0), 1.0)
        for order in range(len(log_shares)):
            low, high = log_shares[order, cell], log_shares[order, cell + 1]
            spectra[order, f] = along[f] * math.exp(low + beyond * (high - low))
    return spectra


@compiled(error_model="numpy")
def over_line(along: Floats, decay: Floats) -> Floats:
    """The spectrum of the mean wind along a line, from `decay` over its length."""
    return along * 2 * (decay + (np.exp(-decay) - 1)) / decay**2


@cache
def log_shares(*orders: int) -> Floats:
    """As `over_disc` takes them."""
    return np.array([_log_share(order) for order in orders])


def _log_share(order: int) -> Floats:
    """Coherence averaged over all pairs of points on a unit disc, times cos(order x angle)."""
    # For each separation d, sum the pairs that lie d apart. A grid that is geometric in d resolves
    # a coherence of any width, where a plain grid over the pairs would not.
    separation = np.geomspace(1e-5, 2, 160)[:, None, None]
    radius = np.sqrt((np.arange(40) + 0.5) / 40)[:, None]
    bearing = (np.arange(48) + 0.5) * math.pi / 48
    other = radius + separation * np.exp(1j * bearing)
    pairs = (np.cos(order * np.angle(other)) * (np.abs(other) < 1)).mean(axis=(1, 2))
    d = separation.ravel()
    coherence = np.exp(-np.exp(_LOG_DECAYS)[:, None] * d)
    # What is the same all over the disc has no higher orders; taking it out spares a cancellation.
    uniform = np.exp(-2 * np.exp(_LOG_DECAYS))[:, None] if order else 0.0
    share = np.trapezoid((coherence - uniform) * pairs * 2 * d**2, np.log(d), axis=1)
    x = np.exp(_LOG_DECAYS) / math.sqrt(_DISC_CELLS)
    within_a_cell = 2 * (-np.expm1(-x) - x * np.exp(-x)) / x**2
    return np.log(np.maximum(share, 0.0) + (1 - within_a_cell) / _DISC_CELLS)
