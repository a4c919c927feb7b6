"""What the status and the alerts say of a weld's inspections, repairs and cracks."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from windtwin.core.messages import WeldEvent
from windtwin.core.time import DAY, iso_or_none
from windtwin.farm.assets import Asset
from windtwin.farm.events import by_weld, time_of
from windtwin.reliability._fls import FlsRisk
from windtwin.reliability._limit_state import FatigueLimitState
from windtwin.reliability._shared_errors import main_error, shared_part
from windtwin.reliability._weld_record import REPEATED
from windtwin.twin.history import CRACK_FOUND, LONGEST_LIFE, fracture_text, month_text
from windtwin.twin.reliability._alerting import FIRING, Book, Verdict
from windtwin.twin.reliability._life import permissible_lives
from windtwin.twin.results import (
    Assessment,
    Crack,
    Evidence,
    Finding,
    Findings,
    PermissibleLife,
    Siblings,
)

_NOT_YET = "Its date lies after the time of this assessment."
_UNEXPLAINED = (
    "The model gives the crack that was found almost no chance, so its loads, detail or welding "
    "are probably worse than the farm file says. Find the cause: a repair does not remove it."
)
#: An inspection so near a repair shows what the repair has left.
_WITH_REPAIR = 180 * DAY


def findings_at(
    state: FatigueLimitState, events: Sequence[WeldEvent], risk: FlsRisk, life: PermissibleLife
) -> Findings:
    """`events` are all of the weld's that stand, of which `state` has those that have come."""
    unused = dict.fromkeys((event.id for event in events[len(state.events) :]), _NOT_YET)
    unused |= state.record.unused if state.events else {}
    plain, age = state.without_findings, state.account.timeline.age
    unlifted = min(state.age_at_damage_limit - age, LONGEST_LIFE)
    is_lifted = life.by_damage_years > max(unlifted, 0.0) + 1e-3
    return Findings(
        events=[
            Finding(date=work.date, summary=str(work), unused=unused.get(event.id), **dict(event))
            for event in events
            if (work := event.work)
        ],
        last_inspection=max(
            (e.inspection.date for e in state.counted if e.inspection), default=None
        ),
        last_repair=max((e.repair.date for e in state.counted if e.repair), default=None),
        crack=_crack(state, risk) if state.is_cracked else None,
        life_used=state.life_used,
        damage_limit_lifted_years=round(life.by_damage_years - unlifted, 4) if is_lifted else 0.0,
        annual_pf_without=plain.risk(len(risk.annual_pf_by_year)).annual_pf,
        permissible_life_without=permissible_lives(plain).permissible,
    )


def _crack(state: FatigueLimitState, risk: FlsRisk) -> Crack:
    deepest = state.record.cracks[0]
    return Crack(
        found=deepest.seen.date,
        depth_mm=round(deepest.depth_mm, 3),
        sizing_error_mm=round(deepest.sizing_error_mm, 3),
        heading_deg=deepest.seen.heading_deg,
        wall_mm=state.record.model.growth.wall_mm,
        through_wall_years=dict(zip(("p10", "p50", "p90"), risk.remaining_life_years, strict=True)),
    )


def siblings_of(state: FatigueLimitState) -> Siblings | None:
    if (known := state.account.siblings) is None:
        return None
    terms = state.account.own_terms()
    factor = math.exp(known.mean * float(np.dot(main_error(terms), shared_part(terms))))
    return Siblings(
        inspected=known.inspected, cracked=known.cracked, stress_factor=round(factor, 3)
    )


def warnings_on(state: FatigueLimitState, events: Sequence[WeldEvent]) -> Iterator[str]:
    """`events` are the whole turbine's."""
    name, welds = state.asset.turbine.welds[state.weld].name, state.asset.turbine.welds
    unused = state.record.unused if state.events else {}
    for event, work in ((event, event.work) for event in events if event.work):
        about = f"The {'inspection' if event.inspection else 'repair'} of {work.date}"
        if all(weld.name != work.weld for weld in welds):
            yield (
                f"{about} does not count, since the farm file has no weld '{work.weld}'. Correct "
                f"or withdraw event {event.id}."
            )
        elif work.weld == name and event not in state.events:
            yield f"{about} does not count yet. {_NOT_YET}"
        elif work.weld == name and event.id in unused and unused[event.id] != REPEATED:
            yield f"{about} does not count. {unused[event.id]}"
    if state.counted and state.is_unexplained:
        yield _UNEXPLAINED
    if state.is_cracked and welds[state.weld].sized:
        yield "The time that its crack has left rests on a wall sized by rule. Give wall_mm."
    seen = [time_of(event.inspection) for event in state.events if event.inspection]
    for repair in [event.repair for event in state.counted if event.repair][-1:]:
        if repair.kind != "rewelded" and all(
            time < time_of(repair) - _WITH_REPAIR for time in seen
        ):
            yield (
                f"No inspection is on record with the repair of {repair.date}. The figures assume "
                "that it left no crack behind."
            )


def crack_verdicts(
    asset: Asset, assessment: Assessment, events: Sequence[WeldEvent], book: Book
) -> Iterator[Verdict]:
    """A crack in a weld that the farm file has lost keeps its alert."""
    prefix, own = f"crack/{asset.id}/", by_weld(events)
    for name in sorted(
        {*own, *(id_.removeprefix(prefix) for id_ in book if id_.startswith(prefix))}
    ):
        names, subject = (prefix + name, CRACK_FOUND), f"{asset.id} {name}"
        weld = assessment.welds.get(name)
        found = [e for e in own.get(name, ()) if e.inspection and e.inspection.found_crack]
        if weld and weld.findings and weld.findings.crack and weld.permissible_life:
            crack, life = weld.findings.crack, weld.permissible_life
            yield _standing_crack(names, subject, name, crack, weld.findings.events, life)
        elif found and not weld:
            message = (
                f"{subject}: {found[-1].work} is on record, and the farm file has no such weld."
            )
            action = "Correct the weld's name in its events, or withdraw them."
            yield Verdict(*names, FIRING, message, {"weld": name}, action, 1)
        else:
            yield Verdict(*names, 0, f"{subject}: the crack has been repaired, or withdrawn.")


def _standing_crack(
    names: tuple[str, str],
    subject: str,
    weld: str,
    crack: Crack,
    events: list[Finding],
    life: PermissibleLife,
) -> Verdict:
    last = [e for e in events if e.inspection and e.inspection.found_crack and not e.unused]
    soon, median, _ = (
        fracture_text(years).replace("<", "under").replace(">", "over")
        for years in crack.through_wall_years.values()
    )
    where = "" if crack.heading_deg is None else f" at {crack.heading_deg:g} degrees"
    passes = (
        f"It is expected to pass through the wall of {crack.wall_mm:.3g} mm in {median} years, "
        f"and with a chance of one in ten in {soon} years."
        if crack.depth_mm < crack.wall_mm
        else f"It has passed through the wall of {crack.wall_mm:.3g} mm."
    )
    evidence: Evidence = {
        "weld": weld,
        "found": str(crack.found),
        "crack_depth_mm": crack.depth_mm,
        "sizing_error_mm": crack.sizing_error_mm,
        "wall_mm": crack.wall_mm,
        **{f"through_wall_{key}_years": years for key, years in crack.through_wall_years.items()},
        "permissible_life_years": life.years,
        "permissible_until": str(life.until),
        "entered_by": last[-1].entered_by,
        "entered_at": iso_or_none(last[-1].entered_at),
    }
    return Verdict(
        *names,
        FIRING,
        f"{subject}: a crack {crack.depth_mm:.3g} mm deep was found{where} on {crack.found}. "
        f"{passes} The permissible life {'ends' if life.years else 'ended'} in "
        f"{month_text(life.until)}.",
        evidence,
        "Have the crack assessed and repaired. Enter the repair, and inspect "
        "the same weld on turbines of this model.",
        critical_level=1,
        occasion=f"{last[-1].date} {last[-1].summary}",
    )
