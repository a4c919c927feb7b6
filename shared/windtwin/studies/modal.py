"""A model's modes and masses, and how close its first mode lies to the rotor's harmonics."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from windtwin.core.errors import InputError
from windtwin.studies.subject import Subject
from windtwin.turbine._beam import Beam
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._structure import Modes, Parameters


class Band(NamedTuple):
    """In Hz, over the operating speeds."""

    low: float
    high: float

    def margin(self, frequency_hz: float) -> float:
        """The distance to the nearer edge, relative to that edge. It is negative inside."""
        return max(1 - frequency_hz / self.low, frequency_hz / self.high - 1)


def bands(slowest_rpm: float, fastest_rpm: float) -> dict[int, Band]:
    """Those of 1P and 3P, by their order."""
    return {order: Band(order * slowest_rpm / 60, order * fastest_rpm / 60) for order in (1, 3)}


_PLANES = ("fore_aft", "side_side")
_SOIL_FACTORS = (0.2, 0.3, 0.4, 0.6, 0.8, 1.0, 1.5, 2.0, 3.0, 5.0)
#: An error of the model, or a little scour, would use up a smaller margin than this.
_NARROW_MARGIN = 0.05


def study_model(subject: Subject) -> dict[str, Any]:
    model, asset = subject.model, subject.asset
    beam = Beam(model)
    planes = dict(zip(_PLANES, beam.modes(Parameters()), strict=True))
    speeds = [point.speed_rpm for point in model.rotor.curve]
    slowest, fastest = min(speeds), max(speeds)
    margins = [
        {"plane": plane} | _margin(float(modes.frequency_hz[0]), order, band)
        for order, band in bands(slowest, fastest).items()
        for plane, modes in planes.items()
    ]
    datasheet = asset.basis["model"] if asset and asset.generic else {}
    return {
        "version": 1,
        "farm": subject.farm.name if subject.farm else None,
        "turbine": asset.id if asset else None,
        "model": model.name,
        "generic": bool(datasheet),
        "tuned_to_hz": datasheet.get("first_frequency_hz"),
        "estimated": list(model.estimated),
        "water_depth_m": model.water_depth_m,
        "embedded_m": model.bed_m - model.foot_m,
        "rotor_speed_rpm": {"low": slowest, "high": fastest},
        "mass_kg": masses_kg(model),
        "elevations_m": planes["fore_aft"].nodes_m.tolist(),
        "modes": [_mode(plane, planes[plane], index) for index in (0, 1) for plane in planes],
        "margins": margins,
        "soil": [_on_soil(beam, factor) for factor in _SOIL_FACTORS],
        "warnings": list(_warnings(margins)),
    }


def _mode(plane: str, modes: Modes, index: int) -> dict[str, Any]:
    shape = modes.displacement[index]
    return {
        "plane": plane,
        "number": index + 1,
        "frequency_hz": float(modes.frequency_hz[index]),
        "damping_ratio": float(modes.damping_ratio[index]) + (index == 0) * modes.damper_damping,
        "shape": (shape / shape[np.abs(shape).argmax()]).tolist(),
    }


def masses_kg(model: TurbineModel) -> dict[str, float]:
    masses = {
        "rotor_and_nacelle": model.top.mass_kg,
        "tower": model.steel_kg(model.tower),
        "pile": model.steel_kg(model.pile),
    }
    if lumps := [*model.point_masses, *filter(None, [model.damper])]:
        masses["fittings"] = sum(lump.mass_kg for lump in lumps)
    return masses | {"total": sum(masses.values())}


def _margin(frequency_hz: float, order: int, band: Band) -> dict[str, Any]:
    low, high = band
    side = "below" if frequency_hz < low else "above" if frequency_hz > high else "within"
    return {
        "harmonic": f"{order}P",
        "band_hz": band._asdict(),
        "mode_lies": side,
        "margin": max(band.margin(frequency_hz), 0.0),
        "crossing_rpm": 60 * frequency_hz / order if side == "within" else None,
    }


def _warnings(margins: list[dict[str, Any]]) -> Iterator[str]:
    for entry in margins:
        mode, harmonic = f"first {entry['plane'].replace('_', '-')} mode", entry["harmonic"]
        if entry["crossing_rpm"]:
            yield (
                f"{harmonic} crosses the {mode} at {entry['crossing_rpm']:.1f} rpm. The tower "
                "resonates there, unless the controller skips that speed."
            )
        elif entry["margin"] < _NARROW_MARGIN:
            yield f"The {mode} lies only {entry['margin'] * 100:.1f} % from {harmonic}."


def _on_soil(beam: Beam, factor: float) -> dict[str, Any]:
    parameters = Parameters(soil_stiffness=factor)
    soil = {"factor": factor, "scour_m": beam.scour_m(parameters)}
    try:
        first = [float(modes.frequency_hz[0]) for modes in beam.modes(parameters)]
    except InputError:
        return soil | {"buckles": True, "frequency_hz": dict.fromkeys(_PLANES)}
    return soil | {"buckles": False, "frequency_hz": dict(zip(_PLANES, first, strict=True))}
