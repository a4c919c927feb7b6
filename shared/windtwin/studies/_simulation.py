"""Time series drawn from the model's spectra."""

from collections.abc import Sequence

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.time import WINDOW_S
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import HIGHEST_HZ, Output, Response
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine


def simulate_window(
    turbine: Turbine,
    parameters: Parameters,
    conditions: Conditions,
    outputs: Sequence[Output],
    rate_hz: int,
    rng: np.random.Generator,
) -> Floats:
    """One window as (fore-aft and side-side, outputs, samples), the mean thrust included."""
    count = int(min(HIGHEST_HZ, rate_hz / 2.5) * WINDOW_S)
    frequency_hz = np.arange(1, count + 1) / WINDOW_S
    response = Response(
        turbine.model, turbine.rotor, turbine.structure, parameters, outputs, frequency_hz
    )
    amplitudes = np.zeros((2, len(outputs), count + 1), dtype=complex)
    for load in response.excitations(conditions):
        draw = rng.normal(size=count) + 1j * rng.normal(size=count)
        coefficient = draw * np.sqrt(load.spectrum[0] / WINDOW_S) / 2
        for plane, transfer in zip(amplitudes, (load.fore_aft, load.side_side), strict=True):
            if transfer is not None:
                plane[:, 1:] += transfer[:, 0] * coefficient
    amplitudes[0, :, 0] = response.means(conditions)[:, 0]
    return np.fft.irfft(amplitudes, n=rate_hz * WINDOW_S, norm="forward")
