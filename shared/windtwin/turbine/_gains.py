"""The rotor's gains frequency by frequency: the compiled part of `RotorCurves.gains`."""

import math
from typing import NamedTuple

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Complexes, Floats

#: The controller sees the rotor's speed through a low-pass filter, whose lag weakens its damping.
SPEED_FILTER_HZ = 0.25
#: Means of a blade's flap mode and of its square, weighted by load, for a shape of radius^2.7.
_FLAP_MEAN, _FLAP_SQUARE = 2 / 4.7, 2 / 7.4


class BelowRated(NamedTuple):
    """The rotor's speed follows the wind with the lag of its inertia. One entry a window."""

    share: Floats
    #: dThrust/dWind for a quick gust, and for a slow one.
    quick: Floats
    slow: Floats
    #: The steady dTorque/dWind.
    torque: Floats
    lag_s: Floats


class AboveRated(NamedTuple):
    """A proportional-integral loop pitches the blades to hold the rotor's speed."""

    share: Floats
    quick: Floats
    slow: Floats
    proportional: Floats
    integral: Floats
    #: The rotor's own deceleration for its excess speed, and its acceleration for the wind.
    braking: Floats
    driving: Floats
    #: dThrust/dSpeed and the generator's dTorque/dSpeed.
    thrust_per_speed: Floats
    torque_per_speed: Floats


@compiled(inline="always")
def _squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@compiled(inline="always", error_model="numpy")
def inverse(z: complex) -> complex:
    """The careful division of the language would keep the loop from using vector registers."""
    size = 1 / _squared(z)
    return complex(z.real * size, -z.imag * size)


# These flags let the compiler drop the products with zero, of which `s` and every real bring some.
@compiled(error_model="numpy", fastmath={"nnan", "ninf", "nsz", "contract"})
def mix_gains(
    frequency_hz: Floats,
    low: BelowRated,
    high: AboveRated,
    standing: Floats,
    tip_per_newton: float,
    thrusts: Complexes,
    squares: Floats,
) -> None:
    """Fills in thrust and frozen thrust, and the mean squares of thrust and torque, each as
    (2, windows, frequencies). `standing` is the thrust's gain where the rotor does not produce.

    Blades give way to a quick gust. To the tower's motion they are a spring behind the air's
    dashpot, which raises its fore-aft frequency by a per cent or two.
    """
    for w in range(len(standing)):
        # Read here, or the compiler would fear that the loop's stores change them.
        below, above, still, lag_s = low.share[w], high.share[w], standing[w], low.lag_s[w]
        low_quick, low_slow, low_torque = low.quick[w], low.slow[w], low.torque[w]
        high_quick, high_slow, driving = high.quick[w], high.slow[w], high.driving[w]
        proportional, integral, braking = high.proportional[w], high.integral[w], high.braking[w]
        thrust_per_speed, torque_per_speed = high.thrust_per_speed[w], high.torque_per_speed[w]
        frozen = below * low_quick + above * high_quick + still
        for f in range(len(frequency_hz)):
            s = complex(0.0, 2 * math.pi * frequency_hz[f])
            follows = inverse(1 + s * lag_s)
            lower = low_quick + (low_slow - low_quick) * follows
            control = proportional * s + integral
            control *= inverse(1 + s * (1 / (2 * math.pi * SPEED_FILTER_HZ)))
            settles = inverse(s * s + braking * s + control)
            speeding = driving * s * settles
            upper = high_quick + (high_slow - high_quick) * control * settles
            upper += thrust_per_speed * speeding
            yielding = s * (frozen * tip_per_newton / _FLAP_MEAN)
            passed = 1 - yielding * _FLAP_MEAN**2 * inverse(1 + yielding * _FLAP_SQUARE)
            thrusts[0, w, f] = (below * lower + above * upper + still) * passed
            thrusts[1, w, f] = frozen * passed
            rigid = below * _squared(lower) + above * _squared(upper) + still * still
            squares[0, w, f] = rigid * _squared(passed)
            squares[1, w, f] = below * _squared(low_torque * follows)
            squares[1, w, f] += above * _squared(torque_per_speed * speeding)
