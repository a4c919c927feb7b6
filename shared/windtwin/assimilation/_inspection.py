"""What one window's spectra say of the first mode and of the rotor's balance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from windtwin.assimilation._motion import SIDE_SIDE, Channel, Motion, outputs_of
from windtwin.assimilation._priors import imbalance_unit_kg_m
from windtwin.assimilation._spectra import FREQUENCY_HZ, STEP_HZ
from windtwin.assimilation._tracking import Peak, first_mode, peak_damping, rotor_speeds_hz
from windtwin.core.arrays import Complexes, Floats
from windtwin.core.messages import Axis
from windtwin.farm._farm import Asset
from windtwin.turbine._beam import Parameters
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Response
from windtwin.turbine._waves import jonswap

#: Where the first mode is sought, as multiples of the model's frequency.
_SEARCH, _GENERIC_SEARCH = (0.7, 1.3), (0.55, 1.6)
#: With more of the air's damping than this, a peak is broad and the air shifts it.
_SHARP_BELOW = 0.02
#: Of a peak wider than this, in Hz to each side, the shoulders tell no damping.
_NARROW_BELOW = 1.3 * STEP_HZ
#: The 1P line spreads over so many bins to each side, and its background is judged over more.
_LINE_BINS, _FLANK_BINS = 2.0, 8.0


@dataclass(frozen=True)
class Mode:
    peak: Peak
    plane: int
    #: The air's damping that the model expects, as a share of critical.
    air_damping: float
    sharp: bool
    #: From the shape of a sharp peak, where it stands clear.
    damping: float | None

    @property
    def axis(self) -> Axis:
        return "side_side" if self.plane == SIDE_SIDE else "fore_aft"


@dataclass(frozen=True)
class Line:
    """Both are squares of an imbalance, in units of `imbalance_unit_kg_m`."""

    strength: float
    #: What wind and waves put into the same band, and which has been taken off the strength.
    background: float


@dataclass(frozen=True)
class Findings:
    mode: Mode | None
    line: Line | None


def inspect(
    asset: Asset, motion: Motion, conditions: Conditions, parameters: Parameters, logged_rpm: bool
) -> Findings:
    """`logged_rpm` is False where the rotor's speed in `conditions` is a guess."""
    response = asset.turbine.response(parameters, outputs_of(asset))
    one_p = _one_p_hz(asset, motion, conditions, logged_rpm)
    mode = _mode(asset, motion, response.air_damping(conditions)[:, 0], parameters, one_p)
    sideways = [channel for channel in motion.channels if abs(channel.direction[SIDE_SIDE]) > 0.95]
    if not (sideways and logged_rpm and conditions.producing[0]):
        return Findings(mode, None)
    expected_hz = asset.turbine.frequencies_hz(parameters)[SIDE_SIDE]
    # A model that has not caught up with the frequency would misjudge the line's strength.
    if mode is None or abs(mode.peak.frequency_hz / expected_hz - 1) > 0.02:
        return Findings(mode, None)
    channel = min(sideways, key=lambda channel: not channel.is_ring)  # A ring has no tilt.
    return Findings(mode, _line(asset, channel, response, conditions, one_p, expected_hz))


def _one_p_hz(
    asset: Asset, motion: Motion, conditions: Conditions, logged_rpm: bool
) -> tuple[float, float]:
    """The lowest and the highest speed that the rotor may have had."""
    rotor, mean = asset.turbine.rotor, abs(float(conditions.rotor_speed_rpm[0])) / 60
    if not conditions.producing[0]:
        return 0.5 * mean, 1.5 * mean
    if logged_rpm:
        low, high = rotor.speed_span(conditions.wind_speed[0], conditions.wind_speed_std[0])
        return low * mean, high * mean
    doubt = 1.25 if asset.generic else 1.03
    slowest, fastest = rotor.speed_range_rpm[0] / 60, rotor.speed_range_rpm[1] / 60
    combs = (rotor_speeds_hz(c.spectrum, slowest / doubt, fastest * doubt) for c in motion.channels)
    found = next((speeds[0] for speeds in combs if len(speeds) == 1), None)
    return (0.96 * found, 1.04 * found) if found else (slowest, fastest)


def _mode(
    asset: Asset, motion: Motion, air: Floats, parameters: Parameters, one_p: tuple[float, float]
) -> Mode | None:
    """From the plane that the air damps less: side-side when producing, fore-aft when feathered."""
    expected_hz = asset.turbine.frequencies_hz(parameters)
    low, high = _GENERIC_SEARCH if asset.generic else _SEARCH
    doubtful = None
    for channel in sorted(motion.channels, key=lambda channel: air[channel.plane]):
        plane = channel.plane
        band = low * expected_hz[plane], high * expected_hz[plane]
        if (peak := first_mode(channel.spectrum, band, one_p)) is None:
            continue
        sharp = air[plane] < _SHARP_BELOW
        damping = air[plane] + asset.turbine.model.damping_ratio * parameters.damping
        narrow = damping * peak.frequency_hz < _NARROW_BELOW
        mode = Mode(peak, plane, float(air[plane]), bool(sharp), None)
        if peak.on_harmonic:
            doubtful = doubtful or mode
        elif sharp and narrow and abs(channel.direction[plane]) > 0.99:
            return replace(mode, damping=peak_damping(channel.spectrum, peak.frequency_hz, one_p))
        elif sharp or doubtful is None:
            return mode
    return doubtful


def _line(
    asset: Asset,
    channel: Channel,
    response: Response,
    conditions: Conditions,
    one_p: tuple[float, float],
    mode_hz: float,
) -> Line | None:
    """The spectrum round 1P as an imbalance, less a background that is fitted to its flanks."""
    outside = np.maximum(one_p[0] - FREQUENCY_HZ, FREQUENCY_HZ - one_p[1]) / STEP_HZ
    clear = np.abs(FREQUENCY_HZ - mode_hz) > 2.5 * STEP_HZ
    band = outside <= _LINE_BINS
    flanks = ~band & (outside <= _FLANK_BINS) & (np.abs(FREQUENCY_HZ - mode_hz) > 4 * STEP_HZ)
    if (
        not clear[band].all()
        or band[:2].any()
        or flanks.sum() < 4
        or not channel.spectrum[flanks].all()
    ):
        return None

    def on_bins(transfer: Complexes) -> Floats:
        logs = np.log(np.abs(transfer[channel.output]) + 1e-150)
        return np.exp(np.interp(FREQUENCY_HZ, response.frequency_hz, logs))

    # Turbulence falls off as Kolmogorov's law says. How much wind and sea there was is fitted.
    hz, per_force = np.maximum(FREQUENCY_HZ, STEP_HZ), on_bins(response.per_side_force())
    shapes = [per_force**2 * hz ** (-5 / 3)]
    if asset.turbine.model.pile:
        sea = jonswap(hz, np.ones(1), conditions.tp)[0]
        shapes.append(on_bins(response.per_side_wave()) ** 2 * np.maximum(sea, 1e-6 * sea.max()))
    expected = _likeliest_sizes(np.array(shapes)[:, flanks], channel.spectrum[flanks]) @ shapes
    force = imbalance_unit_kg_m(asset.turbine.model.rotor) * (2 * math.pi * FREQUENCY_HZ[band]) ** 2
    per_bin = 2 * STEP_HZ / (per_force[band] * force) ** 2
    background = float(expected[band] @ per_bin)
    return Line(float(channel.spectrum[band] @ per_bin) - background, background)


def _likeliest_sizes(shapes: Floats, spectrum: Floats) -> Floats:
    """Factors that are not negative, for a spectrum whose scatter is in proportion to its level."""
    sizes = np.exp(np.log(spectrum / shapes).mean(axis=1))
    shapes, factors = sizes[:, None] * shapes, np.ones(len(sizes))
    for _ in range(15):
        shares = shapes / (fitted := factors.dot(shapes))
        factors *= shares.dot(spectrum / fitted) / np.add.reduce(shares, axis=1)
    return sizes * factors
