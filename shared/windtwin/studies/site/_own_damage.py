"""The twin's own model, run on a table of conditions."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from windtwin.assimilation._operation import feathered
from windtwin.climate._design import AVAILABILITY, DEPTH_LIMIT, SEA_HEIGHTS, SEA_PERIODS
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.core.time import WINDOW_S
from windtwin.farm.assets import Asset
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.studies.climate.space import Values
from windtwin.studies.subject import Progress
from windtwin.turbine._conditions import USUAL_SHEAR, Conditions
from windtwin.turbine._structure import Parameters
from windtwin.turbine._waves import TP_OVER_TZ
from windtwin.turbine._wind import AIR_DENSITY

#: Enough to tell the sides of a tube apart: opposite headings have the same damage.
_GUIDE_HEADINGS = np.arange(0.0, 180.0, 45.0)
_ROWS_AT_ONCE = 2000
#: Factors on the sea's height and period, and its angle to the wind.
_Sea = tuple[float, float, float]
_MEAN_SEA = (1.0, *SEA_PERIODS[1])


def guide_of(asset: Asset | None, values: Values, progress: Progress) -> Floats | None:
    """Damage to steer by, (rows, outputs), with the mean sea for what the table lacks."""
    if asset is None:
        return None
    rows, parts = len(_wind(values)), []
    for start in range(0, rows, _ROWS_AT_ONCE):
        some = {name: column[start : start + _ROWS_AT_ONCE] for name, column in values.items()}
        parts.append(_damage(asset, some, _GUIDE_HEADINGS, _MEAN_SEA))
        progress("Running the model", min((start + _ROWS_AT_ONCE) / rows, 1.0))
    return np.concatenate(parts).reshape(rows, -1)


def own_damage(asset: Asset, values: Values, headings_deg: Floats) -> dict[str, Floats]:
    """Expected damage in ten minutes, by weld and heading. Opposite headings are one."""
    headings = np.unique(np.round(headings_deg % 180, 6))
    seas = list(_seas(asset, values))
    damage = np.mean([_damage(asset, values, headings, sea) for sea in seas], axis=0)
    ends = [f"_{h:03.0f}" for h in headings] if "wind_direction" in values else [""]
    return {
        f"damage_{weld.name}{end}": damage[:, row, column]
        for (row, weld), (column, end) in product(enumerate(asset.turbine.welds), enumerate(ends))
    }


def assumed(asset: Asset, values: Values) -> list[str]:
    """What the model needs and the table lacks."""
    needed = {"wind_speed_std": f"the turbulence of class {asset.climate.iec_class}"}
    needed["wind_direction"] = "a wind rose with every heading as the prevailing one"
    if asset.climate.water_depth_m:
        needed["hs"] = "the design climate's wave heights"
        needed["tz" if "tz" in values else "tp"] = "the design climate's wave periods"
        needed["wave_direction"] = "waves at 10 to 60 degrees to the wind"
    lacking = needed.keys() - values.keys()
    if "wind_direction" in lacking:
        lacking.add("wave_direction")
    return [text for name, text in needed.items() if name in lacking]


def _wind(values: Values) -> Floats:
    if "wind_speed" not in values:
        raise InputError(
            "The model needs wind speeds, and the table has none. Name their column with "
            "--column wind_speed=TITLE, or leave out --farm."
        )
    return values["wind_speed"]


def _seas(asset: Asset, values: Values) -> Iterator[_Sea]:
    """The design climate's scatter about the mean sea, in what the table does not tell."""
    offshore = asset.climate.water_depth_m > 0
    told = {"wind_direction", "wave_direction"} <= values.keys() and {"tp", "tz"} & values.keys()
    for height in SEA_HEIGHTS if offshore and "hs" not in values else _MEAN_SEA[:1]:
        for period, angle in SEA_PERIODS if offshore and not told else [_MEAN_SEA[1:]]:
            yield height, period, angle


def _damage(asset: Asset, values: Values, headings_deg: Floats, sea: _Sea) -> Floats:
    """(rows, welds, headings), with the share of the time that a turbine is out of service."""
    conditions = _conditions(asset, values, sea)
    headings = headings_deg if "wind_direction" in values else headings_deg[:1]
    running, parked = (
        asset.turbine.damage_per_second(each, Parameters(), headings)[..., NOMINAL]
        for each in (conditions, feathered(conditions, conditions.producing))
    )
    return WINDOW_S * (AVAILABILITY * running + (1 - AVAILABILITY) * parked)


def _conditions(asset: Asset, values: Values, sea: _Sea) -> Conditions:
    climate, rotor, wind = asset.climate, asset.turbine.rotor, _wind(values)
    (height, period, angle), zeros = sea, np.zeros(len(wind))
    std = values.get("wind_speed_std", climate.turbulence(wind))
    hs = values.get("hs", height * climate.wave_height(wind))
    hs = np.minimum(hs, DEPTH_LIMIT * climate.water_depth_m)
    tp = TP_OVER_TZ * values["tz"] if "tz" in values else period * climate.peak_period(hs)
    off_wind = values.get("yaw_misalignment", zeros)
    facing = values.get("wind_direction", zeros + np.nan) - off_wind
    offset = values.get("wave_direction", zeros + np.nan) - facing
    runs = rotor.in_range(wind)
    return Conditions(
        wind_speed=wind,
        wind_speed_std=std,
        producing=runs,
        rotor_speed_rpm=rotor.speed_rpm(wind, std) * runs,
        facing_deg=facing % 360,
        hs=hs,
        tp=values.get("tp", tp),
        wave_offset_deg=np.nan_to_num(offset, nan=angle),
        misalignment_deg=off_wind,
        shear=values.get("shear", zeros + USUAL_SHEAR),
        air_density=values.get("air_density", zeros + AIR_DENSITY),
    )
