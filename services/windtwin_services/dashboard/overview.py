"""The farm at a glance: one row a turbine, in the order in which to inspect them."""

import math
from collections import defaultdict

from sqlalchemy import Connection

from windtwin.twin.history import CRACK_FOUND, NO_VERDICT, damage_by_source, years_to_target
from windtwin_services.dashboard import queries
from windtwin_services.dashboard.queries import Document

#: The permissible life does not know of these, or only in part.
_STRUCTURAL = (
    CRACK_FOUND,
    "stiffness_loss",
    "extreme_load",
    "extreme_pf_over_target",
    "model_mismatch",
)
#: An earlier release stored only some of each.
_WELD_FIGURES = (
    *("permissible_life", "annual_pf", "annual_beta", "target_year", "judged_by", "relative"),
    *("del_ratio", "damage", "assumed_share", "worst_heading_deg", "inspect_heading_deg"),
    "remaining_life_years",
)
_TURBINE_FIGURES = (
    *("model", "generic", "data_until", "age_years", "design_life_years", "design_life_until"),
    *("years_beyond_design_life", "extension_life"),
)


def overview(connection: Connection) -> Document:
    status = queries.status(connection)
    _, farm = queries.farm_record(connection)
    positions = farm.get("positions_m", {})
    rows = [row | {"position_m": positions.get(row["id"])} for row in inspection_order(status)]
    unassessed = [id_ for id_ in farm["turbines"] if id_ not in status["turbines"]]
    return status | {"turbines": rows, "unassessed": unassessed}


def inspection_order(status: Document) -> list[Document]:
    """A passed limit or a structural alert first, then the shortest life, then the highest risk."""
    alerts, target = defaultdict(list), status["target_annual_pf"]
    for alert in status["alerts"]:
        alerts[alert["turbine"]].append(alert)
    rows = [_row(id_, turbine, alerts[id_], target) for id_, turbine in status["turbines"].items()]
    rows.sort(key=_urgency)
    return [{"rank": rank, **row} for rank, row in enumerate(rows, start=1)]


def _urgency(row: Document) -> tuple[bool, float, float]:
    life = row["permissible_life"]
    return not row["reasons"], life["years"] if life else math.inf, -(row["annual_pf"] or 0)


def _row(id_: str, turbine: Document, alerts: list[Document], farm_target: float) -> Document:
    welds = turbine["welds"]
    name = turbine.get("governing_weld") or max(welds, key=lambda n: welds[n]["annual_pf"] or 0)
    weld = welds[name]
    target = weld.get("target_annual_pf") or farm_target
    kinds, severities = ({alert[key] for alert in alerts} for key in ("kind", "severity"))
    unknown = {key: why for key, why in weld["unknown"].items() if key in _WELD_FIGURES}
    passed = _limits_passed(list(welds.values()), farm_target)
    return {
        "id": id_,
        **{key: turbine.get(key) for key in _TURBINE_FIGURES},
        "weld": name,
        **{key: weld.get(key) for key in _WELD_FIGURES},
        "target_annual_pf": target,
        "damage_by_source": damage_by_source(weld),
        "years_to_target": years_to_target(weld, target),
        "years_projected": len(weld.get("annual_pf_by_year", ())),
        "warnings": sum(len(each.get("warnings", ())) for each in welds.values()),
        "unknown": unknown
        | ({} if "permissible_life" in weld else {"permissible_life": NO_VERDICT}),
        "alerts": len(alerts),
        "severity": next((s for s in ("critical", "warning") if s in severities), None),
        "reasons": passed + [kind for kind in _STRUCTURAL if kind in kinds],
    }


def _limits_passed(welds: list[Document], farm_target: float) -> list[str]:
    """At any weld: one may be over its target while another's damage governs."""
    passed = {
        "permissible_life_ended": any(
            (weld.get("permissible_life") or {}).get("years") == 0 for weld in welds
        ),
        "annual_pf_over_target": any(
            (weld["annual_pf"] or 0) > (weld.get("target_annual_pf") or farm_target)
            for weld in welds
        ),
    }
    return [reason for reason, holds in passed.items() if holds]
