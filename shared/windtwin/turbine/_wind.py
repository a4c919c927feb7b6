"""Kaimal turbulence with the coherence of IEC 61400-1, as a rotor sees it."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from windtwin._arrays import Floats
from windtwin._compiling import compiled
from windtwin._time import WINDOW_S

AIR_DENSITY = 1.225
#: Slower changes show as a difference between windows, not as turbulence within one.
LOWEST_HZ = 0.5 / WINDOW_S

#: The wind is taken as uniform within each of so many parts of the disc, as on the grid of a design
#: simulation. In light wind that gives the rotor several times the quick gusts of a finer one.
_DISC_CELLS = 100

_LOG_DECAYS = np.linspace(math.log(0.02), math.log(3000), 60)


@dataclass(frozen=True, eq=False)
class Turbulence:
    """The wind in a number of windows. `speed` and `std` are columns, one row a window."""

    speed: Floats
    std: Floats
    hub_height_m: float
    frequency_hz: Floats

    @property
    def _scale_m(self) -> float:
        return 0.7 * min(self.hub_height_m, 60.0)

    @cached_property
    def along(self) -> Floats:
        """The spectrum at a point, scaled so that a window's own variance is `std` squared."""
        return self.std**2 * np.exp(self._log_unit)

    def across_over_along(self) -> Floats:
        return 0.8**2 * np.exp(self._log_kaimal(2.7 * self._scale_m) - self._log_unit)

    @cached_property
    def _log_unit(self) -> Floats:
        return self._log_kaimal(8.1 * self._scale_m)

    def _log_kaimal(self, length_m: float) -> Floats:
        time = length_m / self.speed
        within_window = (1 + 6 * LOWEST_HZ * time) ** (-2 / 3)
        return np.log(4 * time / within_window) - 5 / 3 * np.log(1 + 6 * time * self.frequency_hz)

    @cached_property
    def decay(self) -> Floats:
        """Coherence falls as exp(-decay x distance)."""
        floor = 0.12 / (8.1 * self._scale_m)
        return 12 * np.sqrt((self.frequency_hz / self.speed) ** 2 + floor**2)

    def over_disc(self, radius_m: float, *orders: int) -> list[Floats]:
        """The spectra of the wind's azimuthal Fourier components over the rotor disc.

        Order 0 is the disc's mean. A turning blade meets order n at n times the rotor's speed.
        """
        spectra = np.empty((len(orders), *self._log_unit.shape))
        _add_shares(self._log_unit, np.log(self.decay * radius_m), _log_shares(orders), spectra)
        return list(np.multiply(np.exp(spectra, out=spectra), self.std**2, out=spectra))

    def over_line(self, length_m: float) -> Floats:
        """The spectrum of the mean wind along a line."""
        x = self.decay * length_m
        return self.along * 2 * (x + np.expm1(-x)) / x**2


@compiled()
def _add_shares(log_unit: Floats, log_decay: Floats, log_shares: Floats, sums: Floats) -> None:
    """Interpolates on the even grid of decays, where a place needs no search."""
    last = len(_LOG_DECAYS) - 1
    per_step = last / (_LOG_DECAYS[last] - _LOG_DECAYS[0])
    for w in range(log_unit.shape[0]):
        for f in range(log_unit.shape[1]):
            place = (log_decay[w, f] - _LOG_DECAYS[0]) * per_step
            cell = int(min(place, last - 1)) if place > 0 else 0
            beyond = min(max(place - cell, 0.0), 1.0)
            for order in range(len(log_shares)):
                low, high = log_shares[order, cell], log_shares[order, cell + 1]
                sums[order, w, f] = log_unit[w, f] + low + beyond * (high - low)


@cache
def _log_shares(orders: tuple[int, ...]) -> Floats:
    return np.array([_log_share(order) for order in orders])


@cache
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
