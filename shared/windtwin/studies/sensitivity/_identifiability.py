"""Which uncertain inputs a turbine's own readings respond to (Hirvoas's thesis, 6.4.2, 7.3.3).

What its sensors and SCADA are expected to read is in decibels.

The model gives expected spectra cheaply and without noise, so no surrogate stands between, whose
error would be as large as the threshold.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from windtwin.core.arrays import Floats
from windtwin.farm.assets import Asset
from windtwin.studies.sensitivity._unknowns import UNITS, by_name, conditions_at, parameters_at
from windtwin.surrogates._sobol import Inputs, aggregated_indices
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


THRESHOLD = 0.01
#: A line or a peak is a tiny part of a spectrum's variance, yet it can be read on its own. It
#: counts if an input moves it by this much, as a deviation.
_BAND_DB = 1.0


def study_readings(
    asset: Asset,
    inputs: Inputs,
    rows: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> list[dict[str, Any]]:
    readings = Readings(asset, inputs.at(np.full(inputs.count, 0.5)))
    design = inputs.pick_freeze(rows, rng)
    operation, spectra = [], []
    for done, row in enumerate(design, 1):
        operation.append([readings.operation(point) for point in row])
        spectra.append([[s.astype(np.float32) for s in readings.spectra(point)] for point in row])
        progress(done / rows)
    studied = []
    for index, instrument in enumerate(readings.instruments):
        values = np.array([[point[index].ravel() for point in row] for row in spectra], float)
        entry = _reading(instrument.kind, instrument.name, values, rng)
        studied.append(entry | {"narrow_bands": _narrow_bands(values)})
    scada = zip(("power", "rotor_speed"), np.moveaxis(np.array(operation), 2, 0), strict=True)
    return studied + [_reading("scada", name, values, rng) for name, values in scada]


def _reading(kind: str, name: str, values: Floats, rng: np.random.Generator) -> dict[str, Any]:
    indices = by_name(aggregated_indices(values, rng))
    return {"kind": kind, "name": name, "indices": indices, "narrow_bands": {}}


def _narrow_bands(values: Floats) -> dict[str, dict[str, float]]:
    """The band that each input changes most. It is sought row by row, since the peaks move."""
    changes = np.abs(values[:, 1:] - values[:, :1])
    deviations = np.sqrt(np.mean(changes.max(axis=2) ** 2, axis=0) / 2)
    where = BANDS_HZ[changes.argmax(axis=2) % len(BANDS_HZ)]
    usual = np.quantile(where, 0.5, axis=0, method="lower")
    return {
        name: {"frequency_hz": round(float(hz), 2), "deviation_db": float(deviation)}
        for name, hz, deviation in zip(UNITS, usual, deviations, strict=True)
        if deviation >= _BAND_DB
    }


def verdicts(readings: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return {name: _verdict(name, readings) for name in UNITS}


def _verdict(name: str, readings: list[dict[str, Any]]) -> dict[str, Any]:
    def verdict(word: str, reading: dict[str, Any], hz: float | None = None) -> dict[str, Any]:
        source = {key: reading[key] for key in ("kind", "name")}
        return {"verdict": word, "reading": source, "frequency_hz": hz} | reading["indices"][name]

    def best(bound: str) -> dict[str, Any]:
        return max(readings, key=lambda reading: reading["indices"][name][bound])

    if best("low")["indices"][name]["low"] >= THRESHOLD:
        return verdict("seen", best("low"))
    if narrow := [reading for reading in readings if name in reading["narrow_bands"]]:
        reading = max(narrow, key=lambda reading: reading["narrow_bands"][name]["deviation_db"])
        return verdict("narrow_band", reading, reading["narrow_bands"][name]["frequency_hz"])
    if best("high")["indices"][name]["high"] >= THRESHOLD:
        return verdict("borderline", best("high"))
    return verdict("not_seen", best("high")) | {"reading": None}
