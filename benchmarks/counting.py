"""Rainflow counting with damage, of a whole signal and of one that comes in blocks."""

import math
from functools import partial

import numpy as np
from scipy.signal import lfilter

from benchmarks.comparison import Row, in_turn
from windtwin.fatigue import count_cycles, sn_curve
from windtwin.fatigue._streaming import RunningCount

SAMPLES = 10_000_000
#: For each size of block, the samples counted. pylife takes a minute over 1e7 in the smallest.
BLOCKS = {50: 500_000, 500: 2_000_000, 30_000: SAMPLES}
CURVE = sn_curve("dnv-2016/D/air")
BINS = 100
#: Of each peer's damage. typhoon counts in single precision, and rfcnt in bins.
TOLERANCE = {"pylife": 1e-9, "typhoon": 1e-5, "rfcnt": 0.05}


def tower_like_signal(samples, seed=1):
    """A 0.3 Hz mode and slow wind at 50 Hz, with 2 % sensor noise."""
    rng = np.random.default_rng(seed)
    angle, radius = 2 * np.pi * 0.3 / 50, 0.9992
    mode = lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], rng.normal(size=samples))
    wind = lfilter([1], [1, -1.996, 0.998**2], rng.normal(size=samples))
    stress = 5 * mode / mode.std() + 12 * wind / wind.std()
    return stress + rng.normal(scale=0.02 * stress.std(), size=samples)


def ours(blocks):
    count = RunningCount(CURVE)
    for block in blocks:
        count.add(block)
    return count.damage


def with_pylife(blocks):
    from pylife.stress.rainflow import AbstractRecorder, FourPointDetector

    class Damage(AbstractRecorder):
        """pylife's own recorders copy all that they hold at each block."""

        total = 0.0

        def record_values(self, values_from, values_to):
            # Our compiled Miner's sum serves the peer too, so that only the counters differ.
            self.total += CURVE.damage(np.abs(values_to - values_from))

        def report_chunk(self, chunk_size):
            pass

    detector = FourPointDetector(recorder=Damage())
    for block in blocks:
        detector.process(block)
    return detector.recorder.total + _of_residue(detector.residuals)


def with_rfcnt(blocks, lowest, highest):
    """It is told the signal's extremes beforehand, which its bins need."""
    import rfcnt

    width, knee = (highest - lowest) / (BINS - 1), (CURVE.log_a1 - 7) / CURVE.m1
    curve = {"sx": 10**knee / 2, "nx": CURVE.knee_cycles, "k": CURVE.m1, "k2": CURVE.m2}
    counter = rfcnt.RFC(width, class_count=BINS, class_offset=lowest - width / 2, wl=curve)
    for block in blocks:
        counter.feed(block)
    return counter.damage_as(rfcnt.ResidualMethod.HALFCYCLES)


def with_typhoon(blocks):
    """Returns the means to its damage, so that its slow export of cycles is not timed."""
    import typhoon

    counter = typhoon.RainflowContext(bin_size=0.0, threshold=0.0)
    for block in blocks:
        counter.process(block)

    def damage():
        cycles = counter.to_counter()
        ranges = np.repeat(np.abs(np.diff(list(cycles))), list(map(int, cycles.values())))
        return CURVE.damage(ranges) + _of_residue(counter.get_last_peaks())

    return damage


def _of_residue(points):
    return CURVE.damage(np.abs(np.diff(points))) / 2


def whole():
    signal = tower_like_signal(SAMPLES)
    sides = {
        "ours": lambda: count_cycles(signal).damage(CURVE),
        "pylife": lambda: with_pylife([signal]),
    }
    yield _row("Rainflow with damage, 1e7 samples", 5, *in_turn(sides, rounds=9))


def in_blocks():
    signal = tower_like_signal(SAMPLES)
    for size, samples in BLOCKS.items():
        part = signal[:samples]
        blocks = np.split(part, range(size, samples, size))
        sides = {
            "ours": partial(ours, blocks),
            "pylife": partial(with_pylife, blocks),
            "rfcnt": partial(with_rfcnt, blocks, part.min(), part.max()),
            "typhoon": partial(with_typhoon, [block.astype(np.float32) for block in blocks]),
        }
        seconds, damage = in_turn(sides, rounds=5)
        damage["typhoon"] = damage["typhoon"]()
        yield _row(f"Rainflow in blocks of {size:,}, {samples:,} samples", 2, seconds, damage)


def _row(case, target, seconds, damage):
    peers = sorted(seconds.keys() - {"ours"}, key=seconds.get)
    off = {peer: math.fabs(damage[peer] / damage["ours"] - 1) for peer in peers}
    note = "; ".join(f"{p} {1e3 * seconds[p]:.0f} ms, damage off by {off[p]:.0e}" for p in peers)
    agree = all(off[peer] < TOLERANCE[peer] for peer in peers)
    return Row(case, peers[0], seconds["ours"], seconds[peers[0]], target, agree, note)
