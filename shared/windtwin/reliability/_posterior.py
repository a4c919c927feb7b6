"""What the filter's doubt about the parameters does to lifetime damage (HIPERWIND D4.3, 6.2).

Damage bends with the soil and is least at no yaw error, so a Gaussian process carries those two.
Tower thickness and damping go by their gradients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from windtwin.assimilation._state import faults_of
from windtwin.climate._design import DesignClimate
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.core.messages import Posterior
from windtwin.fatigue._stress_scales import NOMINAL, local_slopes
from windtwin.reliability._process import fit, interpolate
from windtwin.reliability._yearly import yearly_damage
from windtwin.turbine._conditions import RotorFaults
from windtwin.turbine._turbine import Turbine

_PROBE = 0.1
#: A process serves all posteriors near a point of this lattice of log soil, thickness and damping.
_LATTICE = np.array([1.0, 0.2, 1.0])
#: How far its design reaches in log soil and in degrees, and the kernel's lengths.
_REACH, _LENGTHS = np.array([1.7, 24.0]), np.array([2.0, 50.0])
#: A Fibonacci lattice.
_DESIGN = (np.outer(np.arange(21), [1, 13]) % 21 / 10 - 1) * _REACH
_NUGGET = 1e-8
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
#: The rule in two dimensions.
_SOIL_NODES, _YAW_NODES = (grid.ravel() for grid in np.meshgrid(_NODES, _NODES))
_SHARES = np.outer(_WEIGHTS, _WEIGHTS).ravel() / _WEIGHTS.sum() ** 2


@dataclass(frozen=True)
class Doubt:
    """Of the logarithm of a weld's equivalent stress, about its value at the mean parameters."""

    bias: float
    spread: float
    #: Of the process, with each point left out in turn. None where neither soil nor yaw matters.
    q2: float | None


@dataclass(frozen=True, eq=False)
class _Process:
    #: To the logarithm of equivalent stress, (points, welds).
    mean: Callable[[Floats], Floats]
    q2: list[float | None]

    def at(self, soil: Floats, yaw_deg: Floats) -> Floats:
        return self.mean(np.array([soil, yaw_deg]).T / _LENGTHS)


def doubts(turbine: Turbine, climate: DesignClimate, posterior: Posterior) -> list[Doubt]:
    mean, covariance = np.array(posterior.log_mean), posterior.log_covariance
    process = _process(turbine, climate, _nearest(mean, _LATTICE))
    yaw = posterior.parameters.get("yaw_misalignment_deg")
    yaws = (yaw.mean + (yaw.high - yaw.low) / 3.92 * _YAW_NODES) if yaw else 0 * _YAW_NODES
    offsets = covariance[0, 0] ** 0.5 * _SOIL_NODES
    used = faults_of(posterior).yaw_misalignment_deg
    found = process.at(mean[0] + np.append(offsets, 0.0), np.append(yaws, used))
    bias = _SHARES @ (found[:-1] - found[-1])
    moved = found[:-1] - found[-1] - bias
    # Soil and thickness are correlated, so the straight part of the soil's effect joins the others.
    slope = (_SHARES * offsets) @ moved / covariance[0, 0]
    bent = _SHARES @ (moved - offsets[:, None] * slope) ** 2
    gradient = np.column_stack([slope, _gradient(turbine, climate, _nearest(mean, _PROBE))])
    variance = np.einsum("wa,ab,wb->w", gradient, covariance, gradient) + bent
    return list(map(Doubt, bias.tolist(), np.sqrt(variance).tolist(), process.q2))


def _nearest(logs: Floats, step: Floats | float) -> tuple[float, ...]:
    return tuple((np.round(logs / step) * step + 0.0).tolist())


def _damage(turbine: Turbine, climate: DesignClimate, logs: Floats, yaw_deg: float = 0.0) -> Floats:
    faults = RotorFaults(None, yaw_deg)
    return yearly_damage(turbine, climate, (0.0,), tuple(logs.tolist()), faults)[0][:, 0]


@lru_cache(maxsize=256)
def _process(turbine: Turbine, climate: DesignClimate, centre: tuple[float, ...]) -> _Process:
    points, damage = [], []
    for soil, yaw in _DESIGN.tolist():
        try:
            damage.append(_damage(turbine, climate, np.add(centre, [soil, 0, 0]), yaw))
        except InputError:  # On such soil it would not stand.
            continue
        points.append((centre[0] + soil, yaw))
    scaled = np.array(points) / _LENGTHS
    values = np.log(np.array(damage)[..., NOMINAL]) / local_slopes(np.median(damage, axis=0))
    others = ~np.eye(len(points), dtype=bool)
    predicted = [interpolate(scaled[kept], values[kept], scaled[~kept], _NUGGET) for kept in others]
    misses, whole = ((np.concatenate(predicted) - values) ** 2).mean(axis=0), values.var(axis=0)
    q2 = [round(1 - m / w, 4) if w > 1e-8 else None for m, w in zip(misses, whole, strict=True)]
    return _Process(fit(scaled, values, _NUGGET), q2)


@lru_cache(maxsize=256)
def _gradient(turbine: Turbine, climate: DesignClimate, log_mean: tuple[float, ...]) -> Floats:
    """The change of log equivalent stress with log thickness and log damping, (welds, 2)."""
    probes = np.array(log_mean) + _PROBE * np.diag([0, 1, 1])
    damage = np.array([_damage(turbine, climate, probe) for probe in probes])
    rise = np.log(damage[1:, :, NOMINAL] / damage[0, :, NOMINAL])
    return (rise / _PROBE / local_slopes(damage[0])).T
