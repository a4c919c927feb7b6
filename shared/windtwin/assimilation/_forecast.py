"""The damage of the next hours, from the weather that followed moments like the present."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from windtwin.assimilation._catalogue import CALM_M_S, Catalogue
from windtwin.climate._design import DesignClimate
from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.quantities import SCADA
from windtwin.core.time import HOUR, WINDOW, WINDOW_S
from windtwin.farm.schema import Operator
from windtwin.fatigue._stress_scales import NOMINAL, damage_at
from windtwin.turbine._conditions import FEATHERED_DEG, Conditions
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

#: Nodes are chosen among so many windows, and so many are interpolated at once, to stay in cache.
_CANDIDATES, _WINDOWS_AT_ONCE = 3000, 512
#: On the square roots of wind, gustiness and wave height, so that like steps bend damage alike.
_LENGTHS = np.array([[1.0], [1.0], [2.0]])
#: A window this near to a node needs none of its own.
_NEAR = 1e-3


class Spline:
    """`weather` and `nodes` are (wind, gustiness and wave height; windows)."""

    def __init__(self, weather: Floats, count: int) -> None:
        points = np.sqrt(weather, order="C") * _LENGTHS
        points -= points.mean(axis=1, keepdims=True)
        stride = math.ceil(points.shape[1] / _CANDIDATES)
        chosen, nearest = _far_apart(np.ascontiguousarray(points[:, ::stride]), count)
        self.nodes = weather[:, stride * chosen]
        self._points, self._centres = points, points.take(stride * chosen, axis=1)
        #: Of the windows, those that lie nearest to each node.
        self.shares = np.bincount(nearest, minlength=len(chosen)) / len(nearest)

    def between(self, damage: Floats) -> Floats:
        """From nodes, on the first axis, to windows on the last. The fifth root is smooth, like a
        stress."""
        count, at_nodes = len(damage), self._basis(self._centres)
        system = np.vstack([at_nodes.T, np.hstack([at_nodes[count:], np.zeros((4, 4))])])
        # On land the sea does not vary, which leaves the system singular.
        inverse = np.linalg.pinv(system, 1e-12, hermitian=True)[:, :count]
        coefficients = (inverse @ damage.reshape(count, -1) ** 0.2).T
        found = np.empty((len(coefficients), self._points.shape[1]))
        for first in range(0, found.shape[1], _WINDOWS_AT_ONCE):
            some = slice(first, first + _WINDOWS_AT_ONCE)
            root = np.maximum(coefficients @ self._basis(self._points[:, some]), 0.0)
            found[:, some] = np.square(root * root) * root
        return found.reshape(*damage.shape[1:], -1)

    def _basis(self, points: Floats) -> Floats:
        basis = np.empty((self._centres.shape[1] + 4, points.shape[1]))
        basis[-4], basis[-3:] = 1.0, points
        _cubed_distances(basis[-3:], self._centres, basis)
        return basis


def _far_apart(points: Floats, count: int) -> tuple[Ints, Ints]:
    """Points, each the furthest from all before it, so that none lies far outside them. And for
    every point, which of them is nearest."""
    chosen = [int((points**2).sum(axis=0).argmin())]
    gap, nearest = np.full(points.shape[1], np.inf), np.zeros(points.shape[1], np.int64)
    cubes = np.empty((1, len(gap)))
    while True:
        _cubed_distances(points, points.take(chosen[-1:], axis=1), cubes)
        nearest[cubes[0] < gap] = len(chosen) - 1
        furthest = int(np.minimum(gap, cubes[0], out=gap).argmax())
        if len(chosen) == count or not gap[furthest] > _NEAR**3:
            return np.array(chosen), nearest
        chosen.append(furthest)


@compiled()
def _cubed_distances(points: Floats, centres: Floats, cubes: Floats) -> None:
    for node in range(centres.shape[1]):
        x, y, z = centres[0, node], centres[1, node], centres[2, node]
        for at in range(points.shape[1]):
            square = (points[0, at] - x) ** 2 + (points[1, at] - y) ** 2 + (points[2, at] - z) ** 2
            cubes[node, at] = square * math.sqrt(square)


HORIZON_HOURS = 6
QUANTILES = (0.05, 0.5, 0.95)

_WINDOWS = HORIZON_HOURS * HOUR // WINDOW
_HOURS = np.arange(1, _WINDOWS + 1) * WINDOW / HOUR
#: A deviation logged as zero has no logarithm.
_LEAST_STD_M_S = 0.05
# The logarithm of the wave height follows the design climate's for the wind with this lag, and
# strays from it by this much in an hour. From the first half of the coastDat-2 hindcast for 2014.
_SEA_LAG_HOURS, _SEA_SPREAD = 2.5, 0.07
_SEA_MEMORY = np.tril(np.exp((_HOURS - _HOURS[:, None]).clip(max=0) / _SEA_LAG_HOURS))
_SEA_MEMORY *= 1 - math.exp(-_HOURS[0] / _SEA_LAG_HOURS)
#: The model is asked for a few windows producing and a few stopped, and for more by their shares.
_LEAST_NODES, _SHARED_NODES = 10, 30
#: Equally likely errors of the model, in deviations.
_MODEL_ERRORS = ndtri((np.arange(30) + 0.5) / 30)


def forecast_damage(
    turbine: Turbine,
    climate: DesignClimate,
    parameters: Parameters,
    catalogue: Catalogue,
    operator: Operator,
    now: Conditions,
    runs: bool,
    headings_deg: Floats,
    model_spread: float | Floats,
    *,
    turbulence_measured: bool = True,
    sea_measured: bool = True,
) -> Floats:
    """QUANTILES of the damage at the worst heading over the horizon, (welds, 3).

    `now` is the newest window; its directions, shear and faults are held. A turbine that `runs`
    produces from cut-in to cut-out. `model_spread` is the deviation of the logarithm of stress.
    What is not measured is booked from the design climate, and so is forecast from it too.
    """
    wind, gustiness, weight = _inflow(climate, catalogue, operator, now, turbulence_measured)
    hs = _wave_heights(climate, now, wind, sea_measured)
    weather, rotor = np.array([wind, gustiness, hs]).reshape(3, -1), turbine.rotor
    # Opposite sides of the wall see the same stress ranges.
    headings_deg = np.unique(headings_deg % 180)
    in_range = runs & rotor.in_range(wind)
    totals = np.zeros((len(turbine.welds), len(headings_deg), len(wind)))
    by_scale: Floats = np.zeros(1)
    regimes = [(held, _spline(weather, held)) for held in (in_range, ~in_range) if held.any()]
    # The model is asked once for both, since a call costs as much as dozens of windows.
    counts = [len(spline.shares) for _, spline in regimes]
    producing = np.repeat([in_range[held][0] for held, _ in regimes], counts)
    nodes = np.hstack([spline.nodes for _, spline in regimes])
    rates = turbine.damage_per_second(
        _conditions(turbine, climate, now, nodes, producing), parameters, headings_deg
    )
    for (held, spline), at_nodes in zip(regimes, np.split(rates, counts[:-1]), strict=True):
        windows = held.sum(axis=1)
        paths, between = windows.nonzero()[0], spline.between(at_nodes[..., NOMINAL])
        totals[..., paths] += np.add.reduceat(between, (windows.cumsum() - windows)[paths], 2)
        by_scale = by_scale + np.tensordot(spline.shares * held.sum() / len(wind), at_nodes, 1)
    spreads = np.broadcast_to(model_spread, len(turbine.welds))
    quantiles = [
        _quantiles(at_weld, weight, scales[scales[:, -1].argmax()], spread)
        for at_weld, scales, spread in zip(totals.max(axis=1), by_scale, spreads, strict=True)
    ]
    return WINDOW_S * np.array(quantiles)


def _spline(weather: Floats, held: Mask) -> Spline:
    count = _LEAST_NODES + int(_SHARED_NODES * held.mean())
    return Spline(weather.compress(held.ravel(), axis=1), count)


def _inflow(
    climate: DesignClimate,
    catalogue: Catalogue,
    operator: Operator,
    now: Conditions,
    turbulence_measured: bool,
) -> tuple[Floats, Floats, Floats]:
    """The paths of the wind and of its deviation over the design climate's, and their weights."""
    present = np.maximum([now.wind_speed[0], now.wind_speed_std[0]], [CALM_M_S, _LEAST_STD_M_S])
    state = np.log(present if turbulence_measured else present[:1])
    paths, weight = catalogue.paths(state, _WINDOWS, operator)
    wind = np.minimum(np.exp(paths[..., 0]), SCADA["wind_speed"].high)
    if turbulence_measured:
        std = np.minimum(np.exp(paths[..., 1]), SCADA["wind_speed_std"].high)
        return wind, std / climate.turbulence(wind), weight
    return wind, np.full_like(wind, present[1] / climate.turbulence(now.wind_speed)[0]), weight


def _wave_heights(climate: DesignClimate, now: Conditions, wind: Floats, measured: bool) -> Floats:
    if not climate.water_depth_m:
        return np.zeros_like(wind)
    rise = np.log(climate.wave_height(wind) / climate.wave_height(now.wind_speed))
    if measured:
        # Steps of the golden ratio deal each path a normal score unrelated to its rank.
        scores = ndtri((np.arange(1, len(wind) + 1) * (1 + math.sqrt(5)) / 2) % 1)
        rise = rise @ _SEA_MEMORY.T + _SEA_SPREAD * np.sqrt(_HOURS) * scores[:, None]
    breaking = max(climate.wave_height(np.array([np.inf]))[0], now.hs[0])
    return np.minimum(now.hs * np.exp(rise), breaking)


def _conditions(
    turbine: Turbine, climate: DesignClimate, now: Conditions, weather: Floats, producing: Mask
) -> Conditions:
    wind, gustiness, hs = weather
    std = gustiness * climate.turbulence(wind)
    return replace(
        now,
        wind_speed=wind,
        wind_speed_std=std,
        producing=producing,
        rotor_speed_rpm=turbine.rotor.speed_rpm(wind, std) * producing,
        pitch_deg=np.array([FEATHERED_DEG]),
        hs=hs,
        tp=now.tp * climate.peak_period(hs) / climate.peak_period(now.hs),
    )


def _quantiles(damage: Floats, weight: Floats, by_scale: Floats, model_spread: float) -> Floats:
    """Of the paths' damage. An error in stress scales each as it scales `by_scale`, their mean."""
    if model_spread:
        shares = damage / by_scale[NOMINAL] if by_scale[NOMINAL] else np.ones_like(damage)
        damage = np.outer(shares, damage_at(by_scale, model_spread * _MODEL_ERRORS)).ravel()
        weight = np.repeat(weight, len(_MODEL_ERRORS))
    return np.quantile(damage, QUANTILES, weights=weight, method="inverted_cdf")
