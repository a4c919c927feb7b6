"""What holds the structure at the mudline: given springs, or a pile in layers of soil.

The layers are Winkler springs with the first slope of their p-y curves, since the cycles that do
fatigue damage are small. The pile's own inertia under the mudline is left out.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.turbine._elements import Elements, assembled, corners_between
from windtwin.turbine._model import MOST_SCOURED, Foundation, Soil, SoilLayer, TurbineModel

_ELEMENTS, _SCOUR_STEPS = 60, 25
#: Matlock's constant for a soft clay. His curve reaches this share of its ultimate resistance at
#: a tenth of the displacement that gives half of it.
_MATLOCK, _FIRST_SHARE = 0.5, 0.23


class Footing(NamedTuple):
    #: For displacement and slope at the bed.
    stiffness: Floats
    #: Under the bed.
    nodes_m: Floats
    #: At those, for a unit displacement and a unit slope at the bed.
    displacement: Floats
    #: At those, for a unit moment and a unit force at the bed.
    moments: Floats


def on_springs(springs: Foundation, factor: float) -> Footing:
    coupling, nothing = springs.coupling_n_rad, np.empty((2, 0))
    stiffness = np.array([[springs.lateral_n_m, coupling], [coupling, springs.rocking_nm_rad]])
    return Footing(factor * stiffness, nothing[0], nothing, nothing)


class EmbeddedPile:
    """A soil factor under 1 is read as scour: the depth at which the foundation gives way that
    much more to a thrust at the hub. A factor over 1, or past the deepest scour, scales it."""

    def __init__(self, model: TurbineModel, soil: Soil) -> None:
        self._soil, tip_m = soil, model.pile[0].elevation_m
        self._length_m = soil.mudline_m - tip_m
        levels = [can.elevation_m for can in model.pile]
        levels += [soil.mudline_m - layer.to_depth_m for layer in soil.layers]
        corners = corners_between(tip_m, soil.mudline_m, levels)
        self._pile = Elements(model, corners, self._length_m / _ELEMENTS)
        self._thrust = np.array([1.0, model.rotor.hub_height_m - soil.mudline_m])

    def scour_m(self, factor: float) -> float:
        depths, factors = self._softening
        return float(np.interp(-np.log(factor), -np.log(factors), depths))

    def footing(self, factor: float) -> Footing:
        found = self._scoured(self._soil.scour_m if factor >= 1 else self.scour_m(factor))
        rest = factor if factor >= 1 else min(factor / self._softening[1][-1], 1.0)
        return found._replace(stiffness=rest * found.stiffness)

    @cached_property
    def _softening(self) -> tuple[Floats, Floats]:
        """Depths of scour, and the soil factor of each."""
        depths = np.linspace(self._soil.scour_m, MOST_SCOURED * self._length_m, _SCOUR_STEPS)
        giving = np.array(
            [
                self._thrust @ np.linalg.solve(self._scoured(d).stiffness, self._thrust)
                for d in depths
            ]
        )
        return depths, giving[0] / giving

    def _scoured(self, scour_m: float) -> Footing:
        pile, springs = self._pile, self._springs(scour_m)
        whole = assembled(pile.stiffness + pile.spread * springs[:, None, None])
        follows = np.vstack([-np.linalg.solve(whole[:-2, :-2], whole[:-2, -2:]), np.eye(2)])
        stiffness = whole[-2:] @ follows
        # Under a unit moment and a unit force, the soil under each node balances its moment.
        moved = (follows @ np.linalg.inv(stiffness)[:, ::-1]).T
        ends, slopes = moved[:, ::2], moved[:, 1::2]
        mean = (ends[:, 1:] + ends[:, :-1]) / 2 - np.diff(slopes) * pile.lengths / 12
        arms = np.maximum(pile.nodes[:-1] - pile.middles[:, None], 0.0)
        moments = -(mean * springs * pile.lengths) @ arms
        return Footing(stiffness, pile.nodes[:-1], follows[:-2:2].T, moments)

    def _springs(self, scour_m: float) -> Floats:
        """In N/m for each metre of each element. Scour takes the soil's weight away with it."""
        pile, soil = self._pile, self._soil
        depths = soil.mudline_m - pile.middles
        left = np.clip((depths - scour_m) / pile.lengths + 0.5, 0.0, 1.0)
        bottoms = [layer.to_depth_m for layer in soil.layers]
        layers = [soil.layers[i] for i in np.searchsorted(bottoms[:-1], depths)]
        weights = np.array([layer.weight_kn_m3 for layer in layers]) * left * pile.lengths
        overburden = np.cumsum(weights[::-1])[::-1] - weights / 2
        buried = np.maximum(depths - scour_m, left * pile.lengths / 2)
        return 1e3 * left * list(map(_modulus_kpa, layers, buried, overburden, pile.diameters))


def _modulus_kpa(layer: SoilLayer, depth_m: float, overburden_kpa: float, width_m: float) -> float:
    if (friction := layer.friction_deg) is not None:
        # A parabola through the API's chart of the subgrade modulus under water, in kN/m3.
        return max(197.8 * friction**2 - 10_232 * friction + 136_820, 5400) * depth_m
    if (strength := layer.strength_kpa) is not None:
        wedge = (3 * strength + overburden_kpa) * width_m + _MATLOCK * strength * depth_m
        ultimate = min(wedge, 9 * strength * width_m)
        return _FIRST_SHARE * ultimate / (0.1 * 2.5 * layer.strain_50 * width_m)
    return 1e3 * (layer.modulus_mpa or 0.0)
