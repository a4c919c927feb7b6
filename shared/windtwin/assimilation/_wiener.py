"""A Wiener filter on a model's frequencies, and its use on those of a series."""

import math

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Complexes, Floats

_STEPS = 4096
_CIRCLE = np.exp(2j * math.pi * np.arange(_STEPS) / _STEPS)


def regression(wanted: Complexes, seen: Complexes, noise: Floats) -> tuple[Complexes, Complexes]:
    """The gains from sensors to what is wanted, and the part of each load that they pass on.

    `wanted` and `seen` are the effects of independent unit loads, (rows, loads, frequencies).
    `noise` is each sensor's own spectrum, which must be above zero.
    """
    gain = np.empty((len(wanted), len(seen), seen.shape[2]), complex)
    passed = np.empty(wanted.shape, complex)
    _regress(np.concatenate([seen, wanted]), np.ascontiguousarray(noise), gain, passed)
    return gain, passed


def filtered(gain: Complexes, gain_hz: Floats, transforms: Complexes, hz: Floats) -> Complexes:
    """Outputs at `hz`, with `gain` (outputs, inputs, `gain_hz`) straight between its points."""
    place = np.interp(hz, gain_hz, np.arange(len(gain_hz), dtype=np.float64))
    outputs = np.empty((len(gain), len(hz)), complex)
    _filter(np.ascontiguousarray(gain), place, np.ascontiguousarray(transforms), outputs)
    return outputs


def random_phases(rng: np.random.Generator, rows: int, frequencies: int) -> Complexes:
    """Of unit size. numpy's exponential would take as long as all the filtering."""
    phases = np.empty((rows, frequencies), complex)
    _turn(rng.random((frequencies, rows)), _CIRCLE, phases)
    return phases


@compiled()
def _turn(turns: Floats, circle: Complexes, phases: Complexes) -> None:
    for row in range(len(phases)):
        for index in range(len(turns)):
            place = turns[index, row] * _STEPS
            # From the step before, Taylor's series is exact to rounding.
            x = (place - int(place)) * (2 * math.pi / _STEPS)
            rest = complex(1 - x * x * (1 / 2 - x * x * (1 / 24)), x * (1 - x * x * (1 / 6)))
            phases[row, index] = circle[int(place)] * rest


@compiled(fastmath={"contract"}, error_model="numpy")
def _regress(effects: Complexes, noise: Floats, gain: Complexes, passed: Complexes) -> None:
    """`effects` holds the sensors first. Elimination on their cross-spectra needs no pivots, and so
    does not mind that moments and accelerations lie eight orders apart."""
    (rows, loads, frequencies), sensors = effects.shape, len(noise)
    cross = np.empty((rows, sensors), np.complex128)
    for f in range(frequencies):
        for row in range(rows):
            for sensor in range(min(row + 1, sensors)):
                total = complex(noise[sensor, f] if row == sensor else 0.0, 0.0)
                for load in range(loads):
                    total += effects[row, load, f] * effects[sensor, load, f].conjugate()
                for earlier in range(sensor):
                    total -= cross[row, earlier] * cross[sensor, earlier].conjugate()
                # Cholesky's factor, with the inverse of its diagonal.
                if row == sensor:
                    cross[row, sensor] = 1 / np.sqrt(total.real)
                else:
                    cross[row, sensor] = total * cross[sensor, sensor]
        for row in range(sensors, rows):
            for sensor in range(sensors - 1, -1, -1):
                total = cross[row, sensor]
                for later in range(sensor + 1, sensors):
                    total -= cross[row, later] * cross[later, sensor]
                gain[row - sensors, sensor, f] = cross[row, sensor] = total * cross[sensor, sensor]
            for load in range(loads):
                total = 0j
                for sensor in range(sensors):
                    total += cross[row, sensor] * effects[sensor, load, f]
                passed[row - sensors, load, f] = total


@compiled(fastmath={"contract"})
def _filter(gain: Complexes, place: Floats, transforms: Complexes, outputs: Complexes) -> None:
    for index in range(len(place)):
        below = np.uint64(min(int(place[index]), gain.shape[2] - 2))
        share, above = place[index] - below, below + np.uint64(1)
        for output in range(len(gain)):
            low = high = 0j
            for row in range(len(transforms)):
                low += gain[output, row, below] * transforms[row, index]
                high += gain[output, row, above] * transforms[row, index]
            outputs[output, index] = low + share * (high - low)
