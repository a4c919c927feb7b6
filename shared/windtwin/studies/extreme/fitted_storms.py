"""The storm climate of a site's own record, and what resampling the record does to it."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from windtwin.climate._storms import StormClimate
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.studies._climate.tails import Conditional, Marginal
from windtwin.studies.extreme._sequential import Year
from windtwin.studies.extreme.record import PERIODS, Record
from windtwin.turbine._waves import TP_OVER_TZ

#: No density can be told below this wind, and no load comes from there.
_CALM = 0.01
_PARENTS = {"wind_speed_std": "wind_speed", "hs": "wind_speed", "tp": "hs", "tz": "hs"}
_NORMALS = {"wind_speed_std": 0, "hs": 1, "tp": 2, "tz": 2}


@dataclass(frozen=True, kw_only=True)
class FittedStorms(StormClimate):
    """What the record lacks stays the design class's."""

    wind: Marginal
    laws: dict[str, Conditional]

    def wind_of(self, rarity: Floats) -> Floats:
        return self.wind.value_of(rarity)

    def rarity_of(self, wind: Floats) -> Floats:
        return self.wind.rarity_of(wind)

    def turbulence(self, wind: Floats, normal: Floats) -> Floats:
        law = self.laws.get("wind_speed_std")
        return law.value_of(wind, normal) if law else super().turbulence(wind, normal)

    def wave_height(self, wind: Floats, normal: Floats) -> Floats:
        law = self.laws.get("hs")
        return law.value_of(wind, normal) if law else super().wave_height(wind, normal)

    def peak_period(self, hs: Floats, normal: Floats) -> Floats:
        for name, factor in zip(PERIODS, (1.0, TP_OVER_TZ), strict=True):
            if law := self.laws.get(name):
                return factor * law.value_of(hs, normal)
        return super().peak_period(hs, normal)

    def reweighted(self, year: Year, other: "FittedStorms") -> Floats:
        """How often this climate's windows come in the other one (D4.2, equation 8.5)."""
        wind = np.maximum(year.conditions.wind_speed, _CALM)
        change = other.wind.log_density(wind) - self.wind.log_density(wind)
        for name, law in self.laws.items():
            if new := other.laws.get(name):
                x = getattr(year.conditions, _PARENTS[name])
                y = law.value_of(x, year.normals[:, _NORMALS[name]])
                change += new.log_density(x, y) - law.log_density(x, y)
        return year.per_year * np.exp(np.minimum(change, math.log(1e12)))


def fit_storms(record: Record, design: StormClimate) -> FittedStorms:
    if "wind_speed" not in record.values:
        raise InputError(
            f"{record.path} has no wind_speed, which the loads need. Name its column with "
            "--column wind_speed=TITLE, or use 'study contours' for waves alone."
        )
    laws = {
        second: record.joint(first, second).second
        for first, second in record.pairs()
        if design.water_depth_m or second == "wind_speed_std"
    }
    return FittedStorms(**asdict(design), wind=record.marginal("wind_speed"), laws=laws)
