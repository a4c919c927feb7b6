"""A window's signals, turned to the rotor's axes and set beside the model's outputs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from windtwin.assimilation._spectra import welch
from windtwin.core.arrays import Floats
from windtwin.core.messages import Window
from windtwin.farm.assets import Asset
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Modes
from windtwin.turbine._waves import GRAVITY

FORE_AFT, SIDE_SIDE = 0, 1
#: Two accelerometers closer in bearing than this, as a sine, do not tell the planes apart.
_LEAST_APART = 0.5


@dataclass(frozen=True, eq=False)
class Channel:
    """Motion along one direction: in N m for a ring, in m/s2 for an accelerometer."""

    #: Its place among `outputs_of`.
    output: int
    is_ring: bool
    #: Its parts of fore-aft and of side-side motion. Positive is downwind, and then to the right.
    direction: tuple[float, float]
    spectrum: Floats
    #: None where the window has gaps.
    series: Floats | None

    @property
    def plane(self) -> int:
        """The plane that it sees more of."""
        return int(abs(self.direction[SIDE_SIDE]) > abs(self.direction[FORE_AFT]))


@dataclass(frozen=True, eq=False)
class Motion:
    #: Accelerometers from the top down, then rings.
    channels: list[Channel]
    #: From SCADA, or else the axis of the most motion. NaN where no sensor is fixed to the tower.
    facing_deg: float


def outputs_of(asset: Asset) -> tuple[Output, ...]:
    """Each weld's moment, then each height with an accelerometer."""
    heights = {s.elevation_m for s in asset.sensors.values() if s.elevation_m is not None}
    moments = [Output("moment", weld.elevation_m) for weld in asset.turbine.welds]
    return (*moments, *(Output("acceleration", z) for z in sorted(heights, reverse=True)))


def tilt_share(modes: Modes, output: Output, frequency_hz: Floats) -> Floats:
    """What gravity adds to an accelerometer that tilts with the first mode, as a share.

    Some loggers take it out, so it is carried as doubt. Left in, it errs on the safe side.
    """
    if output.kind == "moment":
        return np.zeros_like(frequency_hz)
    below, above = modes.shape_at(output.elevation_m + np.array([0.0, 1.0]))[0]
    return GRAVITY * (above / below - 1) / (2 * math.pi * frequency_hz) ** 2


def motion_of(asset: Asset, window: Window, facing_deg: float) -> Motion:
    outputs, pairs = outputs_of(asset), _compass_pairs(asset, window)
    if math.isnan(facing_deg) and pairs:
        north, east = np.linalg.eigh(np.cov(pairs[min(pairs)]))[1][:, -1]
        facing_deg = math.degrees(math.atan2(east, north))
    channels = [
        *(c for index, pair in pairs.items() for c in _turned(outputs, index, pair, facing_deg)),
        *_single_accelerometers(asset, window, facing_deg, set(pairs)),
        *_rings_with_gaps(asset, window),
    ]
    return Motion(sorted(channels, key=lambda c: (c.is_ring, c.output)), facing_deg)


def _compass_pairs(asset: Asset, window: Window) -> dict[int, Floats]:
    """By output, the motion away from north and away from east, where fixed sensors give both."""
    outputs = outputs_of(asset)
    pairs = {
        index: window.series.bending[weld.name].astype(np.float64) / weld.mpa_per_nm
        for index, weld in enumerate(asset.turbine.welds)
        if weld.name in window.series.bending
    }
    fixed: dict[int, list[tuple[float, Floats]]] = {}
    for name, series in sorted(window.series.acceleration.items()):
        if (sensor := asset.sensors[name]).heading_deg is not None:
            index = outputs.index(Output("acceleration", sensor.elevation_m or 0.0))
            fixed.setdefault(index, []).append((math.radians(sensor.heading_deg), series[0]))
    for index, found in fixed.items():
        bearings = np.array([bearing for bearing, _ in found])
        if np.abs(np.sin(bearings - bearings[:, None])).max() >= _LEAST_APART:
            design = -np.column_stack([np.cos(bearings), np.sin(bearings)])
            pairs[index] = np.linalg.pinv(design) @ np.array([series for _, series in found])
    return pairs


def _turned(
    outputs: tuple[Output, ...], index: int, pair: Floats, facing_deg: float
) -> Iterator[Channel]:
    series = rotation(-facing_deg) @ pair
    spectra, is_ring = welch(series), outputs[index].kind == "moment"
    for plane, direction in enumerate(((1.0, 0.0), (0.0, 1.0))):
        yield Channel(index, is_ring, direction, spectra[plane, plane], series[plane])


def rotation(angle_deg: float) -> Floats:
    """Takes (fore-aft, side-side) of a rotor that faces this bearing to (north, east)."""
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    return np.array([[cos, -sin], [sin, cos]])


def _single_accelerometers(
    asset: Asset, window: Window, facing_deg: float, paired: set[int]
) -> Iterator[Channel]:
    outputs = outputs_of(asset)
    for name, spectrum in sorted(window.acceleration.items()):
        sensor, series = asset.sensors[name], window.series.acceleration.get(name)
        index = outputs.index(Output("acceleration", sensor.elevation_m or 0.0))
        if sensor.heading_deg is None:
            direction = (1.0, 0.0) if sensor.axis == "fore_aft" else (0.0, 1.0)
        elif index in paired:
            continue
        elif math.isnan(facing_deg):  # Its spectrum still shows the mode, but of no known plane.
            direction, series = (1.0, 0.0), None
        else:
            angle = math.radians(sensor.heading_deg - facing_deg)
            direction = -math.cos(angle), -math.sin(angle)
        samples = None if series is None else series[0].astype(np.float64)
        yield Channel(index, False, direction, spectrum, samples)


def _rings_with_gaps(asset: Asset, window: Window) -> Iterator[Channel]:
    """Their major axis is taken for fore-aft."""
    for index, weld in enumerate(asset.turbine.welds):
        if weld.name in window.bending and weld.name not in window.series.bending:
            major, minor = window.bending[weld.name] / weld.mpa_per_nm**2
            yield Channel(index, True, (1.0, 0.0), major, None)
            yield Channel(index, True, (0.0, 1.0), minor, None)
