"""What the report says, gathered from the history."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sqlalchemy import Connection, func, select

from windtwin.core.time import iso_or_none
from windtwin.twin.history import SOURCES, Groups, damage_by_source, ungrouped, years_to_target
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.overview import inspection_order
from windtwin_services.dashboard.queries import Document
from windtwin_services.dashboard.report._wording import minute


@dataclass(frozen=True)
class Weld:
    turbine_id: str
    name: str
    #: The turbine's entry in the status.
    turbine: Document
    target: float

    @property
    def figures(self) -> Document:
        return self.turbine["welds"][self.name]

    @property
    def assessed(self) -> bool:
        return self.figures["annual_pf"] is not None

    @property
    def over_target(self) -> bool:
        return self.assessed and self.figures["annual_pf"] > self.target

    @cached_property
    def by_source(self) -> dict[str, float | None]:
        return damage_by_source(self.figures)

    @property
    def mostly_assumed(self) -> bool:
        return self.assessed and 2 * (self.by_source["assumed"] or 0) > self.figures["damage"]

    @property
    def has_data(self) -> bool:
        return any(self.figures["seconds"].get(source) for source in SOURCES[:2])

    @property
    def has_worst_heading(self) -> bool:
        """In a tie all round the status names north, which would send an inspector there."""
        headings = self.figures["headings"]
        even = min(each["assumed"] for each in headings)
        rest = [each["measured"] + each["modelled"] + (each["assumed"] - even) for each in headings]
        return min(rest) < max(rest) * (1 - 1e-6)

    @property
    def has_outlook(self) -> bool:
        """An earlier release gave no lifetime damage, yielding or importance factors."""
        return bool(self.figures.get("solution"))

    @property
    def by_year(self) -> list[float]:
        """Empty from a release that made no projection."""
        return self.figures.get("annual_pf_by_year") or []

    @property
    def years_to_target(self) -> int | None:
        return years_to_target(self.figures, self.target)

    @property
    def design_years_left(self) -> float:
        return self.turbine["design_life_years"] - self.turbine["age_years"]

    @property
    def exceeds_target_in_design_life(self) -> bool:
        return 0 < (self.years_to_target or 0) < self.design_years_left

    def month_after(self, years: int) -> str:
        year, month, _ = self.turbine["as_of"].split("-")
        return f"{int(year) + years}-{month}"


# Every weld is in the tables. These bound what would grow with the farm's size or its age.
_PLOTTED_WELDS = 48
_ALERT_CHANGES = 50
_REJECTION_REASONS = 50
_NAMED_TURBINES = 20


@dataclass(frozen=True)
class Group:
    """Turbines that share an assumption."""

    value: Any
    turbines: list[str]
    #: `all`, `others` or `named`: how to refer to them.
    scope: str


def contents(connection: Connection) -> Document:
    status, farm = queries.status(connection), queries.farm_record(connection)[1]
    target, turbines = status["target_annual_pf"], status["turbines"]
    welds = {
        (id_, name): Weld(id_, name, turbine, target)
        for id_, turbine in turbines.items()
        for name in turbine["welds"]
    }
    order = [(row, welds[row["id"], row["weld"]]) for row in inspection_order(status)]
    ranks = {row["id"]: row["rank"] for row, _ in order}
    assessed = [weld for weld in welds.values() if weld.assessed]
    urgent = sorted(assessed, key=lambda w: (ranks[w.turbine_id], -w.figures["annual_pf"]))
    return {
        "status": status,
        "target": target,
        "turbines": turbines,
        "farm": farm,
        "awaited": [id_ for id_ in farm["turbines"] if id_ not in turbines],
        "generic": [id_ for id_, turbine in turbines.items() if turbine["generic"]],
        "welds": list(welds.values()),
        "assessed": assessed,
        "plotted": urgent[:_PLOTTED_WELDS],
        "order": order,
        "first_windows": _first_windows(connection),
        "sensor_states": {id_: _sensor_states(turbine) for id_, turbine in turbines.items()},
        "rejections": _rejections(connection),
        "rejection_limit": _REJECTION_REASONS,
        **_alerts(connection, status, ranks),
        **_record(farm, turbines.values()),
    }


def _alerts(connection: Connection, status: Document, ranks: dict[str, int]) -> Document:
    def urgency(alert: Document) -> tuple[bool, int]:
        return alert["severity"] != "critical", ranks.get(alert["turbine"], 0)

    return {
        "open_alerts": sorted(status["alerts"], key=urgency),
        "alert_changes": queries.changes(connection, _ALERT_CHANGES),
        "alert_change_count": connection.scalar(select(func.count()).select_from(tables.alerts)),
    }


def _first_windows(connection: Connection) -> dict[str, str | None]:
    """One look into the index for each turbine."""
    windows, turbine = tables.windows.c, tables.latest.c.turbine
    first = select(func.min(windows.start)).where(windows.turbine == turbine).scalar_subquery()
    return {id_: iso_or_none(start) for id_, start in connection.execute(select(turbine, first))}


def _rejections(connection: Connection) -> list[Document]:
    """Each database breaks ties in its own way."""
    reasons = queries.rejections(connection, examples=0)["reasons"]
    return sorted(reasons, key=lambda r: (-r["count"], r["stream"], r["reason"], r["lost"]))


def _sensor_states(turbine: Document) -> dict[tuple[str | None, str | None, int], list[str]]:
    """By the minute of the newest value and by fault, so that a sound set takes one row."""
    states = defaultdict(list)
    for name, health in turbine.get("sensors", {}).items():
        heard = health["heard_until"]
        states[heard and minute(heard), health["fault"], health["left_out"]].append(name)
    return dict(states)


def _record(farm: Document, turbines: Iterable[Document]) -> Document:
    """`predates` tells that some figures are no newer than the record's last change."""
    if (record := farm.get("provenance")) is None:
        return {"record": None, "groups": {}, "on_land": set(), "predates": False}
    ids, parts = farm["turbines"], record["turbines"]
    changed_at = record["changes"][-1]["until"] if record["changes"] else ""
    climates = ungrouped(parts["climate"], ids)
    return {
        "record": record,
        "groups": {name: _groups(groups, ids) for name, groups in parts.items()},
        "on_land": {id_ for id_, climate in climates.items() if not climate["water_depth_m"]},
        "predates": any(each["as_of"] and each["as_of"] <= changed_at for each in turbines),
    }


def _groups(groups: Groups, ids: list[str]) -> list[Group]:
    """The exceptions come first where the rest are too many to name."""
    named = [Group(group["value"], group["turbines"], "named") for group in groups[1:]]
    taken = {id_ for group in named for id_ in group.turbines}
    rest = [id_ for id_ in ids if id_ not in taken]
    if not named:
        return [Group(groups[0]["value"], rest, "all")]
    if len(rest) > _NAMED_TURBINES:
        return [*named, Group(groups[0]["value"], rest, "others")]
    return [Group(groups[0]["value"], rest, "named"), *named]
