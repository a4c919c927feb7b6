"""A structure made wider and thicker in proportion (HIPERWIND D4.2, section 6.4.2)."""

import numpy as np

from windtwin.turbine._model import Can, TurbineModel

#: A tower is cut into at least so many cans, because its taper is no longer straight.
_CANS = 8


def factor_at(model: TurbineModel, scale: float, elevation_m: float) -> float:
    """The scale holds up to the tower's base, and fades to one at the top, which must still fit."""
    ends = model.tower[0].elevation_m, model.tower[-1].elevation_m
    return float(np.interp(elevation_m, ends, (scale, 1.0)))


def scaled(model: TurbineModel, scale: float) -> TurbineModel:
    """Diameter over wall stays as it is everywhere."""

    def resized(can: Can) -> Can:
        factor = factor_at(model, scale, can.elevation_m)
        sizes = {"diameter_m": factor * can.diameter_m, "wall_mm": factor * can.wall_mm}
        return can.model_copy(update=sizes)

    foundation = model.foundation
    if model.pile:
        # A long pile in soil that stiffens with depth has springs that go with its bending
        # stiffness to the powers 2/5, 3/5 and 4/5 (Matlock and Reese). On land the footing stays.
        powers = {"lateral_n_m": 2 / 5, "coupling_n_rad": 3 / 5, "rocking_nm_rad": 4 / 5}
        springs = {name: getattr(foundation, name) * scale ** (4 * p) for name, p in powers.items()}
        foundation = foundation.model_copy(update=springs)
    tower, pile = (tuple(map(resized, cans)) for cans in (_finely(model), model.pile))
    return model.model_copy(update={"tower": tower, "pile": pile, "foundation": foundation})


def _finely(model: TurbineModel) -> list[Can]:
    given = np.array([can.elevation_m for can in model.tower])
    even = np.linspace(given[0], given[-1], _CANS + 1)
    more = even[np.abs(even[:, None] - given).min(axis=1) > (even[1] - even[0]) / 2].tolist()
    added = (
        Can(elevation_m=z, diameter_m=diameter, wall_mm=wall)
        for z, (diameter, wall) in zip(more, map(model.section_at, more), strict=True)
    )
    return sorted([*model.tower, *added], key=lambda can: can.elevation_m)
