"""What a window's signals leave for the history, and the same read back in a reassessment."""

from dataclasses import replace

import numpy as np

from windtwin.assimilation._modal_features import Line, ModalFeatures, Mode, mode_of
from windtwin.assimilation._virtual_sensing import Sensed
from windtwin.core.arrays import Floats, Ints
from windtwin.core.evidence import FirstMode, KeptCycles, Readings
from windtwin.core.messages import Series, Window
from windtwin.core.time import DAY, WINDOW, WINDOW_S
from windtwin.farm.assets import Asset
from windtwin.farm.instruments import gauges_in_use, moment_of, origin_of, setting_key
from windtwin.fatigue._records import (
    HIGHEST,
    LOWEST,
    MEAN,
    POWERS,
    RANGE_POWER,
    SUMS,
    CycleRecord,
    Origin,
    Source,
    kept,
)
from windtwin.fatigue._streaming import Closed, miner_sums
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._structure import Parameters
from windtwin.twin.assimilation.state import AssimilationState, SensedRecord

#: A ring's weld, and the level of its spectrum that follows the thrust.
Thrust = tuple[int, float]
_OPEN_A_WELD, _REACH = 3, 2 * WINDOW


def without_excluded(asset: Asset, window: Window) -> Window:
    """Its signals come even so, since the history keeps them."""
    if not (excluded := asset.exclusions.at(window.start)):
        return window
    out = {ring.weld.name for ring in asset.rings if not gauges_in_use(ring, excluded)}

    def left(
        signals: dict[str, Floats], gone: frozenset[str | None] | set[str]
    ) -> dict[str, Floats]:
        return {name: values for name, values in signals.items() if name not in gone}

    series = Series(left(window.series.acceleration, excluded), left(window.series.bending, out))
    spectra = {
        "acceleration": left(window.acceleration, excluded),
        "bending": left(window.bending, out),
    }
    return window.model_copy(update={**spectra, "series": series})


def readings_of(
    asset: Asset, window: Window, found: ModalFeatures | None, thrust: Thrust | None
) -> Readings:
    peaks = [(n, float(np.abs(each).max())) for n, each in window.series.acceleration.items()]
    found, slow = found or ModalFeatures(None, None), None
    if thrust:
        ring = next(r for r in asset.rings if r.weld == asset.turbine.welds[thrust[0]])
        slow = ring.weld.elevation_m, thrust[1], moment_of(asset, ring, window.start)
    return Readings(
        setting_key(asset, window.start),
        _as_kept(found.mode),
        (found.line.strength, found.line.background) if found.line else None,
        slow,
        max(peaks, key=lambda peak: peak[1], default=None),
        _as_kept(found.ring_mode),
    )


def _as_kept(mode: Mode | None) -> FirstMode | None:
    if mode is None:
        return None
    return FirstMode(mode.peak.frequency_hz, mode.peak.on_harmonic, mode.plane, mode.damping)


def recalled_readings(
    asset: Asset, start: int, readings: Readings, conditions: Conditions, parameters: Parameters
) -> tuple[ModalFeatures, Thrust | None]:
    """Both the line and the thrust are variances, which a ring's gain scales by its square."""
    thrust, line = None, readings.line
    if readings.thrust:
        elevation_m, level, moment = readings.thrust
        rings = [r for r in asset.rings if abs(r.weld.elevation_m - elevation_m) < 1e-3]
        if rings and gauges_in_use(rings[0], asset.exclusions.at(start)):
            square = (moment_of(asset, rings[0], start) / moment) ** 2
            thrust = asset.turbine.welds.index(rings[0].weld), square * level
            line = line and (square * line[0], square * line[1])
    mode = mode_of(asset, readings.mode, conditions, parameters) if readings.mode else None
    return ModalFeatures(mode, Line(*line) if line and mode else None), thrust


def recalled_sensing(asset: Asset, window: Window) -> Sensed | None:
    if window.recalled is None or not (known := window.recalled.sensed):
        return None
    welds, first = asset.turbine.welds, next(iter(known.values()))
    damage, extremes, power = (
        np.full((len(welds), *like.shape), np.nan)
        for like in (first.damage, first.extremes_mpa, first.range_power)
    )
    for index, weld in enumerate(welds):
        if own := known.get(weld.name):
            damage[index], extremes[index] = own.damage, own.extremes_mpa
            power[index] = own.range_power
        elif share := window.measured.get(weld.name):
            extremes[index] = np.column_stack([share.min_mpa, share.max_mpa])
    return Sensed(damage, extremes, first.by_gauges, power, joined=first.joined)


def record_sensed(
    asset: Asset, state: AssimilationState, window: Window, sensed: Sensed, mean_mpa: Floats | None
) -> None:
    """Of the welds that their own gauges have not seen throughout. Without SCADA the mean is 0."""
    if sensed.cycles is None:
        return
    (counted, side), start = sensed.cycles, window.start
    excluded = asset.exclusions.at(start)
    rings = [ring for ring in asset.rings if ring.weld.name in window.series.bending]
    sensors = [g for r in rings for g in gauges_in_use(r, excluded)] + [*window.series.acceleration]
    source: Source = "gauges" if sensed.by_gauges else "accelerometers"
    for index, weld in enumerate(asset.turbine.welds):
        share = window.measured.get(weld.name)
        if weld.blade or (share and share.seconds == WINDOW_S):
            continue
        mean = np.zeros(len(side)) if mean_mpa is None else mean_mpa[index]
        cycles = _round_the_wall(*counted[index], side, mean)
        origin = origin_of(asset, weld, source, sensors, start, state.edition)
        record = _record_for(state, origin, window, len(side))
        record.matrix, row = record.matrix and record.matrix.plus(cycles), record.row_of(start)
        record.sums[row, SUMS] = miner_sums(cycles, POWERS).T
        rest = sensed.range_power[index], *sensed.extremes_mpa[index].T, mean
        record.sums[row, [RANGE_POWER, LOWEST, HIGHEST, MEAN]] = rest
        record.tallies[row] = WINDOW_S - (share.seconds if share else 0.0), 1, 0


def _round_the_wall(closed: Closed, closing: Closed, side: Ints, mean_mpa: Floats) -> Closed:
    """Without the widest cycle, for which the window's extremes stand."""
    axes, ranges, means = [], [], []
    for axis in range(len(closed.ends)):
        parts = [
            np.array(each[:2])[:, each.ends[axis - 1] if axis else 0 : each.ends[axis]]
            for each in (closed, closing)
        ]
        both = np.concatenate(parts, axis=1)
        axes.append(np.delete(both, both[0].argmax(), axis=1) if both.size else both)
    for heading, axis in enumerate(side.tolist()):
        ranges.append(axes[axis][0])
        means.append(mean_mpa[heading] + axes[axis][1] * (-1 if 2 * heading >= len(side) else 1))
    return Closed(np.concatenate(ranges), np.concatenate(means), np.cumsum(list(map(len, ranges))))


def _record_for(state: AssimilationState, origin: Origin, window: Window, size: int) -> CycleRecord:
    start = window.start
    own = [each for each in state.records if each.record.origin.weld == origin.weld]
    found = next((each for each in own if _takes(each.record, origin, start)), None)
    gone = found or (own[0] if len(own) >= _OPEN_A_WELD else None)
    state.records = [each for each in state.records if each is not gone]
    if gone and not found and gone.changed:
        state.cycles.append(kept(gone.record))
    # A window may be sensed again, and its revision then tells the records apart.
    record = found.record if found else CycleRecord.empty(origin, start + window.revision, size)
    record.origin.sensors |= origin.sensors
    state.records.append(SensedRecord(record))
    return record


def _takes(record: CycleRecord, origin: Origin, start: int) -> bool:
    """Sensors may come and go, and a record rests on all that it has had."""
    had = record.origin
    alike = all(had.sensors.get(name, each) == each for name, each in origin.sensors.items())
    follows = record.starts[-1] < start <= record.starts[-1] + _REACH
    same_day = start // DAY == record.start // DAY
    return bool(follows) and same_day and alike and replace(origin, sensors=had.sensors) == had


def take_sensed(state: AssimilationState, passed: int, every: bool) -> tuple[KeptCycles, ...]:
    """The records that have ended by the window at `passed`, or `every` one, for the history."""
    found, state.cycles, still_open = state.cycles, [], []
    for each in state.records:
        has_ended = passed > each.record.starts[-1] + _REACH
        still_open += [each] * (each.changed or not has_ended)
        if each.changed and (every or has_ended):
            found.append(kept(each.record))
            each.changed = False
    state.records = still_open
    return tuple(found)
