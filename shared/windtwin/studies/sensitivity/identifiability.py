"""Which uncertain inputs a turbine's own readings respond to (Hirvoas's thesis, 6.4.2 and 7.3.3).

The model gives expected spectra cheaply and without noise, so no surrogate stands between, whose
error would be as large as the threshold.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.farm.assets import Asset
from windtwin.studies.sensitivity.readings import BANDS_HZ, Readings
from windtwin.studies.sensitivity.unknowns import UNITS, by_name
from windtwin.surrogates._sobol import Inputs, aggregated_indices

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
