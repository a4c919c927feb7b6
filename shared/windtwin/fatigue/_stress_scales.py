"""Damage as a function of an error in stress: booked at a few scales, and read at any.

On a curve with a knee or a cut-off, damage does not follow one power of stress, and the cycles are
gone by the time reliability asks. So all damage is booked at a few multiples of the stress.

Its logarithm is the cubic through the four, and goes on straight beyond them.
"""

import math

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.fatigue._curves import SNCurve, scaled

#: Stored damage has one entry for each of these. Changing them needs a migration.
STRESS_SCALES = (0.7, 1.0, 1.4, 2.0)
NOMINAL = STRESS_SCALES.index(1.0)

LOG_SCALES = np.log(STRESS_SCALES)


def scaled_curves(curve: SNCurve) -> tuple[SNCurve, ...]:
    return tuple(scaled(curve, factor) for factor in STRESS_SCALES)


def steepest_slope(booked: Floats) -> float:
    """The most that damage rises for one per cent of stress, in per cent."""
    return float(min((np.diff(np.log(np.maximum(booked, 1e-200))) / np.diff(LOG_SCALES)).max(), 25))


def local_slopes(booked: Floats) -> Floats:
    """How many per cent damage rises for one per cent of stress, just above nominal."""
    nominal, above = np.maximum([booked[..., NOMINAL], booked[..., NOMINAL + 1]], 1e-200)
    return np.clip(np.log(above / nominal) / LOG_SCALES[NOMINAL + 1], 1.0, 25.0)


def damage_at(booked: Floats, log_factor: Floats) -> Floats:
    """Damage with the stress multiplied by exp(`log_factor`), from its value at each scale."""
    factors = np.array(log_factor, np.float64, order="C")
    _to_damage(np.array(booked, np.float64), LOG_SCALES, factors.reshape(-1))
    return factors


def rescaled(booked: Floats, log_factor: float) -> Floats:
    """What would have been booked at a greater stress. `booked` is (headings, scales)."""
    if not log_factor:
        return booked
    factors = LOG_SCALES + log_factor
    return np.array([damage_at(row, factors) for row in booked])


@compiled(error_model="numpy")
def _to_damage(booked: Floats, knots: Floats, factors: Floats) -> None:
    if not (booked[0] and booked[1] and booked[2] and booked[3]):
        _straight(booked, knots, factors)
        return
    # Newton's divided differences.
    a, b, c, d = knots[0], knots[1], knots[2], knots[3]
    first, second, third = math.log(booked[0]), math.log(booked[1]), math.log(booked[2])
    low, middle = (second - first) / (b - a), (third - second) / (c - b)
    high = (math.log(booked[3]) - third) / (d - c)
    bend = (middle - low) / (c - a)
    twist = ((high - middle) / (d - b) - bend) / (d - a)
    for index in range(len(factors)):
        factor = factors[index]
        x = a if factor < a else d if factor > d else factor
        cubic = first + (x - a) * (low + (x - b) * (bend + (x - c) * twist))
        factors[index] = math.exp(cubic + (low if factor < a else high) * (factor - x))


@compiled(error_model="numpy")
def _straight(booked: Floats, knots: Floats, factors: Floats) -> None:
    """A cut-off hides every cycle at the lower scales, where there is then no logarithm."""
    for index in range(len(factors)):
        factor = factors[index]
        if factor <= knots[0]:
            factors[index] = booked[0]
        elif factor >= knots[3]:
            factors[index] = booked[3] * math.exp(5 * (factor - knots[3])) if booked[3] else 0.0
        else:
            at = 0 if factor < knots[1] else 1 if factor < knots[2] else 2
            share = (factor - knots[at]) / (knots[at + 1] - knots[at])
            factors[index] = booked[at] + share * (booked[at + 1] - booked[at])
