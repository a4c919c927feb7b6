from collections import Counter

import numpy as np
import pytest
import rainflow
from hypothesis import given, settings
from hypothesis import strategies as st

from windtwin import InputError
from windtwin.fatigue import Cycles, count_cycles, equivalent_range, sn_curve
from windtwin.fatigue._streaming import RunningCount


def tally(count):
    found = Counter(count.closed.tolist())
    for size in count.halves.tolist():
        found[size] += 0.5
    return dict(found)


def reference(signal):
    # The package misses the one half cycle of a two-sample signal, so repeat the last sample.
    counted = rainflow.count_cycles([*signal, *signal[-1:]])
    return {size: count for size, count in counted if size > 0}


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        ([-2, 1, -3, 5, -1, 3, -4, 4, -2], {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5}),
        ([5, -5, 5, -5, 5], {10: 2}),
        ([7, 7, 7], {}),
        ([], {}),
        ([np.nan, np.nan], {}),
        ([0, 640, 100, 104, 100, 104, 0], {4: 2, 640: 1}),
        ([0, 5, 5, 0, 3, 0], {5: 1, 3: 1}),
        (np.array([0, 200, 400, 600, 0], dtype=np.int16), {600: 1}),
        (np.array([-30000, 30000], dtype=np.int16), {60000: 0.5}),
        (np.ma.masked_greater([0, 10, 999, 0], 100), {10: 1}),
    ],
)
def test_known_counts(signal, expected):
    assert tally(count_cycles(signal)) == expected


@pytest.mark.parametrize("cut", range(7))
def test_a_cut_does_not_change_the_count(cut):
    signal = [0, 10, 10, 2, 8, -4]
    count = count_cycles(signal[:cut]) + count_cycles(signal[cut:])
    assert (count.closed.tolist(), count.residue.tolist()) == ([6], [0, 10, -4])


def test_asking_does_not_change_the_state():
    first = count_cycles([0, 10, 2, 8])
    assert first.damage(sn_curve("dnv-2016/D/air")) > 0
    assert tally(first + count_cycles([-4])) == {6: 1, 10: 0.5, 14: 0.5}


def test_a_missing_sample_is_bridged_and_reported():
    count = count_cycles([0, 10, np.nan, 0, 10, 0])
    assert (tally(count), count.missing) == ({10: 2}, 1)


def test_slow_cycles_survive_the_join_of_windows():
    a, b, c = map(count_cycles, ([0, 2, 0], [100, 102, 100], [0, 2, 0]))
    assert (a + b + c).sum_range_power(3) == 1_061_224


def test_equivalent_range_states_its_cycles():
    count = count_cycles([0, 20] * 600 + [0])
    assert equivalent_range(count.sum_range_power(4), 4, 600) == pytest.approx(20)
    assert equivalent_range(0.75 * 10**4 + 0.25 * 20**4, 4, 1) == pytest.approx(14.76, abs=0.005)


def test_a_table_is_not_a_signal():
    with pytest.raises(InputError, match="one dimension"):
        count_cycles([[1, 2], [3, 4]])


values = st.integers(-4, 4).map(float) | st.integers(-(10**9), 10**9).map(lambda n: n / 1024)


@pytest.mark.slow
@settings(max_examples=600)
@given(st.lists(values | st.just(np.nan), max_size=60), st.data())
def test_any_cuts_merged_in_any_order_give_the_reference_count(signal, data):
    cuts = sorted(data.draw(st.lists(st.integers(0, len(signal)), max_size=10)))
    counts = [count_cycles(part) for part in np.split(np.array(signal), cuts)]
    while len(counts) > 1:
        at = data.draw(st.integers(0, len(counts) - 2))
        counts[at : at + 2] = [counts[at] + counts[at + 1]]
    valid = [value for value in signal if not np.isnan(value)]
    assert tally(counts[0]) == reference(valid)
    assert counts[0].missing == len(signal) - len(valid)


@pytest.mark.parametrize("size", [2047, 2048, 2049, 4096, 50_001])
@pytest.mark.parametrize("slope", [3, 4, 5, 3.7])
def test_long_signals_agree_with_the_reference(size, slope):
    signal = np.cumsum(np.random.default_rng(size).normal(size=size))
    expected = sum(n * r**slope for r, n in rainflow.count_cycles(signal))
    assert count_cycles(signal).sum_range_power(slope) == pytest.approx(expected, rel=1e-9)


def test_a_signal_that_only_reverses_and_diverges_fits_the_buffers():
    signal = np.arange(5000.0) * (-1) ** np.arange(5000)
    assert count_cycles(signal).residue.tolist() == signal.tolist()


def awkward_signals():
    rng, swing = np.random.default_rng(0), (-1.0) ** np.arange(7000)
    noise = rng.normal(size=7000)
    yield np.round(2 * noise) * 20
    yield np.where(rng.random(7000) < 0.3, rng.choice([np.nan, np.inf], 7000), 40 * noise)
    yield np.concatenate([np.full(2500, np.nan), np.zeros(2500), 40 * noise])
    yield 50 * swing
    yield np.abs(np.arange(7000) - 3000) * swing
    yield np.append(np.arange(7000, 0, -1) * swing, [-1e4, 1e4])


@pytest.mark.parametrize("signal", list(awkward_signals()))
def test_ties_gaps_and_nested_cycles_are_counted_whole_and_in_blocks(signal):
    curve, valid = sn_curve("ec3-2005/90"), signal[np.isfinite(signal)]
    expected = reference(valid.tolist())
    assert tally(count_cycles(signal)) == expected
    damage = np.sum(list(expected.values()) / curve.cycles_to_failure(list(expected)))
    for size in (1, 50, 3000, len(signal)):
        running = RunningCount(curve)
        for block in np.split(signal, range(0, len(signal), size)):
            running.add(block)
        assert running.damage == pytest.approx(damage, rel=1e-12, abs=0)
        assert running.count == sum(expected.values())
        assert running.missing == len(signal) - len(valid)


def by_range_and_mean(cycles):
    """The package counts some closed cycles as two halves, so equal ones are put together."""
    counts = Counter()
    for size, mean, count in cycles:
        counts[size, mean] += count
    return counts


@pytest.mark.parametrize("seed", range(12))
def test_a_sum_of_pieces_has_the_reference_ranges_and_means(seed):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=5000).cumsum() + 40 if seed % 2 else rng.normal(size=5000)
    pieces = np.split(signal, np.sort(rng.integers(0, 5000, seed)))
    frame = sum(count_cycles(piece) for piece in pieces).to_frame()
    assert frame.columns == ["range", "mean", "count"]
    expected = by_range_and_mean(cycle[:3] for cycle in rainflow.extract_cycles(signal))
    assert by_range_and_mean(frame.iter_rows()) == expected


def test_a_count_made_from_ranges_alone_has_no_means():
    joined = Cycles(np.array([5.0]), np.array([0.0, 9.0])) + count_cycles([4, 6, 2])
    assert joined.to_frame().rows() == [(5, None, 1), (2, 5, 1), (9, 4.5, 0.5), (7, 5.5, 0.5)]
    assert count_cycles([]).to_frame().shape == (0, 3)
