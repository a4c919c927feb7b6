"""The farm at a glance: one row a turbine, in the order in which to inspect them."""

from collections import defaultdict

from sqlalchemy import Connection

from windtwin.twin.history import damage_by_source, years_to_target
from windtwin_services.dashboard import queries
from windtwin_services.dashboard.queries import Document

#: The failure probability does not know of these, or only in part.
_STRUCTURAL = ("stiffness_loss", "extreme_load", "extreme_pf_over_target")
_WELD_FIGURES = ("annual_pf", "damage", "worst_heading_deg", "remaining_life_years")
_TURBINE_FIGURES = ("model", "generic", "data_until", "age_years", "design_life_years")


def overview(connection: Connection) -> Document:
    status = queries.status(connection)
    _, farm = queries.farm_record(connection)
    positions = farm.get("positions_m", {})
    rows = [row | {"position_m": positions.get(row["id"])} for row in inspection_order(status)]
    unassessed = [id_ for id_ in farm["turbines"] if id_ not in status["turbines"]]
    return status | {"turbines": rows, "unassessed": unassessed}


def inspection_order(status: Document) -> list[Document]:
    """Those over the target or with a structural alert first, and then by failure probability."""
    alerts, target = defaultdict(list), status["target_annual_pf"]
    for alert in status["alerts"]:
        alerts[alert["turbine"]].append(alert)
    rows = [_row(id_, turbine, alerts[id_], target) for id_, turbine in status["turbines"].items()]
    rows.sort(key=lambda row: (not row["reasons"], -(row["annual_pf"] or 0)))
    return [{"rank": rank, **row} for rank, row in enumerate(rows, start=1)]


def _row(id_: str, turbine: Document, alerts: list[Document], target: float) -> Document:
    name, weld = max(turbine["welds"].items(), key=lambda entry: entry[1]["annual_pf"] or 0)
    kinds, severities = ({alert[key] for alert in alerts} for key in ("kind", "severity"))
    reasons = ["annual_pf_over_target"] * ((weld["annual_pf"] or 0) > target)
    return {
        "id": id_,
        **{key: turbine[key] for key in _TURBINE_FIGURES},
        "weld": name,
        **{key: weld[key] for key in _WELD_FIGURES},
        "damage_by_source": damage_by_source(weld),
        "years_to_target": years_to_target(weld, target),
        "years_projected": len(weld.get("annual_pf_by_year", ())),
        "unknown": {key: why for key, why in weld["unknown"].items() if key in _WELD_FIGURES},
        "alerts": len(alerts),
        "severity": next((s for s in ("critical", "warning") if s in severities), None),
        "reasons": reasons + [kind for kind in _STRUCTURAL if kind in kinds],
    }
