"""A surrogate of the user's own load table, in place of the built-in model's level of load.

A table gives one equivalent load for each plane, which cannot say how ranges fall about the knee of
an S-N curve. So the built-in spectrum is scaled until it has that equivalent load.
"""

from dataclasses import dataclass, replace

import numpy as np

from windtwin.core.arrays import Floats, Mask
from windtwin.core.time import WINDOW_S
from windtwin.fatigue._curves import SNCurve
from windtwin.fatigue._spectral import MOMENT_ORDERS, damage_per_second
from windtwin.surrogates.model import Surrogate
from windtwin.turbine._conditions import Conditions

#: The field of the conditions that holds each quantity. The others follow, or are constant.
FIELDS = {
    "wind_speed": "wind_speed",
    "wind_speed_std": "wind_speed_std",
    "shear": "shear",
    "hs": "hs",
    "tp": "tp",
    "yaw_misalignment": "misalignment_deg",
    "wave_misalignment": "wave_offset_deg",
}
#: Gauss and Hermite's three points, for a deviation of 0.1.
_SHEAR_NODES = ((-0.1732, 1 / 6), (0.0, 2 / 3), (0.1732, 1 / 6))


@dataclass(frozen=True)
class Feed:
    """One input of the surrogate: a quantity in the input's unit, or a constant."""

    quantity: str | None
    factor: float


@dataclass(frozen=True)
class Channels:
    """The outputs with one weld's bending, fore-aft and side-side, or flapwise and edgewise."""

    weld: int
    outputs: tuple[int, int]
    #: N m in each one's unit.
    factors: tuple[float, float]
    slope: float


@dataclass(frozen=True)
class LoadSurrogate:
    surrogate: Surrogate
    feeds: tuple[Feed, ...]
    channels: tuple[Channels, ...]
    #: How many cycles of its equivalent load do the damage of ten minutes.
    equivalent_cycles: float
    #: Whether the structure that was simulated is the model's, so that the filter's changes apply.
    follows_filter: bool

    def within_range(self, conditions: Conditions) -> tuple[Floats, Conditions, Mask]:
        """The nearest points that it was trained for, as conditions too, and which had to move."""
        given = np.column_stack([_value(feed, conditions) for feed in self.feeds])
        bounds = np.array([(entry.low, entry.high) for entry in self.surrogate.inputs]).T
        points = np.clip(given, *bounds)
        held = {
            feed.quantity: column / feed.factor
            for feed, column in zip(self.feeds, points.T, strict=True)
            if feed.quantity
        }
        fields = {FIELDS[name]: values for name, values in held.items() if name in FIELDS}
        if (intensity := held.get("turbulence_intensity")) is not None:
            fields["wind_speed_std"] = intensity * fields.get("wind_speed", conditions.wind_speed)
        return points, replace(conditions, **fields), (points != given).any(axis=1)

    def squared_factors(self, points: Floats, moments: Floats) -> Floats:
        """On the built-in spectra, whose `moments` are (planes, welds, windows, orders) in N m."""
        factors = np.ones((2, *moments.shape[1:3]))
        for entry in self.channels:
            for plane, (output, unit) in enumerate(zip(entry.outputs, entry.factors, strict=True)):
                load = unit * self._over_shear(points, output, entry.slope)
                load *= (self.equivalent_cycles / WINDOW_S) ** (1 / entry.slope)
                built_in = equivalent_load(moments[plane, entry.weld], entry.slope)
                factors[plane, entry.weld] = (load / built_in) ** 2
        return factors

    def _over_shear(self, points: Floats, output: int, slope: float) -> Floats:
        """SCADA does not tell the shear, and its scatter does a blade more harm than its mean."""
        along = np.array([feed.quantity == "shear" for feed in self.feeds])
        nodes = _SHEAR_NODES if along.any() else ((0.0, 1.0),)
        bounds = np.array([(entry.low, entry.high) for entry in self.surrogate.inputs]).T
        power = np.zeros(len(points))
        for offset, weight in nodes:
            load = self.surrogate.predict(np.clip(points + offset * along, *bounds), output, slope)
            power += weight * np.maximum(load, 0.0) ** slope
        return power ** (1 / slope)


def _value(feed: Feed, conditions: Conditions) -> Floats:
    match feed.quantity:
        case None:
            values = np.ones(len(conditions))
        case "air_density":
            values = conditions.air_density
        case "turbulence_intensity":
            values = conditions.wind_speed_std / np.maximum(conditions.wind_speed, 0.1)
        case "wave_misalignment":
            values = (conditions.wave_offset_deg + 180) % 360 - 180
        case name:
            values = getattr(conditions, FIELDS[name])
    return values * feed.factor


def equivalent_load(moments: Floats, slope: float) -> Floats:
    """The range that does a spectrum's damage at 1 Hz. The last axis follows MOMENT_ORDERS."""
    variance = np.maximum(moments[..., :1], 1e-60)
    power = damage_per_second(moments / variance, [SNCurve(m1=slope, log_a1=0.0)])[..., 0]
    return np.sqrt(variance[..., 0]) * power ** (1 / slope)


def blade_moments(conditions: Conditions) -> Floats:
    """A shape for a blade root, which the built-in model lacks, (planes, windows, orders).

    Both planes swing once a turn. Flapwise grows with turbulence; edgewise is the blade's weight.
    """
    hz = np.maximum(conditions.rotor_speed_rpm, 1.0)[:, None] / 60
    flapwise = (conditions.wind_speed_std**2 + 0.01)[:, None] * hz ** np.array(MOMENT_ORDERS)
    planes = np.array([flapwise, hz ** np.array(MOMENT_ORDERS), 0 * flapwise])
    return planes * conditions.producing[:, None]
