"""What the loads need to know of a support structure, whatever its kind."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from windtwin.core.arrays import Complexes, Floats
from windtwin.turbine._model import Damper

_GAUSS = np.polynomial.legendre.leggauss(12)


@dataclass(frozen=True)
class Parameters:
    """Factors on the model as drawn, and the water's level."""

    soil_stiffness: float = 1.0
    tower_thickness: float = 1.0
    damping: float = 1.0
    #: Above mean sea level.
    tide_m: float = 0.0


@dataclass(frozen=True, eq=False)
class Modes:
    """Bending modes in one plane, each of unit modal mass. Arrays have one row a mode."""

    frequency_hz: Floats
    damping_ratio: Floats
    nodes_m: Floats
    displacement: Floats
    top_slope: Floats
    #: The bending moment at each node from the inertia above it, for unit acceleration.
    inertia_moment: Floats
    #: The bending moment at each node from the displaced weight above it.
    weight_moment: Floats
    #: The ground or the mudline. Under it the soil takes a part of the loads.
    bed_m: float
    #: The moment at each node for a unit moment, and for a unit force, at the bed or at that node.
    passed_down: Floats
    #: Its mass is in the modes, as if it were held fast.
    damper: Damper | None = None

    def at(self, values: Floats, elevations_m: Floats) -> Floats:
        return np.array([np.interp(elevations_m, self.nodes_m, row) for row in values])

    def shape_at(self, elevations_m: Floats) -> Floats:
        """Displacement, with the nacelle as a rigid extension of the tower."""
        above = np.maximum(elevations_m - self.nodes_m[-1], 0.0)
        return self.at(self.displacement, elevations_m) + np.outer(self.top_slope, above)

    def per_top_moment(self, elevations_m: Floats) -> Floats:
        """The static moment at each elevation."""
        return self.at(self.passed_down, elevations_m)[0]

    def levers(self, heights_m: Floats, elevations_m: Floats) -> Floats:
        """The static moment at each elevation for a unit force at each height."""
        per_moment, per_force = self.at(self.passed_down, elevations_m)[..., None]
        arms = np.maximum(heights_m - np.maximum(elevations_m, self.bed_m)[:, None], 0.0)
        return per_moment * arms + per_force

    def damper_mass(self, frequency_hz: Floats) -> Complexes:
        """What the damper's swing adds to its apparent mass, in kg."""
        if (damper := self.damper) is None:
            return np.zeros(len(frequency_hz), complex)
        ratio = frequency_hz / damper.frequency_hz
        return damper.mass_kg * ratio**2 / (1 - ratio**2 + 2j * damper.damping_ratio * ratio)

    @cached_property
    def damper_damping(self) -> float:
        """The plain damping that would lower the first mode's variance in white noise as much."""
        if self.damper is None:
            return 0.0
        own, ratio = float(self.damping_ratio[0]), np.linspace(0, 3, 12_001)
        share = self.shape_at(np.array([self.damper.elevation_m]))[0, 0] ** 2
        mass = 1 + share * self.damper_mass(ratio * self.frequency_hz[0])
        area = np.trapezoid(np.abs(1 - ratio**2 * mass + 2j * own * ratio) ** -2, ratio)
        return max(math.pi / (4 * float(area)) - own, 0.0)


class Strips(NamedTuple):
    """Slices of a slender member, on which wind or waves act."""

    heights_m: Floats
    lengths_m: Floats
    diameters_m: Floats


def gauss_strips(low_m: float, high_m: float) -> tuple[Floats, Floats]:
    """Heights and lengths."""
    nodes, weights = _GAUSS
    return low_m + (high_m - low_m) * (nodes + 1) / 2, weights * (high_m - low_m) / 2


class Structure(Protocol):
    def modes(self, parameters: Parameters) -> tuple[Modes, Modes]:
        """Fore-aft and side-side."""

    def in_wind(self) -> Strips: ...

    def in_water(self, parameters: Parameters) -> Strips | None:
        """Up to the water's level. None on land."""

    def mass_above_kg(self, elevation_m: float, parameters: Parameters) -> float:
        """All whose weight the wall carries there."""

    def scour_m(self, parameters: Parameters) -> float | None:
        """What the soil's factor means. None where the pile and its soil are not known."""
