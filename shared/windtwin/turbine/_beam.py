"""A tower on land or on a monopile: a beam on soil, under its own weight."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.turbine._elements import Elements, assembled, corners_between
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._soil import EmbeddedPile, Footing, on_springs
from windtwin.turbine._structure import Modes, Parameters, Strips, gauss_strips
from windtwin.turbine._waves import GRAVITY, WATER_DENSITY

_ELEMENTS = 24
#: The third mode lies above the band where wind and waves have energy.
_MODES = 2
#: Soil and blades damp the second mode far more than the first.
SECOND_MODE_DAMPING = 0.025


class Beam:
    """A `Structure`. Its matrices are split so that new parameters need no new elements."""

    def __init__(self, model: TurbineModel) -> None:
        self._model, bed, top = model, model.bed_m, model.tower[-1].elevation_m
        self._pile = EmbeddedPile(model, model.soil) if model.soil else None
        self._lumps = [*model.point_masses, *filter(None, [model.damper])]
        levels = [can.elevation_m for can in model.pile + model.tower]
        levels += [lump.elevation_m for lump in self._lumps]
        levels += [z for band in model.marine_growth for z in (band.bottom_m, band.top_m)]
        corners = corners_between(bed, top, [*levels, 0.0])
        self._beam = beam = Elements(model, corners, (top - bed) / _ELEMENTS)
        self._in_tower = beam.middles > model.tower[0].elevation_m
        self._steel = model.density_kg_m3 * beam.areas
        thickness, density = model.growth_at(beam.middles)
        self._growth = density * math.pi * (beam.diameters + thickness) * thickness
        inside = (beam.diameters - 2 * beam.walls) * model.flooded
        #: The water that moves with the pile, outside it and within.
        self._water = (
            WATER_DENSITY * math.pi / 4 * ((beam.diameters + 2 * thickness) ** 2 + inside**2)
        )
        #: The masses at the nodes, and the lever of each element and node about each node.
        self._points = np.zeros(len(beam.nodes))
        for lump in self._lumps:
            self._points[np.abs(beam.nodes - lump.elevation_m).argmin()] += lump.mass_kg
        places = np.concatenate([beam.middles, beam.nodes])
        self._lever = np.maximum(places[:, None] - beam.nodes, 0.0)
        self._kept_modes = lru_cache(maxsize=64)(self._modes)

    def modes(self, parameters: Parameters) -> tuple[Modes, Modes]:
        return self._kept_modes(parameters)

    def _modes(self, parameters: Parameters) -> tuple[Modes, Modes]:
        beam, top, footing = self._beam, self._model.top, self._footing(parameters)
        thickness = np.where(self._in_tower, parameters.tower_thickness, 1.0)
        wet = np.clip((self._level_m(parameters) - beam.nodes[:-1]) / beam.lengths, 0.0, 1.0)
        moving = self._steel * thickness + self._growth + self._water * wet
        # The water carries itself, and nearly all of what grows in it.
        weighing = self._steel * thickness * beam.lengths
        carried = np.cumsum((weighing + self._points[1:])[::-1])[::-1] - weighing / 2
        stiffness = beam.stiffness * thickness[:, None, None]
        stiffness -= beam.geometric * (GRAVITY * (top.mass_kg + carried))[:, None, None]
        stiffness[0, :2, :2] += footing.stiffness
        offset = top.mass_kg * top.centre_above_top_m
        stiffness[-1, -1, -1] -= GRAVITY * offset
        mass = beam.spread * moving[:, None, None]
        mass[:, 2, 2] += self._points[1:]
        masses = [np.append(each, self._points) for each in (moving * beam.lengths, weighing)]

        def solve(inertia: float) -> Modes:
            head = np.array([[top.mass_kg, offset], [offset, inertia]])
            squares, shapes = self._lowest(stiffness, mass, head)
            moments = self._moments(shapes, head, *masses)
            return self._on_footing(squares, shapes, moments, footing, parameters.damping)

        return solve(top.fore_aft_inertia_kg_m2), solve(top.side_side_inertia_kg_m2)

    def in_wind(self) -> Strips:
        return self._strips(*(self._model.tower[i].elevation_m for i in (0, -1)))

    def in_water(self, parameters: Parameters) -> Strips | None:
        model = self._model
        return self._strips(model.bed_m, self._level_m(parameters)) if model.pile else None

    def mass_above_kg(self, elevation_m: float, parameters: Parameters) -> float:
        model = self._model
        lumps = sum(lump.mass_kg for lump in self._lumps if lump.elevation_m > elevation_m)
        tower = parameters.tower_thickness * model.steel_kg(model.tower, elevation_m)
        return model.top.mass_kg + lumps + tower + model.steel_kg(model.pile, elevation_m)

    def scour_m(self, parameters: Parameters) -> float | None:
        return self._pile.scour_m(parameters.soil_stiffness) if self._pile else None

    def _level_m(self, parameters: Parameters) -> float:
        """However low the tide, a tenth of the depth is left."""
        return max(parameters.tide_m, 0.9 * self._model.bed_m) if self._model.pile else -math.inf

    def _strips(self, low_m: float, high_m: float) -> Strips:
        heights, lengths = gauss_strips(low_m, high_m)
        steel = np.array([self._model.section_at(height)[0] for height in heights])
        return Strips(heights, lengths, steel + 2 * self._model.growth_at(heights)[0])

    def _footing(self, parameters: Parameters) -> Footing:
        if self._pile:
            return self._pile.footing(parameters.soil_stiffness)
        assert self._model.foundation
        return on_springs(self._model.foundation, parameters.soil_stiffness)

    def _lowest(self, stiffness: Floats, mass: Floats, head: Floats) -> tuple[Floats, Floats]:
        mass = mass.copy()
        mass[-1, 2:, 2:] += head
        if (found := lowest_modes(stiffness, mass, _MODES)) is None:
            raise InputError(
                f"The model '{self._model.name}' buckles under its own weight. "
                "Check the units of its walls, masses and foundation."
            )
        return found

    def _moments(
        self, shapes: Floats, head: Floats, moving: Floats, weighing: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """At each node from the inertia and from the displaced weight, and the inertia's whole
        force. The masses are those of the elements and then of the nodes."""
        nodes, at_nodes = self._beam.nodes, shapes[:, ::2]
        moved = np.hstack([(at_nodes[:, 1:] + at_nodes[:, :-1]) / 2, at_nodes])
        head_force, head_moment = (shapes[:, -2:] @ head).T
        inertia = (moved * moving) @ self._lever
        inertia += np.outer(head_force, nodes[-1] - nodes) + head_moment[:, None]
        carried = weighing[:, None] * (self._lever > 0)
        leaning = moved @ carried + head_force[:, None]
        leaning -= at_nodes * (carried.sum(axis=0) + head[0, 0])
        return inertia, GRAVITY * leaning, moved @ moving + head_force

    def _on_footing(
        self,
        squares: Floats,
        shapes: Floats,
        moments: tuple[Floats, Floats, Floats],
        footing: Footing,
        damping: float,
    ) -> Modes:
        (inertia, weight, force), nodes = moments, self._beam.nodes
        in_soil = np.column_stack([inertia[:, 0], force]) @ footing.moments
        free = np.array([np.ones(len(nodes)), np.zeros(len(nodes))])
        return Modes(
            frequency_hz=np.sqrt(squares) / (2 * math.pi),
            damping_ratio=np.array([self._model.damping_ratio * damping, SECOND_MODE_DAMPING]),
            nodes_m=np.append(footing.nodes_m, nodes),
            displacement=np.hstack([shapes[:, :2] @ footing.displacement, shapes[:, ::2]]),
            top_slope=shapes[:, -1],
            inertia_moment=np.hstack([in_soil, inertia]),
            weight_moment=np.hstack([weight[:, :1] * footing.moments[0], weight]),
            bed_m=self._model.bed_m,
            passed_down=np.hstack([footing.moments, free]),
            damper=self._model.damper,
        )


def lowest_modes(stiffness: Floats, mass: Floats, count: int) -> tuple[Floats, Floats] | None:
    """Squared angular frequencies, and a row of unit modal mass for each, from the matrices of the
    elements. None if the stiffness is not positive definite."""
    size = 2 * len(mass) + 2
    # Solved for the inverse squares. The greatest eigenvalues are the exact ones, and a foundation
    # that is given as rigid would otherwise drown the lowest modes in its rounding errors.
    try:
        inverse_squares, shapes = eigh(
            assembled(mass), assembled(stiffness), subset_by_index=(size - count, size - 1)
        )
    except np.linalg.LinAlgError:
        return None
    squares = 1 / inverse_squares[::-1]
    return squares, (shapes[:, ::-1] * np.sqrt(squares)).T
