"""Distributions of wind and waves fitted for their tails, and their environmental contours.

The fits follow Haselsteiner et al. (2020). A contour is (points, 2), going once round.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.spatial import HalfspaceIntersection
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import qmc

from windtwin.core.arrays import Floats

_EXPONENTS = (math.log(0.1), math.log(100.0))
#: A conditional law is fitted to at most so many rows from each of so many stretches of its parent.
_STRETCHES, _ROWS_A_STRETCH = 20, 200
#: Of the median. A power above 0 would otherwise give values below zero, very rarely.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class Marginal:
    """The exponentiated Weibull law: F = (1 - exp(-(x / scale)^shape))^exponent."""

    scale: float
    shape: float
    exponent: float

    def value_of(self, rarity: Floats) -> Floats:
        """Rarity is minus the logarithm of the share of the time that a value is exceeded."""
        return self.scale * _flipped(_flipped(rarity) / self.exponent) ** (1 / self.shape)

    def rarity_of(self, value: Floats) -> Floats:
        return _flipped(self.exponent * _flipped((value / self.scale) ** self.shape))

    def log_density(self, value: Floats) -> Floats:
        power = (value / self.scale) ** self.shape
        factor = self.exponent * self.shape * power / value
        return np.log(factor) - power - (self.exponent - 1) * _flipped(power)


def _flipped(rarity: Floats) -> Floats:
    """The rarity of the opposite event, with all its digits at both ends."""
    rarity = np.clip(rarity, 1e-300, 690.0)
    near = -np.log(-np.expm1(-rarity))
    return np.where(rarity < 1, near, -np.log1p(-np.exp(-np.maximum(rarity, 1))))


def fit_marginal(values: Floats) -> Marginal:
    """Least squares on the quantiles, weighted by their squares. Likelihood would fit the bulk."""
    ordered = np.sort(values)
    # Every one of the highest values, and ever fewer of those below, each standing for its run.
    edges = (
        len(ordered) - np.unique(np.geomspace(1, len(ordered) + 1, 1500).round().astype(int)) + 1
    )
    ranks, counts = (edges[:-1] + edges[1:] - 1) // 2, -np.diff(edges)
    x = ordered[ranks]
    below = -np.log((ranks + 0.5) / len(ordered))[x > 0]
    x, weights = x[x > 0], (counts * x**2)[x > 0]

    def fitted(log_exponent: float) -> tuple[float, Marginal]:
        plain = np.log(_flipped(below / math.exp(log_exponent)))
        slope, start = np.polyfit(plain, np.log(x), 1, w=np.sqrt(weights))
        misses = x - np.exp(start + slope * plain)
        law = Marginal(math.exp(start), float(1 / slope), math.exp(log_exponent))
        return float(weights @ misses**2), law

    return fitted(minimize_scalar(lambda e: fitted(e)[0], bounds=_EXPONENTS).x)[1]


@dataclass(frozen=True)
class Conditional:
    """Given x, ((y / median)^power - 1) / power is normal. A power of 0 is the lognormal law.

    The median is a + b x^c, and the deviation a + b / (1 + c x), each with its own a, b and c.
    """

    median: tuple[float, float, float]
    deviation: tuple[float, float, float]
    power: float
    #: Below the least x that was seen, the deviation stays as it is there.
    least: float

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        (a, b, c), (d, e, f) = self.median, self.deviation
        return a + b * x**c, d + e / (1 + f * np.maximum(x, self.least))

    def value_of(self, x: Floats, normal: Floats) -> Floats:
        (median, deviation), power = self._at(x), max(self.power, 1e-9)
        change = np.maximum(power * deviation * normal, math.expm1(power * math.log(_LEAST_SHARE)))
        return median * np.exp(np.log1p(change) / power)

    def normal_of(self, x: Floats, y: Floats) -> Floats:
        (median, deviation), power = self._at(x), max(self.power, 1e-9)
        return np.expm1(power * np.log(y / median)) / power / deviation

    def log_density(self, x: Floats, y: Floats) -> Floats:
        median, deviation = self._at(x)
        slope = self.power * np.log(y / median) - np.log(y * deviation * math.sqrt(2 * math.pi))
        return slope - self.normal_of(x, y) ** 2 / 2


def fit_conditional(x: Floats, y: Floats, lognormal: bool) -> Conditional:
    """By likelihood, on rows thinned so that storms count about as much as usual weather.

    Rows where y is zero are a sensor at rest, and are left out.
    """
    x, y = _thinned(x[y > 0], y[y > 0])
    x_unit, y_unit, least = float(x.mean()), float(y.mean()), float(x.min())

    def law(p: Floats) -> Conditional:
        a, b, c, d, e, f, power = p.tolist()
        median = a * y_unit, b * y_unit / x_unit**c, c
        return Conditional(median, (d, e, f / x_unit), power, least)

    bounds = [(1e-3, 3), (0, 3), (0.2, 3), (0.01, 2), (0, 3), (0, 10), (0, 0 if lognormal else 1)]
    start = (0.4, 0.6, 1.0, 0.15, 0.2, 1.0, 0.0 if lognormal else 0.3)
    found = minimize(
        lambda p: -law(p).log_density(x, y).mean(), start, bounds=bounds, method="SLSQP"
    )
    return law(found.x)


def _thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    order = np.lexsort((np.arange(len(x)) * 0.618034 % 1, x))
    edges = np.searchsorted(x[order], np.linspace(x.min(), x.max(), _STRETCHES + 1)[1:-1])
    kept = np.concatenate(
        [
            rows[np.linspace(0, len(rows) - 1, min(len(rows), _ROWS_A_STRETCH)).astype(int)]
            for rows in np.split(order, edges)
        ]
    )
    return x[kept], y[kept]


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
