"""What its neighbours do to a turbine's wind.

Added turbulence is Frandsen's, as in IEC 61400-1, with his bell-shaped weight across the wake. The
deficit is Bastankhah and Porte-Agel's Gaussian (2014), with Niayifar's growth rate (2016).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from windtwin.core.arrays import Floats, Ints

#: In diameters of the rotor upwind. Nearer than one, rotors would touch: the positions are wrong.
NEAREST, REACH = 1.0, 30.0
_MOST_NEIGHBOURS = 100
#: A wake is a degree or two wide at the least, so these directions miss none.
ALL_ROUND = np.arange(0.0, 360, 2.5)
#: The share of a turbine's loss of wind that the rotors before it are taken to have too.
_UPWIND_LOSS = 0.75
#: The slope at which turbulence is averaged over directions.
_SLOPE = 4


@dataclass(frozen=True)
class Disc:
    """A rotor as its wake shows it."""

    diameter_m: float
    wind_m_s: tuple[float, ...]
    thrust_coefficient: tuple[float, ...]

    def thrust_at(self, wind: Floats) -> Floats:
        """Nothing outside the curve, where the rotor stands."""
        return np.interp(wind, self.wind_m_s, self.thrust_coefficient, 0.0, 0.0).clip(0, 0.96)


@dataclass(frozen=True, eq=False)
class Wakes:
    """One turbine's neighbours. Arrays have an entry for each."""

    #: In the neighbour's diameters.
    distance: Floats
    bearing_deg: Floats
    #: The turbine's own diameter, in the same unit.
    size: Floats
    #: Which of `discs` each is.
    kind: Ints
    discs: tuple[Disc, ...]

    def __len__(self) -> int:
        return len(self.distance)

    def turbulence(self, wind: Floats, ambient_std: Floats, direction_deg: Floats) -> Floats:
        """The wind's deviation with the strongest wake in it. The directions must be known."""
        return self._turbulence(wind, wind, ambient_std, direction_deg)

    def met(
        self, free: Floats, ambient_std: Floats, direction_deg: Floats
    ) -> tuple[Floats, Floats]:
        """What is left of a free wind over the rotor, and its deviation."""
        if not len(self):
            return free, ambient_std
        # The rotors upwind stand in wakes too, which raises their thrust above rated wind.
        lost = self._deficit(free, free, ambient_std, direction_deg)
        upwind = np.maximum(free * (1 - _UPWIND_LOSS * lost), np.minimum(free, 7.0))
        lost = self._deficit(free, upwind, ambient_std, direction_deg)
        return free * (1 - lost), self._turbulence(free, upwind, ambient_std, direction_deg)

    def _turbulence(
        self, wind: Floats, upwind: Floats, ambient_std: Floats, direction_deg: Floats
    ) -> Floats:
        if not len(self):
            return ambient_std
        root = np.sqrt(self._thrust(upwind))
        added = wind[:, None] * root / (1.5 * root + 0.8 * self.distance)
        width = (np.degrees(np.arctan(1 / self.distance)) + 10) / 2
        bell = np.exp(-((self._off_line(direction_deg) / width) ** 2))
        rise = np.hypot(ambient_std[:, None], added) - ambient_std[:, None]
        return ambient_std + (rise * bell).max(axis=1)

    def effective_turbulence(self, wind: Floats, ambient_std: Floats) -> Floats:
        """The deviation that does the damage of winds from all directions alike."""
        waked = self.turbulence(
            np.repeat(wind, len(ALL_ROUND)),
            np.repeat(ambient_std, len(ALL_ROUND)),
            np.tile(ALL_ROUND, len(wind)),
        )
        return (waked.reshape(len(wind), -1) ** _SLOPE).mean(axis=1) ** (1 / _SLOPE)

    def _deficit(
        self, wind: Floats, upwind: Floats, ambient_std: Floats, direction_deg: Floats
    ) -> Floats:
        angle = np.radians(self._off_line(direction_deg))
        along, across = self.distance * np.cos(angle), self.distance * np.sin(angle)
        growth = 0.3837 * (ambient_std / np.maximum(wind, 1.0)).clip(0.03, 0.2)[:, None] + 0.0037
        each = _gaussian(self._thrust(upwind), growth * along, across, self.size)
        return np.minimum(np.sqrt((np.where(along > 0, each, 0.0) ** 2).sum(axis=1)), 0.9)

    def _thrust(self, wind: Floats) -> Floats:
        return np.array([disc.thrust_at(wind) for disc in self.discs]).T[:, self.kind]

    def _off_line(self, direction_deg: Floats) -> Floats:
        return (direction_deg[:, None] - self.bearing_deg + 180) % 360 - 180


NO_WAKES = Wakes(np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.int64), ())


def _gaussian(thrust: Floats, grown: Floats, across: Floats, size: Floats) -> Floats:
    rest = np.sqrt(1 - thrust)
    width = (np.maximum(grown, 0.0) + 0.2 * np.sqrt((1 + rest) / (2 * rest))) ** 2
    centre = 1 - np.sqrt(np.maximum(1 - thrust / (8 * width), 0.0))
    # The wider Gaussian that has, on its axis, this one's mean over the rotor.
    averaged = size**2 / 8 / -np.expm1(-(size**2) / (8 * width))
    return centre * width / averaged * np.exp(-(across**2) / (2 * averaged))


def wakes_in(positions_m: Floats, discs: Sequence[Disc]) -> Iterator[Wakes]:
    """For each turbine of a layout, whose positions are east and north."""
    kinds = tuple(dict.fromkeys(discs))
    kind = np.array([kinds.index(disc) for disc in discs])
    diameters = np.array([disc.diameter_m for disc in discs])
    count = min(_MOST_NEIGHBOURS + 1, len(discs))
    metres, nearest = KDTree(positions_m).query(positions_m, list(range(1, count + 1)))
    for own, (apart, others) in enumerate(zip(metres, nearest, strict=True)):
        distance = apart / diameters[others]
        others = others[near := (distance >= NEAREST) & (distance <= REACH)]
        east, north = (positions_m[others] - positions_m[own]).T
        bearing = np.arctan2(east, north) * 180 / math.pi
        size = diameters[own] / diameters[others]
        yield Wakes(distance[near], bearing, size, kind[others], kinds)
