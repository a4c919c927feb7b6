"""Timoshenko beam elements of a steel tube. Each joins (u, slope) at its two ends."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from windtwin.core.arrays import Floats
from windtwin.turbine._model import TurbineModel, second_moment_m4

_POISSON = 0.3
_TUBE_SHEAR_AREA = 0.53


class Elements:
    """Between nodes at every corner, and evenly between those. Arrays have one row an element."""

    def __init__(self, model: TurbineModel, corners_m: list[float], longest_m: float) -> None:
        runs = [
            np.linspace(low, high, math.ceil((high - low) / longest_m) + 1)[1:]
            for low, high in pairwise(corners_m)
        ]
        self.nodes = np.concatenate([corners_m[:1], *runs])
        self.middles = (self.nodes[1:] + self.nodes[:-1]) / 2
        self.lengths = np.diff(self.nodes)
        sections = [model.section_at(z) for z in self.middles]
        self.diameters, self.walls = (np.array(sections) / (1, 1000)).T
        self.areas = math.pi * (self.diameters - self.walls) * self.walls
        young = model.youngs_modulus_gpa * 1e9
        bending = young * np.array([second_moment_m4(*section) for section in sections])
        shear = young / (2 + 2 * _POISSON) * _TUBE_SHEAR_AREA * self.areas
        self.stiffness = np.array(list(map(_stiffness, self.lengths, bending, shear)))
        #: For a unit of mass, or of the soil's stiffness, on each metre.
        self.spread = np.array(list(map(_spread, self.lengths)))
        #: The stiffness that a unit of compression takes away.
        self.geometric = np.array(list(map(_geometric, self.lengths)))


def corners_between(low_m: float, high_m: float, levels_m: list[float]) -> list[float]:
    """A step of wall that is drawn over millimetres is one corner. So short an element would be
    stiff enough to drown the others in its rounding errors."""
    corners = [low_m]
    for level in sorted(levels_m):
        if corners[-1] + 0.05 < level < high_m - 0.05:
            corners.append(level)
    return [*corners, high_m]


def assembled(elements: Floats) -> Floats:
    """An element joins four degrees of freedom, and shares two with the next."""
    whole = np.zeros((2 * len(elements) + 2,) * 2)
    freedoms = 2 * np.arange(len(elements))[:, None] + np.arange(4)
    np.add.at(whole, (freedoms[:, :, None], freedoms[:, None, :]), elements)
    return whole


def _with_length(length: float, rows: ArrayLike) -> Floats:
    """An element matrix for (u, slope, u, slope) from its dimensionless form."""
    scale = np.array([1, length, 1, length])
    return np.array(rows) * np.outer(scale, scale)


def _stiffness(length: float, bending: float, shear: float) -> Floats:
    phi = 12 * bending / (shear * length**2)
    near, far = 4 + phi, 2 - phi
    rows: list[list[float]] = [
        [12, 6, -12, 6],
        [6, near, -6, far],
        [-12, -6, 12, -6],
        [6, far, -6, near],
    ]
    return _with_length(length, rows) * bending / (length**3 * (1 + phi))


def _spread(length: float) -> Floats:
    rows = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    return _with_length(length, rows) * length / 420


def _geometric(length: float) -> Floats:
    rows = [[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]
    return _with_length(length, rows) / (30 * length)
