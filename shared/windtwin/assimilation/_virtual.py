"""Virtual sensing: the stress at every weld, from sensors at other heights.

The model gives the joint spectrum of sensors and welds. At each frequency the welds' moments are
then regressed on the sensors (a Wiener filter), which weighs wind against waves as the model
expects them. What the sensors cannot see, such as waves that push on the pile below them, is added
as a random series with the model's spectrum. The sum is counted as a measurement would be.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from windtwin._arrays import Complexes, Floats, Mask
from windtwin._farm.farm import Asset
from windtwin._time import WINDOW_S
from windtwin.assimilation._motion import Channel, Motion, outputs_of, rotation, tilt_share
from windtwin.assimilation._spectra import FREQUENCY_HZ, SERIES_HZ, joining_ramp
from windtwin.fatigue._rainflow import DEL_SLOPE, power_sum
from windtwin.fatigue._ring import plane_section
from windtwin.fatigue._scales import scaled_curves
from windtwin.fatigue._slow import ranges_in_a_row
from windtwin.turbine._beam import Parameters
from windtwin.turbine._conditions import Conditions

#: The share of a sensor's signal that the model is not expected to explain. An accelerometer's
#: grows away from the first mode: blade modes fill it above, and tilt and noise below.
_RING_DOUBT, _ACCELEROMETER_DOUBT = 0.03, 0.15
#: Of the other plane's motion, what an error in the bearing lets in.
_LEAK = 0.03
#: Where doubt is most of a sensor's signal, the gain is raised no further than this.
_MOST_RESTORED = 1.2
#: The share of the sea that may come from any side, whatever direction was reported.
_STRAY_SEA = 0.1
#: Where the first mode dominates, as multiples of its frequency.
_MODE_BAND = (0.75, 1.25)
#: A sensor whose amplitude there is further than this factor from the model's is dead or misread.
_PLAUSIBLE = 12.0
#: Where other sensors should explain half of an accelerometer, it must agree with them: in
#: correlation, and within a factor in amplitude.
_LEAST_CORRELATION, _MOST_MISMATCH = 0.85, 1.35
#: Counted at twice the series' rate, so that no peak falls between samples.
_SAMPLES = 4 * (len(SERIES_HZ) - 1)


@dataclass(frozen=True, eq=False)
class Sensed:
    """One window, (welds, headings)."""

    #: With a last axis of stress scales.
    damage: Floats
    #: With a last axis of the lowest and the highest stress about the mean.
    extremes_mpa: Floats
    by_gauges: bool
    #: The sum of n x range^4, as the mean round the wall, (welds,).
    range_power: Floats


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
    joint = _Joint(asset, conditions, parameters)
    if not (channels := joint.trusted(whole)):
        return None
    moments = joint.moments(channels, rng)
    # Opposite sides of the wall see the same stress with the other sign.
    axes, side = np.unique(np.round(headings_deg % 180, 9), return_inverse=True)
    to_headings = plane_section(axes)[:, 1:] @ rotation(motion.facing_deg)
    damage, extremes, power = [], [], []
    for weld, moment in zip(asset.turbine.welds, moments, strict=True):
        stress = to_headings @ moment * weld.mpa_per_nm * (not weld.blade)
        curves, ranges = scaled_curves(weld.curve), [ranges_in_a_row(row) for row in stress]
        damage.append([[curve.damage(at_heading) for curve in curves] for at_heading in ranges])
        power.append(np.mean([power_sum(at_heading, DEL_SLOPE) for at_heading in ranges]))
        extremes.append(np.column_stack([stress.min(axis=1), stress.max(axis=1)]))
    found = np.array(extremes)[:, side]
    found = np.where(headings_deg[:, None] >= 180, -found[..., ::-1], found)
    return Sensed(np.array(damage)[:, side], found, channels[0].is_ring, np.array(power))


class _Joint:
    """Every output as a sum of independent loads, each of unit spectrum, on the model's grid."""

    def __init__(self, asset: Asset, conditions: Conditions, parameters: Parameters) -> None:
        turbine, self._outputs = asset.turbine, outputs_of(asset)
        response, self._modes = (
            turbine.response(parameters, self._outputs),
            turbine.modes(parameters),
        )
        self._hz, self._weights = response.frequency_hz, response.weights
        self._first_hz, self._welds = self._modes[0].frequency_hz[0], len(turbine.welds)
        loads = list(response.excitations(conditions, (0.0, 90.0)))
        self._real_loads = len(loads) - bool(turbine.model.pile)
        if turbine.model.pile:
            loads[-1] = replace(loads[-1], spectrum=_STRAY_SEA * loads[-1].spectrum)
        self._known_doubts: dict[tuple[int, bool, tuple[float, float]], Floats] = {}
        #: (frequencies, outputs, planes, loads).
        self._effects = np.zeros((len(self._hz), len(self._outputs), 2, len(loads)), complex)
        for index, load in enumerate(loads):
            for plane, transfer in enumerate((load.fore_aft, load.side_side)):
                if transfer is not None:
                    self._effects[:, :, plane, index] = (transfer[:, 0] * np.sqrt(load.spectrum)).T

    def _seen_by(self, channels: list[Channel]) -> tuple[Complexes, Complexes]:
        """The loads' effects (frequencies, channels, loads), and the channels' cross-spectra."""
        effects = [
            np.einsum("p,fpl->fl", c.direction, self._effects[:, c.output]) for c in channels
        ]
        seen = np.stack(effects, axis=1)
        noise = self._doubts(channels)[..., None] ** 2 * np.eye(len(channels))
        return seen, seen @ seen.conj().mT + noise

    def _doubts(self, channels: list[Channel]) -> Floats:
        """The root of the spectrum that the model does not explain, (frequencies, channels)."""
        keys = [(channel.output, channel.is_ring, channel.direction) for channel in channels]
        self._known_doubts |= {k: self._doubt(*k) for k in keys if k not in self._known_doubts}
        return np.array([self._known_doubts[key] for key in keys]).T

    def _doubt(self, output: int, is_ring: bool, direction: tuple[float, float]) -> Floats:
        ratio = self._hz / self._first_hz
        beyond = np.maximum(np.maximum(ratio / 1.5, 0.5 / ratio), 1.0) ** 4
        tilt = tilt_share(self._modes[0], self._outputs[output], self._hz)
        share = np.hypot(_RING_DOUBT if is_ring else _ACCELEROMETER_DOUBT * beyond, tilt)
        planes = (np.abs(self._effects[:, output]) ** 2).sum(axis=2)
        own = planes @ np.square(direction)
        return np.sqrt(share**2 * own + _LEAK**2 * planes.sum(axis=1) + 1e-30)

    def trusted(self, channels: list[Channel]) -> list[Channel]:
        """Rings first. An accelerometer's sign and gain are taken from the sensors before it."""
        kept: list[Channel] = []
        for channel in sorted(channels, key=lambda channel: not channel.is_ring):
            _, cross = self._seen_by([*kept, channel])
            expected = self._mode_variance(self._hz, cross[:, -1, -1].real, self._weights)
            found = self._mode_variance(FREQUENCY_HZ, channel.spectrum, np.gradient(FREQUENCY_HZ))
            if not expected / _PLAUSIBLE**2 < found < expected * _PLAUSIBLE**2:
                continue
            if channel.is_ring or not kept:
                kept.append(channel)
            elif scale := self._agreement(kept, channel, cross, expected):
                along, across = channel.direction
                kept.append(replace(channel, direction=(scale * along, scale * across)))
        return kept

    def _mode_variance(self, hz: Floats, density: Complexes, weights: Floats) -> float:
        return float((density * weights)[self._near_mode(hz)].sum())

    def _near_mode(self, hz: Floats) -> Mask:
        return np.abs(hz / self._first_hz - np.mean(_MODE_BAND)) <= np.ptp(_MODE_BAND) / 2

    def _agreement(
        self, kept: list[Channel], channel: Channel, cross: Complexes, variance: float
    ) -> float:
        """The channel's gain with its sign, or zero if it contradicts the others."""
        gain = _regression(cross[:, -1:, :-1], cross[:, :-1, :-1])
        explained = (gain @ cross[:, :-1, -1:])[:, 0, 0].real
        band = self._near_mode(SERIES_HZ)
        transforms = _transforms([*kept, channel])[band]
        foreseen = (self._resampled(gain, SERIES_HZ[band])[:, 0] * transforms[:, :-1]).sum(axis=1)
        product = np.vdot(foreseen, transforms[:, -1]).real
        if self._mode_variance(self._hz, explained, self._weights) > variance / 2:
            theirs, own = np.linalg.norm(foreseen), np.linalg.norm(transforms[:, -1])
            alike = theirs / _MOST_MISMATCH < own < theirs * _MOST_MISMATCH
            if not (alike and abs(product) > _LEAST_CORRELATION * theirs * own):
                return 0.0
            return math.copysign(own / theirs, product)
        return math.copysign(1.0, product)

    def moments(self, channels: list[Channel], rng: np.random.Generator) -> Floats:
        """(welds, planes, samples), about their mean."""
        seen, cross = self._seen_by(channels)
        wanted = self._effects[:, : self._welds].reshape(len(self._hz), 2 * self._welds, -1)
        gain = _regression(wanted @ seen.conj().mT, cross)
        unseen = (wanted - gain @ seen)[..., : self._real_loads]
        # Doubt of a share n in variance shrinks a regression's variance by 2 n. Give that back.
        kept = (np.abs(gain @ seen) ** 2).sum(axis=2) + 1e-300
        lost = (np.abs(gain * self._doubts(channels)[:, None]) ** 2).sum(axis=2)
        gain = gain * np.minimum(np.sqrt(1 + 2 * lost / kept), _MOST_RESTORED)[..., None]
        phases = np.exp(2j * math.pi * rng.random((len(SERIES_HZ), unseen.shape[2], 1)))
        drawn = self._resampled(unseen, SERIES_HZ) @ phases / math.sqrt(2 * WINDOW_S)
        transforms = self._resampled(gain, SERIES_HZ) @ _transforms(channels)[..., None] + drawn
        transforms[0] = 0.0
        moments = np.fft.irfft(transforms[..., 0].T, _SAMPLES, norm="forward")
        ends = _ramps(channels)[:, -1]
        moments += np.outer(gain[0].real @ ends, np.linspace(-1, 1, _SAMPLES))
        return moments.reshape(self._welds, 2, -1)

    def _resampled(self, values: Complexes, hz: Floats) -> Complexes:
        place = np.interp(hz, self._hz, np.arange(len(self._hz)))
        below = np.minimum(place.astype(np.int64), len(self._hz) - 2)
        share = (place - below)[:, None, None]
        return values[below] * (1 - share) + values[below + 1] * share


def _regression(with_sensors: Complexes, among_sensors: Complexes) -> Complexes:
    """Scaled first, since moments and accelerations lie eight orders apart."""
    scale = np.sqrt(np.einsum("fcc->fc", among_sensors).real)[:, None]
    return (with_sensors / scale) @ np.linalg.inv(among_sensors / scale / scale.mT) / scale


def _ramps(channels: list[Channel]) -> Floats:
    """The slow change of a ring's stress. An accelerometer has none, whatever its ends are."""
    samples = np.array([channel.series for channel in channels])
    return joining_ramp(samples) * np.array([[channel.is_ring] for channel in channels])


def _transforms(channels: list[Channel]) -> Complexes:
    samples = np.array([channel.series for channel in channels])
    return np.fft.rfft(samples - _ramps(channels), norm="forward").T
