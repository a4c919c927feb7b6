"""One block of samples into a turbine's counts and spectra."""

from enum import IntEnum

import numpy as np

from windtwin._arrays import Floats, Ints, Mask
from windtwin._farm.farm import Asset, Ring
from windtwin._messages import Signals
from windtwin._time import SECOND, WINDOW_S
from windtwin.assimilation._spectra import cross_spectra, deposit, principal_spectra, whole_series
from windtwin.fatigue import Cycles
from windtwin.fatigue._rainflow import DEL_SLOPE, power_sum
from windtwin.fatigue._ring import fit_ring, plane_section
from windtwin.fatigue._scales import NOMINAL, scaled_curves
from windtwin_services.damage.counting import MOST_OPEN_GAPS, count_headings, residue_table
from windtwin_services.damage.coverage import (
    gaps_to_keep,
    inside,
    join_spans,
    unbroken_spans,
)
from windtwin_services.damage.screening import Screen
from windtwin_services.damage.state import DamageState, Draft, RingShare, RingTrack, Track

#: Slower samples miss the tower's own cycles, and would pass for a measurement of little damage.
_SLOWEST_STEP = 1.05 * SECOND
#: A block shorter than this says too little of its rate to overrule the last one's.
_SAMPLES_FOR_A_RATE = 8


class Fate(IntEnum):
    """What became of a value. A row has the best fate of its values."""

    USED = 0
    DUPLICATE = 1
    TOO_LATE = 2
    TOO_SLOW = 3
    FAULTY = 4
    TOO_FEW_GAUGES = 5
    #: A temperature, which serves only the gauges.
    AUXILIARY = 6
    ABSENT = 7


class BlockIntake:
    def __init__(
        self, asset: Asset, headings_deg: Floats, state: DamageState, block: Signals
    ) -> None:
        self._asset, self._headings, self._state = asset, headings_deg, state
        self._block, self._sealed_before = block, state.sealed_before
        self._times, self._stamp_of_row = np.unique(block.sample_times, return_inverse=True)
        #: Each channel's fate in each of the block's rows.
        self._fates: dict[str, Ints] = {}
        self.screen = Screen(asset, state, block)

    def run(self) -> dict[str, Ints]:
        for ring in self._asset.rings:
            if any(gauge in self._block.channels for gauge in ring.gauges):
                self._ring(ring, self._state.rings.setdefault(ring.weld.name, RingTrack()))
        for name, sensor in self._asset.sensors.items():
            if sensor.kind == "acceleration" and name in self._block.channels:
                self._accelerometer(name, self._state.accelerometers.setdefault(name, Track()))
            elif sensor.kind == "temperature":
                self._record(name, np.full(len(self._times), Fate.AUXILIARY))
        return self._fates

    def _first_rows(self, name: str) -> Ints:
        """The rows that hold a channel's first value for each stamp."""
        rows = np.flatnonzero(np.isfinite(self._block.channels.get(name, ())))
        if len(self._times) == len(self._stamp_of_row):
            return rows
        return rows[np.unique(self._stamp_of_row[rows], return_index=True)[1]]

    def _values(self, name: str) -> Floats:
        values, rows = np.full(len(self._times), np.nan), self._first_rows(name)
        if rows.size:
            values[self._stamp_of_row[rows]] = self._block.channels[name][rows]
        return values

    def _record(self, name: str, fates: Ints) -> None:
        if name in self._block.channels:
            by_row = np.where(np.isfinite(self._block.channels[name]), Fate.DUPLICATE, Fate.ABSENT)
            rows = self._first_rows(name)
            by_row[rows] = fates[self._stamp_of_row[rows]]
            self._fates[name] = by_row

    def _judge(self, track: Track, valid: Mask, otherwise: Fate) -> tuple[Ints, int]:
        """The fate of each stamp, and the time between samples."""
        steps = np.diff(self._times[valid])
        step = track.step
        if len(steps) >= (_SAMPLES_FOR_A_RATE if step else 1):
            step = int(np.quantile(steps, 0.5, method="lower"))
        fresh = Fate.TOO_LATE if self._block.time < self._sealed_before else Fate.USED
        fates = np.where(inside(track.seen.spans, self._times), Fate.DUPLICATE, fresh)
        if step > _SLOWEST_STEP:
            fates[fates != Fate.DUPLICATE] = Fate.TOO_SLOW
        return np.where(valid, fates, otherwise), step

    def _accelerometer(self, name: str, track: Track) -> None:
        values = self._values(name)
        fates, step = self._judge(track, np.isfinite(values), Fate.ABSENT)
        if (fresh := np.flatnonzero(fates == Fate.USED)).size:
            times = self._times[fresh]
            values = self.screen.accelerometer(name, track, times, values[fresh], step)
            good = np.isfinite(values)
            fates[fresh[~good]] = Fate.FAULTY
            if good.any():
                self._take(name, track, times[good], values[None, good], step)
            self._pass_over(track, times[~good], step)
        self._record(name, fates)

    def _ring(self, ring: Ring, track: RingTrack) -> None:
        logged = np.array([self._values(gauge) for gauge in ring.gauges])
        reading = np.isfinite(logged)
        fates, step = self._judge(track, reading.sum(axis=0) >= 3, Fate.TOO_FEW_GAUGES)
        fates[(fates == Fate.USED) & inside(track.count.spans, self._times)] = Fate.TOO_LATE
        new = reading.any(axis=0) & np.isin(fates, (Fate.USED, Fate.TOO_FEW_GAUGES))
        new &= ~inside(track.seen.spans, self._times) & (self._block.time >= self._sealed_before)
        self.screen.dropouts(ring, track, self._times[new], reading[:, new])
        faulty = np.zeros_like(reading)
        if (fresh := np.flatnonzero(fates == Fate.USED)).size:
            times = self._times[fresh]
            strain = self.screen.ring(ring, track, times, logged[:, fresh], step)
            faulty[:, fresh] = np.isnan(strain)
            fitted = self._fit(ring, track, times, strain, step)
            fates[fresh[~fitted]] = Fate.TOO_FEW_GAUGES
            self._pass_over(track, times[~fitted & (faulty & reading)[:, fresh].any(axis=0)], step)
        for gauge, left_out in zip(ring.gauges, faulty, strict=True):
            self._record(gauge, np.where(left_out, Fate.FAULTY, fates))

    def _fit(self, ring: Ring, track: RingTrack, times: Ints, strain: Floats, step: int) -> Mask:
        """Counts the samples that have enough gauges, and says which those are."""
        keys = self.screen.keys(ring)
        zeros = np.array([track.zeros.get(key, np.nan) for key in keys])
        fit = fit_ring(ring.design, strain, zeros, track.level)
        if (fitted := np.isfinite(fit.terms[0])).any():
            learned = zip(keys, fit.zeros.tolist(), strict=True)
            track.zeros |= {key: zero for key, zero in learned if np.isfinite(zero)}
            terms = fit.terms[:, fitted]
            track.level = terms[:, -1].copy()
            self._count(ring, track, times[fitted], terms * ring.mpa_per_microstrain, step)
        return fitted

    def _pass_over(self, track: Track, times: Ints, step: int) -> None:
        """Faulty samples count as seen. If they came again, nothing around them would tell."""
        if len(times):
            track.step = step
            spans = unbroken_spans(times, step, track.seen.spans)
            track.seen.add(spans, step, self._sealed_before)

    def _take(self, name: str, track: Track, times: Ints, values: Floats, step: int) -> Ints:
        """Mark samples as seen and add them to the window's spectrum. Returns their spans."""
        start = self._block.time
        self._state.drafts.setdefault(start, Draft())
        if track.window != start:
            finish_spectrum(self._state, name, track)
            track.window, track.grid = start, None
        spans = unbroken_spans(times, step, track.seen.spans)
        track.seen.add(spans, step, self._sealed_before)
        grid = deposit(times - start, values)
        track.grid = grid if track.grid is None else track.grid + grid
        track.step, track.grid_changed = step, True
        if _is_whole(track.grid[0].sum() * step / SECOND, step):
            finish_spectrum(self._state, name, track)
            track.grid = None
        return spans

    def _count(self, ring: Ring, track: RingTrack, times: Ints, terms: Floats, step: int) -> None:
        follows = track.window == self._block.time and track.tail_end < times[0]
        spans = self._take(ring.weld.name, track, times, terms[1:], step)
        seconds = float((spans[:, 1] - spans[:, 0] + step).sum()) / SECOND
        # Gaps that could not stay open anyway are not worth counting apart.
        between = np.diff(np.searchsorted(track.count.spans[:, 0], spans[:, 0])) > 0
        spans = join_spans(spans, between | gaps_to_keep(spans, ~between, MOST_OPEN_GAPS))

        stress = plane_section(self._headings) @ terms
        parts = np.split(stress, np.searchsorted(times, spans[1:, 0]), axis=1)
        pieces = [count_headings(part) for part in parts]
        curves = scaled_curves(ring.weld.curve)
        rise = track.count.add(spans, pieces, curves, step=step, sealed_before=self._sealed_before)

        power, track.tail = _range_power(track.tail if follows else None, pieces)
        track.tail_end = int(times[-1])
        summary = np.array([power, stress.max(axis=1), stress.min(axis=1), stress.mean(axis=1)])
        shares = self._state.drafts[self._block.time].rings
        share = _plus(
            shares.get(ring.weld.name), RingShare(seconds, len(times), rise[:, NOMINAL], summary)
        )
        share.seconds = float(WINDOW_S) if _is_whole(share.seconds, step) else share.seconds
        shares[ring.weld.name] = share


def finish_spectrum(state: DamageState, name: str, track: Track) -> None:
    """Put the spectrum of the samples so far into the track's window."""
    draft = state.drafts.get(track.window)
    if track.grid is None or not track.grid_changed or draft is None:
        return
    track.grid_changed = False
    if (cross := cross_spectra(track.grid, track.step)) is None:
        return
    if isinstance(track, RingTrack):
        draft.bending[name], kept = principal_spectra(cross), draft.series.bending
    else:
        draft.acceleration[name], kept = cross[0, 0], draft.series.acceleration
    if (series := whole_series(track.grid, track.step)) is not None:
        kept[name] = series


def _is_whole(seconds: float, step: int) -> bool:
    """Stamps rounded to the microsecond leave a whole window a little short."""
    return seconds > WINDOW_S - max(step / SECOND / 2, 0.06)


def _range_power(tail: Floats | None, pieces: list[list[Cycles]]) -> tuple[Floats, Floats]:
    """The rise in a window's sum of n x range^4 when `pieces` follow `tail`, and the new tail."""
    earlier = [] if tail is None else [tail]
    joined = count_headings(np.hstack([*earlier, *map(residue_table, pieces)]))
    rise = np.array([count.sum_range_power(DEL_SLOPE) for count in joined])
    rise += np.sum([[power_sum(c.closed, DEL_SLOPE) for c in piece] for piece in pieces], axis=0)
    if tail is not None:
        rise -= [count.sum_range_power(DEL_SLOPE) for count in count_headings(tail)]
    return rise, residue_table(joined)


def _plus(old: RingShare | None, new: RingShare) -> RingShare:
    if old is not None:
        samples = old.samples + new.samples
        (power, highest, lowest, mean), theirs = old.summary, new.summary
        summary = [
            power + theirs[0],
            np.maximum(highest, theirs[1]),
            np.minimum(lowest, theirs[2]),
            (mean * old.samples + theirs[3] * new.samples) / samples,
        ]
        new = RingShare(
            old.seconds + new.seconds, samples, old.damage + new.damage, np.array(summary)
        )
    # A week of these is the largest part of the state, and none of them feeds the damage.
    return RingShare(new.seconds, new.samples, new.damage.copy(), new.summary.astype(np.float32))
