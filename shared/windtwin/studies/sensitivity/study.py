"""What drives a turbine's fatigue, and which of it the turbine's sensors can tell."""

from functools import partial
from typing import Any

import numpy as np

from windtwin.farm.assets import Asset, Farm
from windtwin.studies.sensitivity._drivers import (
    WINDOWS,
    fit_warning,
    simulate_design,
    weld_drivers,
)
from windtwin.studies.sensitivity._identifiability import THRESHOLD, study_readings, verdicts
from windtwin.studies.sensitivity._unknowns import prior, ranges
from windtwin.studies.subject import Progress


def study_sensitivity(
    farm: Farm,
    asset: Asset,
    progress: Progress,
    *,
    points: int,
    seeds: int,
    seed: int,
) -> dict[str, Any]:
    inputs = prior(asset)
    for_welds, for_readings = np.random.default_rng(seed).spawn(2)
    rows = 1 << points.bit_length()  # The next power of two, as a Sobol sequence needs.
    design, damage = simulate_design(
        asset, inputs, (points, seeds), for_welds, partial(progress, "Simulating")
    )
    welds = {}
    for weld, at_weld in zip(asset.turbine.welds, damage, strict=True):
        welds[weld.name] = weld_drivers(inputs, design, at_weld, rows, for_welds)
        progress("Fitting", len(welds) / len(damage))
    readings = study_readings(asset, inputs, rows, for_readings, partial(progress, "Sensors"))
    warnings = (fit_warning(name, weld) for name, weld in welds.items())
    return {
        "version": 1,
        "farm": farm.name,
        "turbine": asset.id,
        "model": asset.turbine.model.name,
        "generic": asset.generic,
        "iec_class": asset.climate.iec_class,
        "design": {"points": points, "seeds": seeds, "windows": WINDOWS, "seed": seed},
        "inputs": ranges(inputs),
        "welds": welds,
        "threshold": THRESHOLD,
        "readings": readings,
        "identifiability": verdicts(readings),
        "warnings": [warning for warning in warnings if warning],
    }
