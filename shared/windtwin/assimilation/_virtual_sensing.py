"""Virtual sensing: the stress at every weld, from sensors at other heights, by a Wiener filter.

The model gives the joint spectrum of sensors and welds. At each frequency the welds' moments are
then regressed on the sensors (a Wiener filter), which weighs wind against waves as the model
expects them. What the sensors cannot see, such as waves that push on the pile below them, is added
as a random series with the model's spectrum. The sum is counted as a measurement would be.
"""

import math
from dataclasses import dataclass

import numpy as np

from windtwin.assimilation._motion import Channel, Motion, outputs_of, rotation, tilt_share
from windtwin.assimilation._spectra import FREQUENCY_HZ, SERIES_HZ, STEP_HZ, joining_ramp
from windtwin.core._compiling import compiled
from windtwin.core.arrays import Complexes, Floats, Ints
from windtwin.core.time import WINDOW_S
from windtwin.farm.assets import Asset
from windtwin.fatigue._gauge_ring import plane_section
from windtwin.fatigue._streaming import Closed, count_joined, curve_table
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Output, Response
from windtwin.turbine._structure import Modes, Parameters


def regression(wanted: Complexes, seen: Complexes, noise: Floats) -> tuple[Complexes, Complexes]:
    """The gains from sensors to what is wanted, and the part of each load that they pass on.

    `wanted` and `seen` are the effects of independent unit loads, (rows, loads, frequencies).
    `noise` is each sensor's own spectrum, which must be above zero.
    """
    gain = np.empty((len(wanted), len(seen), seen.shape[2]), complex)
    passed = np.empty(wanted.shape, complex)
    _regress(np.concatenate([seen, wanted]), np.ascontiguousarray(noise), gain, passed)
    return gain, passed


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


def filtered(gain: Complexes, gain_hz: Floats, transforms: Complexes, hz: Floats) -> Complexes:
    """Outputs at `hz`, with `gain` (outputs, inputs, `gain_hz`) straight between its points."""
    place = np.interp(hz, gain_hz, np.arange(len(gain_hz), dtype=np.float64))
    return _filtered(np.ascontiguousarray(gain), place, np.ascontiguousarray(transforms))


@compiled()
def _filtered(gain: Complexes, place: Floats, transforms: Complexes) -> Complexes:
    outputs = np.zeros((len(gain), len(place)), np.complex128)
    for f in range(len(place)):
        below = min(int(place[f]), gain.shape[2] - 2)
        for output in range(len(gain)):
            low = high = 0j
            for row in range(len(transforms)):
                low += gain[output, row, below] * transforms[row, f]
                high += gain[output, row, below + 1] * transforms[row, f]
            outputs[output, f] = low + (place[f] - below) * (high - low)
    return outputs


#: The share of a sensor's signal that the model is not expected to explain. An accelerometer's
#: grows away from the first mode: blade modes fill it above, and tilt and noise below.
_RING_DOUBT, _ACCELEROMETER_DOUBT = 0.03, 0.15
#: Of the other plane's motion, what an error in the bearing lets in.
_LEAK = 0.03
#: Where doubt is most of a sensor's signal, the gain is raised no further than this.
_MOST_RESTORED = 1.2
#: The share of the sea that may come from any side, whatever direction was reported.
_STRAY_SEA = 0.1
#: Where the first mode dominates, as a share of its frequency to each side.
_MODE_BAND = 0.25
#: A sensor whose amplitude there is further than this factor from the model's is dead or misread.
_PLAUSIBLE = 12.0
#: Where other sensors should explain half of an accelerometer, it must agree with them: in
#: correlation, and within a factor in amplitude.
_LEAST_CORRELATION, _MOST_MISMATCH = 0.85, 1.35
#: Counted at twice the series' rate, so that no peak falls between samples.
_SAMPLES = 4 * (len(SERIES_HZ) - 1)
_RAMP = np.linspace(-1, 1, _SAMPLES)


@dataclass(frozen=True, eq=False)
class Sensed:
    """One window, (welds, headings). A weld that a reassessment has added is NaN."""

    #: With a last axis of stress scales.
    damage: Floats
    #: With a last axis of the lowest and the highest stress about the mean.
    extremes_mpa: Floats
    by_gauges: bool
    #: The sum of n x range^4.
    range_power: Floats
    #: If it has just been counted, each weld's cycles by axis, and the axis of each heading.
    cycles: tuple[list[tuple[Closed, Closed]], Ints] | None = None
    #: Whether `damage` holds its part in the cycles that span windows.
    joined: bool = False


def sense(
    asset: Asset,
    motion: Motion,
    conditions: Conditions,
    parameters: Parameters,
    headings_deg: Floats,
    rng: np.random.Generator,
) -> Sensed | None:
    """None where no sensor is of use, or where the rotor's bearing is not known."""
    whole = [channel for channel in motion.channels if channel.series is not None]
    if not whole or math.isnan(motion.facing_deg):
        return None
    whole.sort(key=lambda channel: not channel.is_ring)
    joint = _Joint(asset, conditions, parameters, whole)
    if not (kept := joint.trusted()):
        return None
    # Opposite sides of the wall see the same stress with the other sign.
    axes, side = np.unique(np.round(headings_deg % 180, 9), return_inverse=True)
    to_headings = plane_section(axes)[:, 1:] @ rotation(motion.facing_deg)
    sums, extremes, cycles = [], [], []
    for weld, moment in zip(asset.turbine.welds, joint.moments(kept, rng), strict=True):
        curves = curve_table(weld.curve)
        stress = to_headings * weld.mpa_per_nm * (not weld.blade) @ moment
        count = count_joined([stress], curves)
        # Among other windows like it, its residue closes too.
        closing = count_joined([count.residues] * 2, curves)
        sums.append(count.closed + closing.closed)
        cycles.append((count.cycles, closing.cycles))
        extremes.append([np.fmin.reduce(count.residues, 1), np.fmax.reduce(count.residues, 1)])
    found: Floats = np.array(extremes).mT[:, side]
    counted = np.array(sums)
    found = np.where(headings_deg[:, None] >= 180, -found[..., ::-1], found)
    by_gauges = whole[kept[0]].is_ring
    return Sensed(counted[:, side, :-1], found, by_gauges, counted[:, side, -1], (cycles, side))


class _Joint:
    """Welds and channels as sums of independent loads, each of unit spectrum, on the model's grid.

    Effects are (rows, loads, frequencies).
    """

    def __init__(
        self, asset: Asset, conditions: Conditions, parameters: Parameters, channels: list[Channel]
    ) -> None:
        turbine, outputs = asset.turbine, outputs_of(asset)
        response, modes = turbine.response(parameters, outputs), turbine.modes(parameters)[0]
        self._channels, self._hz, self._weights = channels, response.frequency_hz, response.weights
        self._first_hz = modes.frequency_hz[0]
        effects = _effects(response, conditions, len(outputs), bool(turbine.model.pile))
        self._real_loads = effects.shape[2] - bool(turbine.model.pile)
        self._wanted = effects[: len(turbine.welds)].reshape(-1, *effects.shape[2:])
        rows = [channel.output for channel in channels]
        direction = np.array([channel.direction for channel in channels])[..., None]
        self._seen = (effects[rows] * direction[..., None]).sum(axis=1)
        planes = _power(effects)[rows]
        shares = {row: _doubted_share(modes, outputs[row], self._hz) for row in set(rows)}
        #: Spectra that the model does not explain. Only the first grows with a channel's gain.
        self._doubt = np.array([shares[row] for row in rows]) * (planes * direction**2).sum(axis=1)
        self._leak = _LEAK**2 * planes.sum(axis=1) + 1e-30
        # The slow change of a ring's stress. An accelerometer has none, whatever its ends are.
        samples, rings = np.array([c.series for c in channels]), sum(c.is_ring for c in channels)
        ramps, self._ends = joining_ramp(samples[:rings]), np.zeros(len(channels))
        samples[:rings] -= ramps
        self._ends[:rings] = ramps[:, -1]
        self._transforms = np.fft.rfft(samples, norm="forward")

    def trusted(self) -> list[int]:
        """An accelerometer's sign and gain are taken from the sensors before it."""
        near, bins, band = map(self._near_mode, (self._hz, FREQUENCY_HZ, SERIES_HZ))
        spectra = _power(self._seen[..., near]) + self._doubt[:, near] + self._leak[:, near]
        kept: list[int] = []
        for row, expected in enumerate((spectra @ self._weights[near]).tolist()):
            channel = self._channels[row]
            found = channel.spectrum[bins].sum() * STEP_HZ
            if not expected / _PLAUSIBLE**2 < found < expected * _PLAUSIBLE**2:
                continue
            if channel.is_ring or not kept:
                kept.append(row)
            elif scale := self._agreement(kept, row, expected, near, band):
                self._seen[row] *= scale
                self._doubt[row] *= scale**2
                kept.append(row)
        return kept

    def _near_mode(self, hz: Floats) -> slice:
        near = (np.abs(hz / self._first_hz - 1) <= _MODE_BAND).nonzero()[0]
        return slice(near[0], near[-1] + 1) if len(near) else slice(0, 0)

    def _agreement(
        self, kept: list[int], row: int, variance: float, near: slice, band: slice
    ) -> float:
        """The channel's gain with its sign, or zero if it contradicts the others."""
        wide = slice(max(near.start - 1, 0), near.stop + 1)
        wanted, noise = self._seen[[row], :, wide], self._doubt[kept, wide] + self._leak[kept, wide]
        gain, passed = regression(wanted, self._seen[kept, :, wide], noise)
        explained = (passed[0] * wanted[0].conj()).real.sum(axis=0)[near.start - wide.start :]
        weights, found = self._weights[near], self._transforms[row, band]
        foreseen = filtered(gain, self._hz[wide], self._transforms[kept, band], SERIES_HZ[band])
        product = np.vdot(foreseen, found).real
        if explained[: len(weights)] @ weights > variance / 2:
            theirs, own = (math.sqrt(np.vdot(each, each).real) for each in (foreseen, found))
            alike = theirs / _MOST_MISMATCH < own < theirs * _MOST_MISMATCH
            if not (alike and abs(product) > _LEAST_CORRELATION * theirs * own):
                return 0.0
            return math.copysign(own / theirs, product)
        return math.copysign(1.0, product)

    def moments(self, kept: list[int], rng: np.random.Generator) -> Floats:
        """(welds, planes, samples), about their mean."""
        noise = self._doubt[kept] + self._leak[kept]
        gain, passed = regression(self._wanted, self._seen[kept], noise)
        unseen = (self._wanted - passed)[:, : self._real_loads] * (2 * WINDOW_S) ** -0.5
        # Doubt of a share n in variance shrinks a regression's variance by 2 n. Give that back.
        lost = _power(gain * np.sqrt(noise)) / (_power(passed) + 1e-300)
        gain *= np.minimum(np.sqrt(1 + 2 * lost), _MOST_RESTORED)[:, None]
        phases = np.exp(2j * math.pi * rng.random((len(SERIES_HZ), self._real_loads)).T)
        inputs = np.concatenate([self._transforms[kept], phases])
        transforms = filtered(np.concatenate([gain, unseen], axis=1), self._hz, inputs, SERIES_HZ)
        transforms[:, 0] = 0.0
        moments = np.fft.irfft(transforms, _SAMPLES, norm="forward")
        moments += np.outer(gain[..., 0].real @ self._ends[kept], _RAMP)
        return moments.reshape(-1, 2, _SAMPLES)


def _effects(response: Response, conditions: Conditions, outputs: int, at_sea: bool) -> Complexes:
    """(outputs, planes, loads, frequencies). At sea, the last load is the stray part of it."""
    loads = list(response.excitations(conditions, (0.0, 90.0)))
    effects = np.zeros((outputs, 2, len(loads), len(response.frequency_hz)), complex)
    for index, load in enumerate(loads):
        for plane, transfer in enumerate((load.fore_aft, load.side_side)):
            if transfer is not None:
                effects[:, plane, index] = transfer[:, 0]
    spectra = np.concatenate([load.spectrum for load in loads])
    spectra[-1] *= _STRAY_SEA if at_sea else 1.0
    return effects * np.sqrt(spectra)


def _power(effects: Complexes) -> Floats:
    """The spectrum that all loads give together."""
    return (effects.real**2 + effects.imag**2).sum(axis=-2)


def _doubted_share(modes: Modes, output: Output, hz: Floats) -> Floats:
    """Of a sensor's variance."""
    if output.kind == "moment":
        return np.full(len(hz), _RING_DOUBT**2)
    ratio = hz / modes.frequency_hz[0]
    beyond = np.maximum(np.maximum(ratio / 1.5, 0.5 / ratio), 1.0) ** 4
    return (_ACCELEROMETER_DOUBT * beyond) ** 2 + tilt_share(modes, output, hz) ** 2
