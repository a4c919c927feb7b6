"""A weld's permissible life, as the status and the studies give it."""

from datetime import date
from typing import NamedTuple

from windtwin.core.time import DAY, SECOND, YEAR_S, to_datetime
from windtwin.farm.assets import Asset
from windtwin.reliability._limit_state import FatigueLimitState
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


def permissible_lives(state: FatigueLimitState) -> Lives:
    asset, age = state.asset, state.account.timeline.age
    second, last = state.farm.extension_target_annual_pf, age + LONGEST_LIFE

    def years_until(end: float) -> float:
        return LONGEST_LIFE if end >= last else round(max(end - age, 0.0), 4)

    def life(target: float) -> tuple[PermissibleLife, float]:
        by_target, by_damage = state.age_at(target, last), state.age_at_lifted_limit(target, last)
        end = min(by_target, by_damage, last)
        return PermissibleLife(
            years=years_until(end),
            until=day_at(asset, end),
            governed_by="target" if by_target < by_damage + _TIE else "damage",
            by_target_years=years_until(by_target),
            by_damage_years=years_until(by_damage),
        ), by_target

    own, passed_at = life(state.account.criteria.target_annual_pf)
    target_year = day_at(asset, passed_at).year if passed_at < last else None
    return Lives(own, life(second)[0] if second else None, target_year)


def day_at(asset: Asset, age_years: float) -> date:
    """To the nearest midnight."""
    return to_datetime(asset.commissioned + round(age_years * YEAR_S * SECOND) + DAY // 2).date()
