"""The alerts on changes of the structure and on the use of life.

Damage that was measured or modelled is held against the allowance for a whole period, a year by
default. Nothing is extrapolated, so a stormy week counts for what it did and no more.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from windtwin.assimilation._state import imbalance_unit_kg_m
from windtwin.core.arrays import Floats, Packed
from windtwin.core.estimates import Change, Estimate, Ledger
from windtwin.core.time import DAY, SECOND, YEAR_S, iso
from windtwin.farm.assets import Asset
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.twin.reliability._alerting import FIRING, Verdict
from windtwin.twin.reliability._limits import limit_used
from windtwin.twin.results import Assessment, Evidence

_CRITICAL_FALL = 0.05
#: In per cent of one blade's moment.
_CRITICAL_IMBALANCE = 3.0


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
    yield _pitch_control(asset, found.get("not_pitch_controlled"))


def _pitch_control(asset: Asset, change: Change | None) -> Verdict:
    kind = "not_pitch_controlled"
    if change is None:
        return Verdict(
            f"{kind}/{asset.id}", kind, 0, f"{asset.id}: the blades pitch in strong wind."
        )
    return Verdict(
        f"{kind}/{asset.id}",
        kind,
        FIRING,
        f"{asset.id}: the data is not that of a pitch-controlled turbine. In strong wind it "
        f"produces at a pitch of {change.now:.1f} degrees, where it needs {change.before:.0f}.",
        {"pitch_deg": change.now, "expected_deg": change.before, "first_seen": iso(change.since)},
        "Check the pitch column and its unit, and the model's rated power. A stall-controlled "
        "turbine has far more thrust in strong wind than is modelled: do not rely on its damage.",
    )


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
        figures = assessment.welds[weld.name]
        corrected = sum(h.measured + h.modelled for h in figures.headings)
        used = rise * corrected / booked if booked and corrected else rise
        used *= limit_used(figures) / figures.damage if figures.damage else 1.0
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
            "stops or a faulty gauge. If it lasts, review the permissible life.",
        )
