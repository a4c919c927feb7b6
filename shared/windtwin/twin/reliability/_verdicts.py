"""The alerts on failure probabilities, on changes of the structure and on the use of life.

Damage that was measured or modelled is held against the allowance for a whole period, a year by
default. Nothing is extrapolated, so a stormy week counts for what it did and no more.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from windtwin.assimilation._state import imbalance_unit_kg_m
from windtwin.core.arrays import Floats, Packed
from windtwin.core.messages import Change, Estimate, Ledger
from windtwin.core.time import DAY, SECOND, YEAR_S, iso
from windtwin.farm.assets import Asset, Farm
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.twin.reliability._alerting import FIRING, Book, Verdict
from windtwin.twin.results import Assessment, Evidence, WeldAssessment

_CRITICAL_OVER_TARGET = 10
_CRITICAL_FALL = 0.05
#: In per cent of one blade's moment.
_CRITICAL_IMBALANCE = 3.0


def fls_verdicts(
    farm: Farm, asset: Asset, name: str, weld: WeldAssessment, book: Book
) -> Iterator[Verdict]:
    """`book` is read after the first verdict has been judged."""
    if weld.annual_pf is None or weld.damage is None:
        return
    target, subject = farm.target_annual_pf, f"{asset.id} {name}: the annual failure probability"
    at_worst = next(h for h in weld.headings if h.heading_deg == weld.worst_heading_deg)
    assumed = at_worst.assumed / weld.damage if weld.damage else 0.0
    evidence: Evidence = {
        "weld": name,
        "annual_pf": weld.annual_pf,
        "target_annual_pf": target,
        "damage": weld.damage,
        "worst_heading_deg": weld.worst_heading_deg,
        "assumed_share": assumed,
    }
    is_even = len({(h.measured + h.modelled, h.assumed) for h in weld.headings}) == 1
    worst = "the same all round" if is_even else f"worst at {weld.worst_heading_deg:g} degrees"
    where = " all round" if is_even else f", starting at {weld.worst_heading_deg:g} degrees"
    grounds = (
        f"Damage is {weld.damage:.2g}, {worst}, and "
        f"{int(100 * assumed)}% of it is assumed." + " The model is generic." * asset.generic
    )
    doubt = " Most of the damage is assumed: earlier data would firm it up." * (assumed > 0.5)
    level, now = weld.annual_pf / target, f"annual_pf/{asset.id}/{name}"
    yield Verdict(
        now,
        "annual_pf_over_target",
        level,
        f"{subject} is {weld.annual_pf:.1e}, {_relation(asset, level)} the target of {target:.1e}. "
        + grounds,
        evidence,
        f"Inspect the weld{where}.{doubt}",
        _CRITICAL_OVER_TARGET,
    )
    names = f"annual_pf_ahead/{asset.id}/{name}", "annual_pf_within_horizon"
    if now in book:
        yield Verdict(*names, 0, f"{subject} has reached the target: see {now}.", evidence)
        return
    ahead = weld.annual_pf_by_year[: asset.thresholds.horizon_years + 1]
    years = next((n for n, pf in enumerate(ahead) if pf > target), ahead.index(max(ahead)))
    yield Verdict(
        *names,
        max(ahead) / target,
        f"{subject} will be {ahead[years]:.1e} in {years} year{'s' * (years != 1)}, "
        f"{_relation(asset, ahead[years] / target)} the target of {target:.1e}. {grounds}",
        evidence | {"years_ahead": years, "annual_pf_then": ahead[years]},
        f"Plan an inspection of the weld before then.{doubt}",
    )


def uls_verdicts(asset: Asset, name: str, weld: WeldAssessment) -> Iterator[Verdict]:
    chance, parts, target = (
        weld.extreme_annual_pf,
        weld.yielding,
        asset.thresholds.extreme_annual_pf,
    )
    if chance is None or parts is None or target is None:
        return
    state = "parked" if parts.parked_pf > parts.producing_pf else "producing"
    yield Verdict(
        f"extreme_pf/{asset.id}/{name}",
        "extreme_pf_over_target",
        chance / target,
        f"{asset.id} {name}: the annual probability of yielding is {chance:.1e}, "
        f"{_relation(asset, chance / target)} the target of {target:.1e}, mostly while {state}. "
        f"The 50-year stress is {parts.fifty_year_mpa:.0f} MPa, and the steel yields at "
        f"{parts.yield_mpa:g}." + " The model is generic." * asset.generic,
        {"weld": name, "extreme_annual_pf": chance, "target_annual_pf": target, **dict(parts)},
        "Check the section, the yield strength and the site's 50-year wind in the farm file. If "
        "they hold, have the ultimate limit state reassessed with an aeroelastic model.",
        _CRITICAL_OVER_TARGET,
    )


def _relation(asset: Asset, level: float) -> str:
    if level > 1:
        return "over"
    return "just within" if level > 1 - asset.thresholds.hysteresis else "within"


def change_verdicts(asset: Asset, estimate: Estimate) -> Iterator[Verdict]:
    found = {change.kind: change for change in estimate.changes}
    if change := found.get("stiffness_loss"):
        yield _stiffness_loss(asset, change)
    else:
        yield _at_baseline(asset, "stiffness_loss", "the first frequency")
    if change := found.get("rotor_imbalance"):
        yield _rotor_imbalance(asset, change)
    else:
        yield _at_baseline(asset, "rotor_imbalance", "the rotor's imbalance")


def _at_baseline(asset: Asset, kind: str, subject: str) -> Verdict:
    message = f"{asset.id}: {subject} is in line with its baseline."
    return Verdict(f"{kind}/{asset.id}", kind, 0, message)


def _changed(
    asset: Asset, change: Change, grade: float, words: str, evidence: Evidence, action: str
) -> Verdict:
    """The detector has decided that it fires. `grade` is one where it turns critical."""
    return Verdict(
        f"{change.kind}/{asset.id}",
        change.kind,
        max(100 * grade, FIRING),
        f"{asset.id}: {words}, first seen at {iso(change.since)}.",
        evidence | {"first_seen": iso(change.since)},
        f"{action} To accept the new level, set baseline_since in the farm file.",
        critical_level=100,
    )


def _stiffness_loss(asset: Asset, change: Change) -> Verdict:
    fall = 1 - change.now / change.before
    return _changed(
        asset,
        change,
        fall / _CRITICAL_FALL,
        f"the first frequency has fallen by {fall:.1%} from {change.before:.3f} Hz",
        {"before_hz": change.before, "now_hz": change.now, "fall_percent": 100 * fall},
        "Survey the seabed or the foundation, and check the flanges. Ice does this too.",
    )


def _rotor_imbalance(asset: Asset, change: Change) -> Verdict:
    unit = imbalance_unit_kg_m(asset.turbine.model.rotor)
    # Half a unit is about what the readings resolve.
    now, before = (round(2 * value / unit) / 2 for value in (change.now, change.before))
    return _changed(
        asset,
        change,
        change.now / unit / _CRITICAL_IMBALANCE,
        f"the rotor's imbalance has risen from about {before:g}% to {now:g}% of a blade's moment "
        f"({now * unit:,.0f} kg m)",
        {"before_kg_m": change.before, "now_kg_m": change.now},
        "Check the blades for ice, water, damage and pitch offsets.",
    )


_MARKS_A_PERIOD = 12


@dataclass
class Mark:
    """The damage that had been booked before the assessment at `time`, (welds, headings)."""

    time: int
    damage: Packed


def _booked(ledger: Ledger) -> Floats:
    return (ledger.measured + ledger.modelled)[..., NOMINAL]


def consumption_verdicts(
    asset: Asset, marks: list[Mark], before: Ledger | None, ledger: Ledger, assessment: Assessment
) -> Iterator[Verdict]:
    """Also moves `marks` on. `before` is the ledger of the last assessment."""
    limits, now = asset.thresholds, _booked(ledger)
    time, period = assessment.as_of or 0, limits.life_rate_days * DAY
    if not marks or time >= marks[-1].time + period / _MARKS_A_PERIOD:
        marks.append(Mark(time, np.zeros_like(now) if before is None else _booked(before)))
    marks[:] = [mark for mark in marks if mark.time >= time - period]
    allowed = period / SECOND / YEAR_S / asset.design_life_years
    since = iso(marks[0].time)
    rises = (now - marks[0].damage).max(axis=1)
    for weld, rise, booked in zip(asset.turbine.welds, rises, now.sum(axis=1), strict=True):
        # The ledger is not corrected by gauges, and the assessment is.
        corrected = sum(h.measured + h.modelled for h in assessment.welds[weld.name].headings)
        used = rise * corrected / booked if booked and corrected else rise
        yield Verdict(
            f"life_rate/{asset.id}/{weld.name}",
            "life_used_faster_than_designed",
            used / allowed / limits.life_rate,
            f"{asset.id} {weld.name}: the data since {since[:10]} has used {used:.2%} of the "
            f"fatigue life. The design life allows {allowed:.2%} in {limits.life_rate_days:g} "
            "days." + " The model is generic." * asset.generic,
            {
                "weld": weld.name,
                "damage": float(used),
                "counted_from": since,
                "design_damage": allowed,
                "threshold_damage": allowed * limits.life_rate,
                "period_days": limits.life_rate_days,
            },
            "Look for the cause in the turbine's history: turbulence, waves, yaw error, imbalance, "
            "stops or a faulty gauge. If it lasts, review the remaining life.",
        )
