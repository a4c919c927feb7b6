"""Kaimal turbulence with the coherence of IEC 61400-1, as a rotor sees it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.core.time import WINDOW_S
from windtwin.turbine._elementary import exp, log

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
    spectrum = np.empty(len(frequency_hz))
    for f in range(len(spectrum)):
        spectrum[f] = log(1 + 6 * time * frequency_hz[f])
    for f in range(len(spectrum)):
        spectrum[f] = level * exp(-5 / 3 * spectrum[f])
    return spectrum


@compiled(forceinline=True)
def _scale_m(wind: Wind) -> float:
    return 0.7 * min(wind.hub_height_m, 60.0)


@compiled(error_model="numpy")
def decays(wind: Wind, frequency_hz: Floats, length_m: float) -> Floats:
    """Over that length, coherence falls to exp(-decay)."""
    floor, found = 0.12 / (ALONG[0] * _scale_m(wind)), np.empty(len(frequency_hz))
    for f in range(len(found)):
        waves = frequency_hz[f] / wind.speed
        found[f] = 12 * length_m * math.sqrt(waves * waves + floor * floor)
    return found


@compiled(error_model="numpy")
def over_disc(along: Floats, decay: Floats, log_shares: Floats) -> Floats:
    """The spectra of the wind's azimuthal Fourier components, from `decay` over the disc's radius.

    Order 0 is the disc's mean. A turning blade meets order n at n times the rotor's speed.
    """
    spectra, places = np.empty((len(log_shares), len(along))), np.empty(len(along))
    last = len(_LOG_DECAYS) - 1
    per_step = last / (_LOG_DECAYS[last] - _LOG_DECAYS[0])
    for f in range(len(along)):
        places[f] = (log(decay[f]) - _LOG_DECAYS[0]) * per_step
    cells = np.empty(len(along), np.uint32)
    for f in range(len(along)):
        cell = np.int32(min(places[f], last - 1.0) if places[f] > 0 else 0.0)
        cells[f], places[f] = cell, min(max(places[f] - cell, 0.0), 1.0)
    for order in range(len(log_shares)):
        lows, highs, row = log_shares[order], log_shares[order][1:], spectra[order]
        for f in range(len(along)):
            row[f] = lows[cells[f]] + places[f] * (highs[cells[f]] - lows[cells[f]])
        for f in range(len(along)):
            row[f] = along[f] * exp(row[f])
    return spectra


@compiled(error_model="numpy")
def over_line(along: Floats, decay: Floats) -> Floats:
    """The spectrum of the mean wind along a line, from `decay` over its length."""
    spectrum = np.empty(len(along))
    for f in range(len(along)):
        spectrum[f] = along[f] * 2 * (decay[f] + (exp(-decay[f]) - 1)) / (decay[f] * decay[f])
    return spectrum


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
