"""Observations in, windows out."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable
from operator import itemgetter
from typing import Literal

import numpy as np

from windtwin.core.messages import (
    STEPPED_BACK,
    Measured,
    Observation,
    Own,
    Pause,
    Quiet,
    Rejected,
    Scada,
    ScadaSamples,
    SeaState,
    Series,
    Signals,
    Stop,
    Stream,
    Window,
)
from windtwin.core.time import HOUR, WINDOW, window_of
from windtwin.farm.assets import Asset, Farm
from windtwin.twin.damage._coverage import SeenWindows, inside, unbroken_spans
from windtwin.twin.damage._leaps import judge, tell_of_held, trusted_until
from windtwin.twin.damage._scada import add_samples, add_stop, contradicts, scada_of, screen_scada
from windtwin.twin.damage._screening import FaultLog, faults_of
from windtwin.twin.damage._signals import BlockIntake, Fate, finish_spectrum, with_slow_samples
from windtwin.twin.damage.state import DamageState, Draft, RingShare, RingTrack, Track

__all__ = ["step", "tell_of_held"]

#: How far one stream may run ahead before windows close without the others.
_GRACE = HOUR
#: How long a wave row stands for the sea, unless a newer one comes.
_SEA_HOLDS = 3 * HOUR
#: Wave rows kept for a turbine whose own data has not reached them: over a year of hourly ones.
_MOST_SEAS = 10_000

_Kind = Literal["rejected", "value", "duplicate", "too_late"]
_VERDICTS: dict[int, tuple[_Kind, str]] = {
    Fate.STEPPED_BACK: ("rejected", STEPPED_BACK),
    Fate.DUPLICATE: ("duplicate", "the same time came before, and the first value stands"),
    Fate.TOO_LATE: ("too_late", "its gap is sealed: it is older than the farm's lateness"),
    Fate.FAULTY: ("rejected", "a faulty sensor leaves too little of it"),
    Fate.TOO_SLOW: ("rejected", "signals must be sampled at 1 Hz or faster"),
    Fate.TOO_FEW_GAUGES: ("rejected", "fewer than three gauges of a ring have a value"),
}
_START = itemgetter(0)


def step(
    farm: Farm, turbine: str, state: DamageState, observations: Iterable[Observation]
) -> list[Window | Pause | Rejected]:
    """Advances `state` in place."""
    stage = _Step(farm, farm.assets[turbine], state)
    for observation in observations:
        stage.take(observation)
    return stage.outputs


class _Step:
    def __init__(self, farm: Farm, asset: Asset, state: DamageState) -> None:
        self._farm, self._asset, self._state = farm, asset, state
        self.outputs: list[Window | Pause | Rejected] = []
        state.version = 3
        # Windows wait for the sensors that the turbine starts with. One added later is awaited once
        # it has spoken, so that a replay closes the same windows under either farm file.
        if not state.newest:
            state.rings = {ring.weld.name: RingTrack() for ring in asset.rings}
            state.accelerometers = {
                name: Track() for name, s in asset.sensors.items() if s.kind == "acceleration"
            }

    def take(self, observation: Observation) -> None:
        match observation:
            case Scada() | Signals() | ScadaSamples():
                admitted, refused = judge(self._farm, self._state, observation)
                self.outputs += refused
                for data in admitted:
                    self._own(data)
            case SeaState():
                self._sea(observation)
            case Stop():
                self._stop(observation)
            case Quiet():
                self.outputs += tell_of_held(self._state)
                self._reopen(observation.again)
                self._issue_until(self._state.newest + WINDOW)
                self.outputs.append(
                    Pause(turbine=self._asset.id, number=self._next_number(), long=observation.long)
                )
        self._issue_until(self._closed_until())
        self._forget_sealed()

    def _reopen(self, starts: Iterable[int]) -> None:
        for start in starts:
            if start >= self._state.sealed_before and start in self._state.drafts:
                self._touch(start)
            else:
                self._refuse("windows", start, Fate.TOO_LATE)

    def _own(self, data: Own) -> None:
        if data.live:
            self._state.live_until = max(self._state.live_until, data.time)
        match data:
            case Scada():
                self._scada(data)
            case ScadaSamples():
                self._scada_samples(data)
            case Signals():
                self._signals(data)

    def _admit(self, stream: Stream, seen: SeenWindows, time: int) -> bool:
        """Marks a row as seen, or refuses it."""
        if time in seen or time < self._state.sealed_before:
            self._refuse(stream, time, Fate.DUPLICATE if time in seen else Fate.TOO_LATE)
            return False
        seen.add(time)
        return True

    def _scada(self, row: Scada) -> None:
        state = self._state
        if row.time in state.seen_scada and contradicts(row, state.drafts.peek(row.time)):
            # It may well be a corrected row, so it is a duplicate whose values are reported lost.
            self._refuse("scada", row.time, Fate.STEPPED_BACK, kind="value")
        if self._admit("scada", state.seen_scada, row.time):
            state.draft_of(row.time).scada = row
            state.scada_until = max(state.scada_until, row.time + WINDOW)
            self._touch(row.time)

    def _scada_samples(self, rows: ScadaSamples) -> None:
        state, times, seen = self._state, rows.sample_times, self._state.seen_fast_scada
        draft = state.drafts.get(rows.time) or Draft()
        fresh = np.append(True, np.diff(times) > 0) & ~inside(seen.spans, times)
        is_sealed = rows.time < state.sealed_before
        if rows.time in state.seen_scada and (draft.sums is None or is_sealed):
            fresh[:] = False
        winds = rows.values["wind_speed"][None]
        if fresh.any() and is_sealed:
            self._refuse("scada", int(times[0]), Fate.TOO_LATE, int(fresh.sum()))
        elif fresh.any():
            spans = unbroken_spans(times[fresh], rows.period, seen.spans)
            seen.add(spans, rows.period, state.sealed_before)
            state.seen_scada.add(rows.time)
            state.scada_probes.add(times[fresh], winds[:, fresh], rows.period)
            state.drafts[rows.time] = draft
            add_samples(draft, rows, fresh)
            state.scada_until = max(state.scada_until, int(times[-1] + 1.1 * rows.period))
            if draft.scada is not None:
                self._touch(rows.time)
        if repeats := int((~fresh).sum()):
            is_other = state.scada_probes.contradict(times[~fresh], winds[:, ~fresh], rows.period)
            fate = Fate.STEPPED_BACK if is_other else Fate.DUPLICATE
            self._refuse("scada", int(times[0]), fate, repeats)

    def _stop(self, stop: Stop) -> None:
        state = self._state
        if stop.end <= state.sealed_before:
            self._refuse("scada", stop.time, Fate.TOO_LATE)
        elif not add_stop(state.stops, stop.time, stop.end):
            self._refuse("scada", stop.time, Fate.DUPLICATE)
        else:
            first = max(window_of(stop.time), state.sealed_before)
            for start in range(first, min(stop.end, state.newest + WINDOW), WINDOW):
                if start in state.drafts and state.drafts[start].scada:
                    self._touch(start)

    def _sea(self, row: SeaState) -> None:
        state = self._state
        if self._admit("waves", state.seen_waves, row.time):
            insort(state.seas, (row.time, row.hs, row.tp, row.wave_direction), key=_START)
            del state.seas[:-_MOST_SEAS]
            for start in range(row.time, row.time + _SEA_HOLDS, WINDOW):
                if start in state.drafts and (sea := self._sea_at(start)) and sea.time == row.time:
                    self._touch(start)

    def _sea_at(self, start: int) -> SeaState | None:
        index = bisect_right(self._state.seas, start, key=_START)
        if not index or self._state.seas[index - 1][0] <= start - _SEA_HOLDS:
            return None
        time, hs, tp, direction = self._state.seas[index - 1]
        return SeaState(turbine=self._asset.id, time=time, hs=hs, tp=tp, wave_direction=direction)

    def _signals(self, block: Signals) -> None:
        intake = BlockIntake(
            self._asset.at(block.time), self._farm.headings_deg, self._state, block
        )
        values = intake.run()
        self.outputs += intake.screen.log.rejections
        rows = values.min(axis=0)
        if rows.min() == Fate.USED or intake.screen.has_news:
            self._state.draft_of(block.time)
            self._touch(block.time)
        if values.max() == Fate.USED:
            return
        for fate, (kind, _) in _VERDICTS.items():
            time = int(block.sample_times[0])
            if count := int(np.count_nonzero(rows == fate)):
                self._refuse("signals", time, fate, count)
            lost = kind == "rejected" and fate != Fate.FAULTY  # The screen has told of those.
            if lost and (count := int(np.count_nonzero((values == fate) & (rows < fate)))):
                self._refuse("signals", time, fate, count, "value")

    def _refuse(
        self, stream: str, time: int, fate: int, count: int = 1, kind: _Kind | None = None
    ) -> None:
        usual, reason = _VERDICTS[fate]
        self.outputs.append(
            Rejected(
                kind=kind or usual,
                stream=stream,
                reason=reason,
                count=count,
                turbine=self._asset.id,
                time=time,
            )
        )

    def _touch(self, start: int) -> None:
        state = self._state
        if start > state.newest:
            state.newest, state.next_newest = start, state.newest
        elif state.next_newest is not None and state.next_newest < start < state.newest:
            state.next_newest = start
        trusted = min(start, trusted_until(self._farm, state))
        state.sealed_before = max(state.sealed_before, window_of(trusted - self._farm.lateness))
        if start not in state.changed:
            insort(state.changed, start)

    def _closed_until(self) -> int:
        state = self._state
        passed = [state.scada_until, *map(_passed, state.tracks)]
        return max(min(passed), max(passed) - _GRACE)

    def _issue_until(self, end: int) -> None:
        changed = self._state.changed
        while changed and changed[0] + WINDOW <= end:
            self._screen_scada(changed[0])
            self.outputs.append(self._window(changed.pop(0)))

    def _screen_scada(self, start: int) -> None:
        """It may find that earlier windows were wrong too, which are then issued again."""
        state, row = self._state, self._state.drafts[start].scada
        if row is not None and start >= state.screened_until:
            log = FaultLog(self._asset, state)
            for wrong in screen_scada(self._asset, state, row, log):
                self._touch(wrong)
            self.outputs += log.rejections

    def _window(self, start: int) -> Window:
        state, draft = self._state, self._state.drafts[start]
        for name, track in (*state.rings.items(), *state.accelerometers.items()):
            if track.window == start:
                finish_spectrum(state, name, track)
        shares = dict(draft.rings)
        for ring in self._asset.at(start).rings:
            if (name := ring.weld.name) in shares and (held := state.rings[name]).window == start:
                shares[name] = with_slow_samples(shares[name], ring, held, self._farm.headings_deg)
        window = Window(
            turbine=self._asset.id,
            number=self._next_number(),
            start=start,
            revision=draft.revision,
            scada=scada_of(self._asset, state, start),
            sea=self._sea_at(start),
            measured={weld: _measured(share) for weld, share in shares.items()},
            acceleration=draft.acceleration,
            bending=draft.bending,
            series=draft.series,
            measured_total={w: t.count.total for w, t in state.rings.items() if t.count.residues},
            sealed_before=min(state.sealed_before, start),
            pulses={name: pulse for name, (pulse, _) in state.pulses.items()},
            flaws=faults_of(self._asset, state),
            live=state.newest <= state.live_until,
        )
        draft.revision, draft.acceleration, draft.bending = draft.revision + 1, {}, {}
        draft.series = Series()
        return window

    def _next_number(self) -> int:
        self._state.issued += 1
        return self._state.issued

    def _forget_sealed(self) -> None:
        state = self._state
        oldest = (
            min(state.sealed_before, state.changed[0]) if state.changed else state.sealed_before
        )
        if state.seas:
            del state.seas[: bisect_left(state.seas, oldest - _SEA_HOLDS, key=_START)]
        if state.stops:
            del state.stops[: bisect_left(state.stops, oldest, key=itemgetter(1))]
        state.drafts.drop(oldest)


def _passed(track: Track) -> int:
    """The time that a sensor's samples have reached, with half a step for jitter."""
    if not len(track.seen.spans):
        return 0
    return int(track.seen.spans.item(-1) + 1.5 * track.step)


def _measured(share: RingShare) -> Measured:
    power, highest, lowest, mean = share.summary.astype(np.float64)
    return Measured(
        seconds=share.seconds,
        damage=share.damage,
        sum_range_power=power,
        max_mpa=highest - mean,
        min_mpa=lowest - mean,
        missed=share.missed,
        undersampled_s=share.seconds * (share.undersampled / share.samples),
    )
