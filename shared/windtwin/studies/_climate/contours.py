"""Environmental contours of two quantities, as (points, 2), going once round."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import HalfspaceIntersection
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import qmc

from windtwin.core.arrays import Floats
from windtwin.studies._climate.tails import Conditional, Marginal

_ANGLES = np.radians(np.arange(0, 360, 3))
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_SAMPLES = 2**15
#: Samples lie within this many deviations of the contour's own radius.
_RING = 2.0


@dataclass(frozen=True)
class Joint:
    first: Marginal
    second: Conditional

    def values_of(self, normals: Floats) -> Floats:
        """Rosenblatt's transform, backwards."""
        x = self.first.value_of(-log_ndtr(-normals[:, 0]))
        return np.column_stack([x, self.second.value_of(x, normals[:, 1])])

    def second_exceeds(self, value: float) -> float:
        normal = np.linspace(-8, 8, 801)
        x, density = self.first.value_of(-log_ndtr(-normal)), np.exp(-(normal**2) / 2)
        return float(ndtr(-self.second.normal_of(x, np.array(value))) @ density / density.sum())


def iform(joint: Joint, chance: float) -> Floats:
    """Winterstein's inverse FORM: a circle in normal space. `chance` is for one state."""
    return joint.values_of(-ndtri(chance) * _DIRECTIONS)


def direct_sampling(joint: Joint, chance: float) -> Floats:
    """Huseby's contour: what is left when every half-plane with that chance is cut away.

    Plain sampling would need 1e8 states for 50 years. These are weighted ones from a ring.
    """
    uniform, own = qmc.Sobol(2, rng=np.random.default_rng(0)).random(_SAMPLES), -ndtri(chance)
    inner, outer = max(own - _RING, 0.0), own + _RING
    radius, angle = inner + (outer - inner) * uniform[:, 0], 2 * math.pi * uniform[:, 1]
    weights = radius * np.exp(-(radius**2) / 2) * (outer - inner) / _SAMPLES
    points = joint.values_of(radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))
    centre, size = joint.values_of(np.zeros((1, 2))), np.ptp(iform(joint, chance), axis=0)
    scaled, reach = (points - centre) / size, []
    for direction in _DIRECTIONS:
        along = scaled @ direction
        order = np.argsort(-along)
        reach.append(np.interp(chance, np.cumsum(weights[order]), along[order]))
    planes = np.column_stack([_DIRECTIONS, -np.maximum(reach, 1e-9)])
    corners = HalfspaceIntersection(planes, np.zeros(2)).intersections
    corners = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]) % (2 * math.pi))]
    return np.maximum(centre + size * _evenly(corners), 0.0)


def _evenly(corners: Floats) -> Floats:
    """With points along the long straight sides, where the response may peak too."""
    longest = math.pi / len(_ANGLES)
    sides = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    return np.concatenate(
        [np.linspace(a, b, int(math.dist(a, b) / longest) + 1, endpoint=False) for a, b in sides]
    )


def outside(contour: Floats, points: Floats) -> int:
    """How many of the points, by the parity of the sides that a ray from each crosses."""
    (x, y), inside = points.T, np.zeros(len(points), dtype=bool)
    for (x0, y0), (x1, y1) in zip(contour, np.roll(contour, -1, axis=0), strict=True):
        if y0 != y1:
            inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return int((~inside).sum())
