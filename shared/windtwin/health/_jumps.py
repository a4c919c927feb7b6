"""Sudden changes that a ring's other gauges do not bear out: spikes, and new zeros."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.time import SECOND
from windtwin.health._agreement import Tolerance, checks_of

#: What comes back sooner is a spike.
_SPIKE, _SPIKE_STEPS = 2 * SECOND, 5
#: One gauge is singled out if any other needs a load that changed this many times as much.
_DECISIVE = 2.5
#: A block with more new zeros than this has none that can be trusted.
MOST_STEPS = 8


@dataclass(frozen=True, eq=False)
class Shift:
    #: The first sample after it.
    index: int
    #: By gauge.
    sizes: Floats
    singled_out: bool
    #: Whether it is one of the steps that were known before.
    known: bool = False


@dataclass(eq=False)
class Jumps:
    """Mends `strain` in place. Its columns before `start` are the last good ones so far."""

    tolerance: Tolerance
    times: Ints
    strain: Floats
    start: int
    step: int
    known: Sequence[tuple[Floats, bool]]
    #: The gauges' usual level, if that is known.
    usual: Floats | None
    #: Whether all of this block's steps may have been met before, from the other side.
    revisited: bool
    #: Since when the newest samples have been left out, for want of what follows them.
    doubt_since: int | None
    shifts: list[Shift] = field(default_factory=list)

    def mend(self) -> None:
        self._reach, doubt = max(_SPIKE, _SPIKE_STEPS * self.step), self.doubt_since
        self._doubted, self.doubt_since = doubt, None
        for index in self._suspects():
            if len(self.shifts) <= MOST_STEPS:
                self._inspect(index)

    def _suspects(self) -> list[int]:
        """Each sample is held against the last one of each of its gauges."""
        reading, count = np.isfinite(self.strain), len(self.times)
        last = np.maximum.accumulate(np.where(reading, np.arange(count), -1), axis=1)[:, :-1]
        later = np.broadcast_to(np.arange(1, count), last.shape)
        wanted = reading[:, 1:] & (last >= 0) & (later >= self.start)
        earlier, later = np.divmod(np.unique((last * count + later)[wanted]), count)
        changes = self.strain[:, later] - self.strain[:, earlier]
        off = self.tolerance.exceeded(changes, self.times[later] - self.times[earlier])
        return np.unique(later[off]).tolist()

    def _inspect(self, index: int) -> None:
        for before, gauges in self._predecessors(index):
            change, apart = self._change(before, index), self._apart(before, index)
            if self.tolerance.passes(change, apart):
                continue
            ahead = np.arange(index, self._within(self.times[index] + self._reach))
            changes = self.strain[:, ahead] - self.strain[:, before, None]
            back = np.isfinite(changes[np.isfinite(change)]).all(axis=0)
            back &= ~self.tolerance.exceeded(changes, self.times[ahead] - self.times[before])
            since = self.times[index] if self._doubted is None else self._doubted
            if back.any():
                # Over a gap the level may have crept to the limit. A spike comes back with a jump.
                pair = index, int(ahead[back.argmax()])
                crept = self.tolerance.passes(self._change(*pair), self._apart(*pair))
                if not (crept and apart > self._reach):
                    self._drop(before, ahead[: back.argmax()], gauges)
            elif (lead := self._lead_in(index)) is not None:
                self._drop(index, lead, np.ones_like(gauges))
                self._inspect(index)
                return
            elif self.times[-1] - since < self._reach:
                self._drop(before, ahead, gauges)
                self.doubt_since = int(since)
            elif not self.tolerance.passes(change, apart, lasting=True):
                self._shift(before, index, gauges)

    def _predecessors(self, index: int) -> list[tuple[int, Mask]]:
        """Nearest first, each with the gauges that last read there."""
        last = np.full(len(self.strain), -1)
        for gauge in np.flatnonzero(np.isfinite(self.strain[:, index])):
            if index and np.isfinite(self.strain[gauge, index - 1]):
                last[gauge] = index - 1
            else:
                last[gauge] = np.flatnonzero(np.isfinite(self.strain[gauge, :index])).max(
                    initial=-1
                )
        befores = sorted(set(last.tolist()) - {-1}, reverse=True)
        return [(before, last == before) for before in befores]

    def _change(self, before: int, after: int) -> Floats:
        return self.strain[:, after] - self.strain[:, before]

    def _apart(self, before: int, after: int) -> int:
        return abs(int(self.times[after] - self.times[before]))

    def _within(self, time: int) -> int:
        return max(int(np.searchsorted(self.times, time, "right")), self.start)

    def _lead_in(self, index: int) -> Ints | None:
        """The few whole samples between a gap and this one. Nothing vouches for them."""
        lead = np.arange(self._within(self.times[index] - self._reach), index)
        lead = lead[
            np.isfinite(self.strain[np.isfinite(self.strain[:, index])][:, lead]).all(axis=0)
        ]
        if len(lead) and (lead[0] == 0 or self._apart(lead[0] - 1, lead[0]) > self._reach):
            return lead
        return None

    def _drop(self, good: int, samples: Ints, suspects: Mask) -> None:
        for index in samples.tolist():
            change, apart = self._change(good, index), self._apart(good, index)
            ranked = self._explanations(change, apart, suspects, change, np.eye(2))
            if not self.tolerance.passes(change, apart) or index == samples[0]:
                self.strain[ranked[0][1] if _is_clear(ranked) else slice(None), index] = np.nan
        self.strain[:, samples[np.isfinite(self.strain[:, samples]).sum(axis=0) < 3]] = np.nan

    def _explanations(
        self, change: Floats, apart: int, suspects: Mask, load: Floats, metric: Floats
    ) -> list[tuple[float, int, float]]:
        """For each gauge that alone can be at fault, how far the `load` would have moved, the gauge
        and its error. The likeliest is first."""
        checks = checks_of(self.tolerance.design, np.isfinite(change))
        found, fault = [], checks.unbent @ np.nan_to_num(change)
        for gauge in np.flatnonzero(suspects & (checks.unbent.diagonal() > 1e-3)).tolist():
            error = np.eye(len(change))[gauge] * fault[gauge] / checks.unbent[gauge, gauge]
            if suspects.sum() == 1 or self.tolerance.passes(change - error, apart):
                bending = checks.bending @ np.nan_to_num(load - error)
                found.append((float(np.sqrt(bending @ metric @ bending)), gauge, error[gauge]))
        return sorted(found)

    def _shift(self, before: int, index: int, suspects: Mask) -> None:
        shift = self._explain(before, index, suspects)
        self.strain[:, index:] -= shift.sizes[:, None]
        self.shifts.append(shift)

    def _explain(self, before: int, index: int, suspects: Mask) -> Shift:
        change, apart = self._change(before, index), self._apart(before, index)
        across_gap = apart > self._reach
        for sizes, singled_out in self.known if across_gap or self.revisited else ():
            for signed in (sizes, -sizes):
                if self.tolerance.passes(change - signed, apart):
                    return Shift(index, signed, singled_out, known=True)
        load, metric = self._settled(index, change) if across_gap else (change, np.eye(2))
        if not (ranked := self._explanations(change, apart, suspects, load, metric)):
            sizes = np.nan_to_num(change)
            if (vouching := np.isfinite(change) & ~suspects).any():
                rows = self.tolerance.design[:, 1:]  # The others have followed the load meanwhile.
                sizes -= rows @ np.linalg.pinv(rows[vouching]) @ change[vouching]
            return Shift(index, sizes * suspects, singled_out=False)
        gauge = ranked[0][1]
        return Shift(index, self._sized(before, index, gauge, ranked[0][2]), _is_clear(ranked))

    def _settled(self, index: int, change: Floats) -> tuple[Floats, Floats]:
        """Across a gap the mean load moves less than the load of an instant, and mostly along the
        axis of the motion. This gives its change, and a metric that knows that axis."""
        gauges = np.isfinite(change)
        after = self.strain[:, index:][:, np.isfinite(self.strain[gauges, index:]).all(axis=0)]
        bending = checks_of(self.tolerance.design, gauges).bending @ np.nan_to_num(after)
        spread = np.cov(bending, ddof=0) + 1e-9 * np.eye(2)
        metric = np.linalg.inv(spread / np.trace(spread) + 0.1 * np.eye(2))
        if self.usual is None or not np.isfinite(self.usual[gauges]).all():
            return change, metric
        return np.median(after, axis=1) - self.usual, metric

    def _sized(self, before: int, index: int, gauge: int, rough: float) -> Floats:
        """From a few seconds on either side, so that the noise of two samples does not stay."""
        gauges = np.isfinite(self._change(before, index))
        checks, sizes = checks_of(self.tolerance.design, gauges), np.zeros(len(gauges))
        first = min(self._within(self.times[before] - self._reach), before)
        sides = (
            self.strain[:, first : before + 1],
            self.strain[:, index : self._within(self.times[index] + self._reach)],
        )
        faults = (
            checks.lasting[gauge] @ np.nan_to_num(side[:, np.isfinite(side[gauges]).all(axis=0)])
            for side in sides
        )
        earlier, later = map(np.median, faults)
        weight = checks.lasting[gauge, gauge]
        sizes[gauge] = (later - earlier) / weight if weight > 0.05 else rough
        return sizes


def _is_clear(ranked: list[tuple[float, int, float]]) -> bool:
    return len(ranked) == 1 or (len(ranked) > 1 and ranked[1][0] > _DECISIVE * ranked[0][0])
