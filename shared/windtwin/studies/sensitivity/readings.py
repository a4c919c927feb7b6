"""What a turbine's sensors and SCADA are expected to read, in decibels."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from windtwin.core.arrays import Floats
from windtwin.farm.assets import Asset
from windtwin.studies.sensitivity.unknowns import conditions_at, parameters_at
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Output

#: Up to the highest frequency that the twin keeps of a spectrum.
_EDGES_HZ = np.arange(0.005, 2.0, 0.01)
BANDS_HZ = (_EDGES_HZ[1:] + _EDGES_HZ[:-1]) / 2
#: Of an instrument's highest peak. Less is lost in noise, but a logarithm would make much of it.
_FLOOR = 1e-6
#: The windows: their wind as a multiple of rated, and whether the rotor runs.
_WINDOWS = ((0.7, True), (1.4, True), (1.0, False))
_WAVE_OFFSET_DEG = 30.0

#: The weights of the fore-aft and the side-side spectrum in each spectrum of an instrument. One
#: that is fixed to the tower sees both alike, as the nacelle turns.
_MIXES = {"fore_aft": [[1, 0]], "side_side": [[0, 1]], None: [[0.5, 0.5]]}
_RING_MIX = [[1, 0], [0, 1]]


@dataclass(frozen=True, eq=False)
class Instrument:
    kind: str
    name: str
    output: Output
    mix: Floats


class Readings:
    def __init__(self, asset: Asset, usual: Floats) -> None:
        """The spectra at the point `usual` set each instrument's floor."""
        self._turbine, self._logged = asset.turbine, _windows(asset)
        self.instruments = _instruments(asset)
        self._outputs = tuple(dict.fromkeys(entry.output for entry in self.instruments))
        # A floor that moved with the point would pass the peak's height on to every quiet band.
        self._floors = [_FLOOR * power.max() + np.finfo(float).tiny for power in self._power(usual)]

    def operation(self, point: Floats) -> Floats:
        """Power and rotor speed, (2, producing windows)."""
        rotor = self._turbine.rotor
        true = conditions_at(point, self._turbine, self._logged[self._logged.producing])
        power = rotor.power_kw(rotor.felt_wind(true), true.wind_speed_std)
        return 10 * np.log10([power, true.rotor_speed_rpm])

    def spectra(self, point: Floats) -> list[Floats]:
        """For each instrument, (its spectra, windows, BANDS_HZ)."""
        pairs = zip(self._power(point), self._floors, strict=True)
        return [10 * np.log10(power + floor) for power, floor in pairs]

    def _power(self, point: Floats) -> list[Floats]:
        if not self.instruments:
            return []
        response = self._turbine.response(parameters_at(point), self._outputs)
        spectra = response.spectra(conditions_at(point, self._turbine, self._logged))
        planes = _in_bands(response.frequency_hz, np.array([spectra.fore_aft, spectra.side_side]))
        return [
            np.tensordot(entry.mix, planes[:, self._outputs.index(entry.output)], 1)
            for entry in self.instruments
        ]


def _instruments(asset: Asset) -> list[Instrument]:
    meters = [
        Instrument(
            "accelerometer",
            name,
            Output("acceleration", sensor.elevation_m),
            np.array(_MIXES[sensor.axis]),
        )
        for name, sensor in asset.sensors.items()
        if sensor.elevation_m is not None
    ]
    return meters + [
        Instrument("ring", weld.name, Output("moment", weld.elevation_m), np.array(_RING_MIX))
        for weld in (ring.weld for ring in asset.rings)
    ]


def _windows(asset: Asset) -> Conditions:
    multiples, producing = zip(*_WINDOWS, strict=True)
    wind = asset.turbine.rotor.rated_wind * np.array(multiples)
    hs = asset.climate.wave_height(wind)
    return Conditions(
        wind_speed=wind,
        wind_speed_std=asset.climate.turbulence(wind),
        producing=np.array(producing),
        rotor_speed_rpm=np.array([np.nan]),  # It follows from the true wind.
        facing_deg=np.zeros(1),
        hs=hs,
        tp=asset.climate.peak_period(hs),
        wave_offset_deg=np.array([_WAVE_OFFSET_DEG]),
    )


def _in_bands(frequency_hz: Floats, spectra: Floats) -> Floats:
    """Integrated, since a lightly damped peak is narrower than a band."""
    below = cumulative_trapezoid(spectra, frequency_hz, initial=0)
    return np.diff(make_interp_spline(frequency_hz, below, k=1, axis=-1)(_EDGES_HZ))
