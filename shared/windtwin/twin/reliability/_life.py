"""A weld's permissible life, as the status and the studies give it."""

from datetime import date
from typing import NamedTuple

from windtwin.core.time import DAY, SECOND, YEAR_S, to_datetime
from windtwin.farm.assets import Asset, Farm
from windtwin.reliability._weld_damage import WeldDamage
from windtwin.twin.history import LONGEST_LIFE
from windtwin.twin.results import PermissibleLife

#: A weld that is just as designed reaches both limits within this, in years.
_TIE = 1e-3


class Lives(NamedTuple):
    permissible: PermissibleLife
    #: Under the farm's second target, if it has one.
    extension: PermissibleLife | None
    #: The calendar year in which the weld's own target is passed, if that is within reach.
    target_year: int | None


def permissible_lives(
    farm: Farm, asset: Asset, account: WeldDamage, future_shift: float = 0.0
) -> Lives:
    """`future_shift` is a change of log stress from today on."""
    target, second = account.criteria.target_annual_pf, farm.extension_target_annual_pf
    age, hazard = account.timeline.age, account.hazard(min(target, second or target), future_shift)
    by_damage, last = account.age_at_damage_limit(future_shift), age + LONGEST_LIFE

    def years_until(end: float) -> float:
        return LONGEST_LIFE if end >= last else round(max(end - age, 0.0), 4)

    def life(by_target: float) -> PermissibleLife:
        end = min(by_target, by_damage, last)
        return PermissibleLife(
            years=years_until(end),
            until=day_at(asset, end),
            governed_by="target" if by_target < by_damage + _TIE else "damage",
            by_target_years=years_until(by_target),
            by_damage_years=years_until(by_damage),
        )

    passed_at = hazard.age_at(target, last)
    return Lives(
        life(passed_at),
        life(hazard.age_at(second, last)) if second else None,
        day_at(asset, passed_at).year if passed_at < last else None,
    )


def day_at(asset: Asset, age_years: float) -> date:
    """To the nearest midnight."""
    return to_datetime(asset.commissioned + round(age_years * YEAR_S * SECOND) + DAY // 2).date()
