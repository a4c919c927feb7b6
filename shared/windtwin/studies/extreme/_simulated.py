"""Ten-minute maxima of one weld's von Mises stress, from time series of the model."""

import numpy as np
from scipy.fft import irfft

from windtwin.core.arrays import Floats
from windtwin.core.time import WINDOW_S
from windtwin.reliability._maxima import weight_mpa, weld_moments
from windtwin.turbine._beam import Parameters
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import HIGHEST_HZ, Response
from windtwin.turbine._turbine import Turbine
from windtwin.turbine._wind import LOWEST_HZ

_RATE_HZ = 10
#: Windows in one series. The frequencies of a single one would step over a lightly damped mode.
_RUN = 2


class Simulator:
    """As `simulate_window`, but many times quicker for many seeds of the same conditions."""

    def __init__(self, turbine: Turbine, parameters: Parameters, weld: int) -> None:
        seconds = _RUN * WINDOW_S
        hz = np.arange(1, int(HIGHEST_HZ * seconds) + 1) / seconds
        # The spectra start at LOWEST_HZ, so only a part of the lowest line's band is theirs.
        self._band_hz = np.clip(hz + 0.5 / seconds - LOWEST_HZ, 0.0, 1 / seconds)
        outputs = weld_moments(turbine)[weld : weld + 1]
        self._response = Response(
            turbine.model, turbine.rotor, turbine.modes(parameters), outputs, hz
        )
        self._mpa_per_nm = turbine.welds[weld].mpa_per_nm
        self._weight = weight_mpa(turbine, parameters)[weld]

    def maxima(self, window: Conditions, seeds: int, rng: np.random.Generator) -> Floats:
        """At the worst place round the wall, in MPa."""
        along, across, cross = self._spectra(window)
        shape = (2, -(-seeds // _RUN), len(along), 2)
        first, second = rng.standard_normal(shape).view(complex)[..., 0] / 2
        amplitudes = np.zeros((*shape[:2], len(along) + 1), dtype=complex)
        amplitudes[0, :, 0] = self._response.means(window)[0, 0]
        amplitudes[0, :, 1:] = first * np.sqrt(along)
        own = np.maximum(across - np.abs(cross) ** 2 / along, 0.0)
        amplitudes[1, :, 1:] = first * cross / np.sqrt(along) + second * np.sqrt(own)
        series = irfft(amplitudes, n=_RATE_HZ * _RUN * WINDOW_S, norm="forward")
        squares = (series[0] ** 2 + series[1] ** 2).reshape(-1, _RATE_HZ * WINDOW_S)
        return self._weight + self._mpa_per_nm * np.sqrt(squares.max(axis=1)[:seeds])

    def _spectra(self, window: Conditions) -> tuple[Floats, Floats, Floats]:
        """The variance of each line in each plane, and their complex covariance."""
        totals = np.zeros((3, len(self._band_hz)), dtype=complex)
        for load in self._response.excitations(window):
            x, y = (0j if part is None else part[0, 0] for part in (load.fore_aft, load.side_side))
            for total, product in zip(
                totals, (abs(x) ** 2, abs(y) ** 2, y * np.conj(x)), strict=True
            ):
                total += load.spectrum[0] * self._band_hz * product
        return totals[0].real + 1e-30, totals[1].real, totals[2]
