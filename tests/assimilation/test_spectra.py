import numpy as np
import pytest
from scipy.signal import welch

from validation.openfast import read_openfast
from windtwin.assimilation._spectra import (
    FREQUENCY_HZ,
    STEP_HZ,
    cross_spectra,
    deposit,
    principal_spectra,
    whole_series,
)


def spectra_of(values, rate_hz):
    values = np.atleast_2d(values)
    offsets = np.round(np.arange(values.shape[1]) * 1e6 / rate_hz).astype(np.int64)
    return cross_spectra(deposit(offsets, values), round(1e6 / rate_hz))


def test_a_record_gives_scipys_spectrum(oc3):
    signal = read_openfast(oc3 / "openfast/u12_k100.outb")["YawBrTAxp"][:12_000]
    _, expected = welch(signal, 20, nperseg=4000)
    assert spectra_of(signal, 20)[0, 0, 10:200] == pytest.approx(expected[10:200], rel=0.1)


@pytest.mark.parametrize("rate_hz", [5, 10, 12.8, 30, 100])
@pytest.mark.parametrize("tone_hz", [0.25, 1.5])
def test_a_tone_keeps_its_variance_at_any_rate(rate_hz, tone_hz):
    tone = 1000 + 3 * np.sin(2 * np.pi * tone_hz * np.arange(0, 600, 1 / rate_hz))
    assert spectra_of(tone, rate_hz).sum() * STEP_HZ == pytest.approx(4.5, rel=0.03)


def test_a_minute_of_signal_gives_no_spectrum():
    assert spectra_of(np.ones(1200), 20) is None


def test_principal_axes_part_two_motions():
    t = np.arange(0, 600, 0.1)
    major, minor = 5 * np.sin(2 * np.pi * 0.1 * t), np.sin(2 * np.pi * 0.3 * t)
    spectra = principal_spectra(
        spectra_of([0.6 * major - 0.8 * minor, 0.8 * major + 0.6 * minor], 10)
    )
    assert FREQUENCY_HZ[spectra.argmax(axis=1)] == pytest.approx([0.1, 0.3])


def test_a_whole_window_keeps_its_series_and_one_with_a_gap_does_not():
    t = np.arange(12_000) / 20
    offsets, signal = np.arange(12_000) * 50_000, np.sin(2 * np.pi * 0.713 * t) + t / 100
    series = whole_series(deposit(offsets, signal[None]), 50_000)
    assert series[0, 20:-20] == pytest.approx((signal - signal.mean())[80:-80:4], abs=0.01)
    assert whole_series(deposit(offsets[400:], signal[None, 400:]), 50_000) is None


@pytest.mark.parametrize("offset", [-1, 600_000_000])
def test_a_sample_outside_its_window_is_not_deposited(offset):
    with pytest.raises(ValueError, match="outside its window"):
        deposit(np.array([0, offset]), np.ones((1, 2)))
