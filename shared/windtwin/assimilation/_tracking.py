"""Finding the tower's first mode in a spectrum, among the rotor's harmonics."""

import math
from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy.ndimage import median_filter

from windtwin.assimilation._spectra import FREQUENCY_HZ, STEP_HZ
from windtwin.core.arrays import Floats

#: The multiples of the rotor's speed at which it shakes a tower, and those at which a faulty one
#: may. The second kind is held against a peak only where there is another to choose.
HARMONICS, _RARE_HARMONICS = (1, 3, 6, 9), (2, 4)
#: Half the width of a harmonic at steady speed, relative to its frequency.
_HARMONIC_WIDTH = 0.03

_PEAK_BINS = 2
_CORE_BINS, _SHOULDER_BINS = 2.5, 6.5
#: A peak stands this far above the band's median, and above the dip on either side of it.
_LEAST_HEIGHT, _LEAST_PROMINENCE = 8.0, 4.0

#: A harmonic stands this far above the bins round it, and each bin of noise seldom does.
_LINE_HEIGHT, _SURROUNDING_BINS = 3.5, 41


@dataclass(frozen=True)
class Peak:
    frequency_hz: float
    #: No other peak showed, and this one lies on a harmonic, which may have drawn it aside.
    on_harmonic: bool = False


def first_mode(
    spectrum: Floats, band_hz: tuple[float, float], one_p_hz: tuple[float, float]
) -> Peak | None:
    """The tallest clear peak in a band that no harmonic explains.

    `one_p_hz` is the lowest and the highest speed that the rotor may have had.
    """
    band = (band_hz[0] <= FREQUENCY_HZ) & (band_hz[1] >= FREQUENCY_HZ)
    band[:_PEAK_BINS] = band[-_PEAK_BINS:] = False
    if not band.any() or not spectrum[band].min() > 0:
        return None
    least = _LEAST_HEIGHT * median(spectrum[band].tolist())
    tall = (band & (spectrum >= least)).nonzero()[0].tolist()
    tops = sorted((top for top in tall if _stands_out(spectrum, top)), key=spectrum.take)
    centres = [_centre(spectrum, top) for top in reversed(tops)]
    low, high = one_p_hz[0] * (1 - _HARMONIC_WIDTH), one_p_hz[1] * (1 + _HARMONIC_WIDTH)
    for orders in (HARMONICS + _RARE_HARMONICS, HARMONICS):
        for centre in centres:
            if not any(low <= centre / order <= high for order in orders):
                return Peak(centre)
    return Peak(centres[0], on_harmonic=True) if centres else None


def _stands_out(spectrum: Floats, top: int) -> bool:
    """Whether it dips far enough on both sides before it rises higher. This is the prominence of
    scipy.signal, whose import would add a second to every start."""
    height = spectrum[top]
    for side in (spectrum[top - 1 :: -1], spectrum[top + 1 :]):
        end = next(
            (v for v in side if not v <= height or v * _LEAST_PROMINENCE <= height), math.inf
        )
        if not end <= height:
            return False
    return True


def _centre(spectrum: Floats, top: int) -> float:
    near = slice(top - _PEAK_BINS, top + _PEAK_BINS + 1)
    return float(spectrum[near] @ FREQUENCY_HZ[near] / spectrum[near].sum())


def rotor_speeds_hz(spectrum: Floats, lowest_hz: float, highest_hz: float) -> list[float]:
    """What 1P may be, from the comb of blade-passing harmonics. 3P and 6P must both stand out."""
    logs = np.log(np.maximum(spectrum, 1e-300))
    height = logs - median_filter(logs, _SURROUNDING_BINS, mode="mirror")
    speeds = np.arange(lowest_hz, highest_hz, STEP_HZ / 12)
    teeth = np.interp(np.outer(speeds, (3, 6, 9, 12)), FREQUENCY_HZ, height, right=np.nan)
    clear = (teeth[:, :2] > np.log(_LINE_HEIGHT)).all(axis=1)
    if not clear.any():
        return []
    # Every tooth counts alike, or the mode would pass for the 3P of a comb with half its teeth.
    best = float(speeds[clear][np.nanmean(np.tanh(teeth[clear] / 2), axis=1).argmax()])
    # Every second tooth is a comb too. A peak half-way to 3P is the mode, or 3P at half the speed.
    halfway = np.interp(1.5 * best, FREQUENCY_HZ, height) > np.log(_LINE_HEIGHT)
    return [best, best / 2] if halfway and best / 2 >= lowest_hz else [best]


def peak_damping(spectrum: Floats, peak_hz: float, one_p_hz: tuple[float, float]) -> float | None:
    """The damping ratio of a peak too narrow to resolve, from its area and its shoulders.

    A resonance is A / (offset^2 + width^2), whose area is pi A / width, so the size of the forcing
    drops out. Taking both shoulders cancels its slope. None where a harmonic lies on one of them.
    """
    bins = (FREQUENCY_HZ - peak_hz) / STEP_HZ
    low, high = (np.array(HARMONICS)[:, None] * speed for speed in one_p_hz)
    near = np.abs(bins) <= _SHOULDER_BINS
    bins, hz, spectrum = bins[near], FREQUENCY_HZ[near], spectrum[near]
    free = (np.maximum(low - hz, hz - high) > 1.5 * STEP_HZ).all(axis=0)
    core = np.abs(bins) <= _CORE_BINS
    sides = free & ~core & np.array([bins < 0, bins > 0])
    if not free[core].all() or (counts := sides.sum(axis=1)).min() < 3:
        return None
    # The window's own width, a third of a bin squared, lifts the shoulders as this does.
    falling, flat = np.array([spectrum * (bins**2 - 1), spectrum]) @ sides.T / counts
    width, half_core, area = 0.0, np.count_nonzero(core) / 2, spectrum[core].sum()
    for _ in range(4):
        level = math.sqrt(math.prod((falling + width**2 * flat).tolist()))
        width = 2 * math.atan2(half_core, width) * level / area
    return float(width * STEP_HZ / peak_hz)
