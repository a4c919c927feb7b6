"""Pile and tower as Timoshenko beam elements on soil springs, under their own weight."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.turbine._model import TurbineModel, second_moment_m4
from windtwin.turbine._waves import GRAVITY, WATER_DENSITY

_ELEMENTS = 24
#: The third mode lies above the band where wind and waves have energy.
_MODES = 2
#: Soil and blades damp the second mode far more than the first.
SECOND_MODE_DAMPING = 0.025
_POISSON = 0.3
_TUBE_SHEAR_AREA = 0.53


@dataclass(frozen=True)
class Parameters:
    """Factors on the model as drawn."""

    soil_stiffness: float = 1.0
    tower_thickness: float = 1.0
    damping: float = 1.0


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

    def at(self, values: Floats, elevations_m: Floats) -> Floats:
        return np.array([np.interp(elevations_m, self.nodes_m, row) for row in values])

    def shape_at(self, elevations_m: Floats) -> Floats:
        """Displacement, with the nacelle as a rigid extension of the tower."""
        above = np.maximum(elevations_m - self.nodes_m[-1], 0.0)
        return self.at(self.displacement, elevations_m) + np.outer(self.top_slope, above)


class Beam:
    """The matrices of one model, split so that new parameters need no new assembly."""

    def __init__(self, model: TurbineModel) -> None:
        self._model = model
        self._nodes = _mesh(model)
        self._middles = (self._nodes[1:] + self._nodes[:-1]) / 2
        self._lengths = np.diff(self._nodes)
        self._in_tower = self._middles > model.tower[0].elevation_m
        sections = [model.section_at(z) for z in self._middles]
        diameter, wall_mm = np.array(sections).T
        area = math.pi * (diameter - wall_mm / 1000) * wall_mm / 1000
        young = model.youngs_modulus_gpa * 1e9
        bending = young * np.array([second_moment_m4(*section) for section in sections])
        shear = young / (2 + 2 * _POISSON) * _TUBE_SHEAR_AREA * area
        self._steel = model.density_kg_m3 * area
        self._water = WATER_DENSITY * math.pi / 4 * diameter**2 * (self._middles < 0)
        self._stiffness = np.array(list(map(_stiffness, self._lengths, bending, shear)))
        self._mass = np.array(list(map(_mass, self._lengths)))
        self._geometric = np.array(list(map(_geometric, self._lengths)))
        #: Of each element about each node below it.
        self._lever = np.maximum(self._middles[:, None] - self._nodes, 0.0)

    def modes(self, parameters: Parameters) -> tuple[Modes, Modes]:
        """Fore-aft and side-side modes."""
        top, soil = self._model.top, self._model.foundation
        thickness = np.where(self._in_tower, parameters.tower_thickness, 1.0)
        steel = self._steel * thickness
        weights = GRAVITY * steel * self._lengths
        compression = GRAVITY * top.mass_kg + np.cumsum(weights[::-1])[::-1] - weights / 2
        stiffness = self._stiffness * thickness[:, None, None]
        stiffness -= self._geometric * compression[:, None, None]
        stiffness[0, :2, :2] += parameters.soil_stiffness * np.array(
            [[soil.lateral_n_m, soil.coupling_n_rad], [soil.coupling_n_rad, soil.rocking_nm_rad]]
        )
        offset = top.mass_kg * top.centre_above_top_m
        stiffness[-1, -1, -1] -= GRAVITY * offset
        mass = self._mass * (steel + self._water)[:, None, None]

        def solve(inertia: float) -> Modes:
            head = np.array([[top.mass_kg, offset], [offset, inertia]])
            return self._solve(stiffness, mass, head, steel, parameters.damping)

        return solve(top.fore_aft_inertia_kg_m2), solve(top.side_side_inertia_kg_m2)

    def _solve(
        self, stiffness: Floats, mass: Floats, head: Floats, steel: Floats, damping: float
    ) -> Modes:
        mass = mass.copy()
        mass[-1, 2:, 2:] += head
        if (found := lowest_modes(stiffness, mass, _MODES)) is None:
            raise InputError(
                f"The model '{self._model.name}' buckles under its own weight. "
                "Check the units of its walls, masses and foundation."
            )
        (squares, shapes), lever = found, self._lever
        displacement, tip = np.ascontiguousarray(shapes[:, ::2]), shapes[:, -2:]
        along = (displacement[:, 1:] + displacement[:, :-1]) / 2
        head_force, head_moment = (tip @ head).T
        inertia = (along * (steel + self._water) * self._lengths) @ lever
        inertia += np.outer(head_force, self._nodes[-1] - self._nodes) + head_moment[:, None]
        carried = (steel * self._lengths)[:, None] * (lever > 0)
        leaning = along @ carried + head_force[:, None]
        leaning -= displacement * (carried.sum(axis=0) + head[0, 0])
        return Modes(
            frequency_hz=np.sqrt(squares) / (2 * math.pi),
            damping_ratio=np.array([self._model.damping_ratio * damping, SECOND_MODE_DAMPING]),
            nodes_m=self._nodes,
            displacement=displacement,
            top_slope=tip[:, 1],
            inertia_moment=inertia,
            weight_moment=GRAVITY * leaning,
        )


def lowest_modes(stiffness: Floats, mass: Floats, count: int) -> tuple[Floats, Floats] | None:
    """Squared angular frequencies, and a row of unit modal mass for each, from the matrices of the
    elements. None if the stiffness is not positive definite."""
    size = 2 * len(mass) + 2
    # Solved for the inverse squares. The greatest eigenvalues are the exact ones, and a foundation
    # that is given as rigid would otherwise drown the lowest modes in its rounding errors.
    try:
        inverse_squares, shapes = eigh(
            _assembled(mass), _assembled(stiffness), subset_by_index=(size - count, size - 1)
        )
    except np.linalg.LinAlgError:
        return None
    squares = 1 / inverse_squares[::-1]
    return squares, (shapes[:, ::-1] * np.sqrt(squares)).T


def _assembled(elements: Floats) -> Floats:
    """An element joins four degrees of freedom, and shares two with the next."""
    whole = np.zeros((2 * len(elements) + 2,) * 2)
    freedoms = 2 * np.arange(len(elements))[:, None] + np.arange(4)
    np.add.at(whole, (freedoms[:, :, None], freedoms[:, None, :]), elements)
    return whole


def _mesh(model: TurbineModel) -> Floats:
    """Nodes at every change of section and at sea level, and evenly between."""
    levels = {can.elevation_m for can in model.pile + model.tower}
    corners = sorted(levels | {0.0} if model.pile else levels)
    longest = (corners[-1] - corners[0]) / _ELEMENTS
    runs = [
        np.linspace(low, high, math.ceil((high - low) / longest) + 1)[1:]
        for low, high in pairwise(corners)
    ]
    return np.concatenate([corners[:1], *runs])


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


def _mass(length: float) -> Floats:
    rows = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    return _with_length(length, rows) * length / 420


def _geometric(length: float) -> Floats:
    rows = [[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]
    return _with_length(length, rows) / (30 * length)
