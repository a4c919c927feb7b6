"""A window's spectra, built up from blocks of samples at any rate, and its series at 5 Hz."""

from collections.abc import Sequence

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.time import SECOND, WINDOW_S

_GRID_HZ = 5
_CELLS = WINDOW_S * _GRID_HZ + 1
_SEGMENT = 1000
_STARTS = range(0, _CELLS - _SEGMENT, _SEGMENT // 2)
_TAPER = np.hanning(_SEGMENT + 1)[:-1]
#: A segment with more of its cells empty than this is left out.
_MOST_EMPTY = 0.02

STEP_HZ = _GRID_HZ / _SEGMENT
#: The frequencies of every spectrum in a message or in history.
FREQUENCY_HZ: Floats = np.arange(401.0) * STEP_HZ
#: Those of the Fourier transform of a window's series.
SERIES_HZ: Floats = np.arange(_CELLS // 2 + 1.0) / WINDOW_S
_SINC, _SERIES_SINC = np.sinc(FREQUENCY_HZ / _GRID_HZ), np.sinc(SERIES_HZ / _GRID_HZ)


def deposit(offsets: Ints, values: Floats, grid: Floats | None = None) -> Floats:
    """Samples (channels, n) spread on the window's 5 Hz grid, and added to `grid` in place.

    The rows are their weights, how far they were spread, and then their sums. Deposits add, so a
    window needs no buffer of raw samples. Sharing each sample between its two cells is also the
    filter against aliasing.
    """
    grid = np.zeros((2 + len(values), _CELLS)) if grid is None else grid
    if values.shape != (len(grid) - 2, len(offsets)):
        raise ValueError("the values do not fit their times or the grid")
    _spread(grid, np.ascontiguousarray(offsets), _GRID_HZ / SECOND, np.ascontiguousarray(values))
    return grid


@compiled()
def _spread(grid: Floats, offsets: Ints, cells_per_us: float, values: Floats) -> None:
    first = 0
    while first < len(offsets):
        position = offsets[first] * cells_per_us
        if not 0 <= position < grid.shape[1] - 1:
            raise ValueError("a sample lies outside its window")
        cell, end = int(position), first + 1
        while end < len(offsets) and cell <= offsets[end] * cells_per_us < cell + 1:
            end += 1
        # A cell's samples are summed in registers, in the order in which they would be one by one.
        for row in range(len(grid)):
            here, there = grid[row, cell], grid[row, cell + 1]
            for index in range(np.uint64(first), np.uint64(end)):
                late = offsets[index] * cells_per_us - cell
                value = values[row - 2, index] if row > 1 else late * (1 - late) if row else 1.0
                here += value * (1 - late)
                there += value * late
            grid[row, cell], grid[row, cell + 1] = here, there
        first = end


def cross_spectra(grid: Floats, step: int) -> Floats | None:
    """Welch's real cross-spectra (channels, channels, FREQUENCY_HZ) of summed deposits.

    `step` is the time between samples. None where there is too little, or too slow, a signal.
    """
    filled = _filled(grid, step)
    starts = [start for start in _STARTS if _is_full(filled[start : start + _SEGMENT])]
    if not starts:
        return None
    return welch(_interpolated(grid, filled), starts) / _gain(grid, _SINC) ** 2


def whole_series(grid: Floats, step: int) -> Floats | None:
    """The window's samples about their mean, (channels, samples). None if it has gaps."""
    filled = _filled(grid, step)
    if not _is_full(filled):
        return None
    series = _interpolated(grid, filled)[:, :-1]
    ramp = joining_ramp(series)
    series = np.fft.irfft(np.fft.rfft(series - ramp) / _gain(grid, _SERIES_SINC)) + ramp
    return (series - series.mean(axis=1, keepdims=True)).astype(np.float32)


def joining_ramp(series: Floats) -> Floats:
    """The line without which each row ends where it began, as a Fourier transform assumes."""
    return (series[:, -1:] - series[:, :1]) * np.linspace(-0.5, 0.5, series.shape[1])


def welch(series: Floats, starts: Sequence[int] = _STARTS) -> Floats:
    segments = np.array([series[:, start : start + _SEGMENT] for start in starts], np.float64)
    segments -= segments.mean(axis=2, keepdims=True)
    transforms = np.fft.rfft(segments * _TAPER)[..., : len(FREQUENCY_HZ)]
    products = np.einsum("saf,sbf->abf", transforms, transforms.conj()).real
    return 2 * products / (len(starts) * _GRID_HZ * (_TAPER**2).sum())


def _filled(grid: Floats, step: int) -> Mask:
    return grid[0] > 0.2 * SECOND / (_GRID_HZ * max(step, 1))


def _is_full(filled: Mask) -> bool:
    return int(np.count_nonzero(filled)) / len(filled) >= 1 - _MOST_EMPTY


def _interpolated(grid: Floats, filled: Mask) -> Floats:
    means = grid[2:] / np.where(filled, grid[0], 1.0)
    if len(empty := np.flatnonzero(~filled)):
        cells = np.flatnonzero(filled)
        for row in means:
            row[empty] = np.interp(empty, cells, row[cells])
    return means


def _gain(grid: Floats, sinc: Floats) -> Floats:
    """Of the deposit's triangle, whose variance is 1/6 of a cell squared for fast samples."""
    return sinc ** (12 * grid[1].sum() / grid[0].sum())


def principal_spectra(cross: Floats) -> Floats:
    """Spectra along the major and the minor axis of a pair. The major is nearly always fore-aft."""
    _, axes = np.linalg.eigh(cross.sum(axis=2))
    return np.maximum(np.einsum("ap,abf,bp->pf", axes, cross, axes)[::-1], 0.0)
