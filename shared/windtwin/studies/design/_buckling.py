"""The two buckling checks of HIPERWIND D4.2, section 6.4. A utilisation above one fails."""

import math

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.turbine._beam import Modes
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._waves import GRAVITY

LOAD_FACTOR, WEIGHT_FACTOR, MATERIAL_FACTOR = 1.35, 1.1, 1.1
#: Between flanges, which are taken to clamp the shell; and fabrication class B.
_SEGMENT_M, _CLAMPED, _QUALITY = 30.0, 6.0, 25.0
_SQUASH_SLENDERNESS, _PLASTIC_RANGE, _IMPERFECTION = 0.2, 0.6, 0.21


def shell_strength_mpa(
    diameter_m: float, wall_mm: float, yield_mpa: float, youngs_mpa: float
) -> float:
    """The characteristic stress of meridional buckling, by EN 1993-1-6 (2007), annex D.1.2."""
    wall_m = wall_mm / 1000
    thinness = (diameter_m - wall_m) / 2 / wall_m
    length = _SEGMENT_M / (wall_m * math.sqrt(thinness))
    for_length = min(1.0, max(0.6, 1 + 0.2 / _CLAMPED * (1 - 2 * length / thinness)))
    slenderness = math.sqrt(yield_mpa / (0.605 * youngs_mpa * for_length / thinness))
    knockdown = 0.62 / (1 + 1.91 * (math.sqrt(thinness) / _QUALITY) ** 1.44)
    elastic_from = math.sqrt(knockdown / (1 - _PLASTIC_RANGE))
    if slenderness >= elastic_from:
        return yield_mpa * knockdown / slenderness**2
    ends = (_SQUASH_SLENDERNESS, elastic_from), (1, 1 - _PLASTIC_RANGE)
    return yield_mpa * float(np.interp(slenderness, *ends))


def shell_utilisation(bending_mpa: float, weight_mpa: float, strength_mpa: float) -> float:
    return (LOAD_FACTOR * bending_mpa + WEIGHT_FACTOR * weight_mpa) * MATERIAL_FACTOR / strength_mpa


def column_utilisation(
    bending_mpa: float, weight_mpa: float, yield_mpa: float, critical_factor: float
) -> float:
    """Germanischer Lloyd's interaction of compression and bending, on buckling curve a."""
    squared = yield_mpa / (critical_factor * weight_mpa)
    phi = (1 + _IMPERFECTION * (math.sqrt(squared) - _SQUASH_SLENDERNESS) + squared) / 2
    reduction = min(1.0, 1 / (phi + math.sqrt(phi**2 - squared)))
    stress = WEIGHT_FACTOR * weight_mpa / reduction + LOAD_FACTOR * bending_mpa
    return stress * MATERIAL_FACTOR / yield_mpa + min(0.25 * reduction * squared, 0.1)


def critical_factor(model: TurbineModel, modes: Modes) -> float:
    """On all weight, at which the whole buckles: Rayleigh's quotient with the first mode."""
    lengths, top = np.diff(modes.nodes_m), model.top
    sections = np.array([model.section_at(z) for z in modes.nodes_m[:-1] + lengths / 2])
    diameter, wall = (sections / (1, 1000)).T
    steel: Floats = model.density_kg_m3 * math.pi * (diameter - wall) * wall * lengths
    carried = top.mass_kg + np.cumsum(steel[::-1])[::-1] - steel / 2
    sinking = carried @ (np.diff(modes.displacement[0]) ** 2 / lengths)
    sinking += top.mass_kg * top.centre_above_top_m * modes.top_slope[0] ** 2
    return float(1 + (2 * math.pi * modes.frequency_hz[0]) ** 2 / (GRAVITY * sinking))
