"""What the report says, gathered from the history."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import Any

from sqlalchemy import Connection, func, select

from windtwin.core.time import iso, iso_or_none
from windtwin.twin.history import SOURCES, Groups, damage_by_source, ungrouped
from windtwin_services.dashboard import events, evidence, queries, tables
from windtwin_services.dashboard.overview import inspection_order
from windtwin_services.dashboard.queries import Document
from windtwin_services.dashboard.report._wind import LEAST_WINDOWS, site_wind
from windtwin_services.dashboard.report._wording import moment


@dataclass(frozen=True, eq=False)
class Weld:
    turbine_id: str
    name: str
    #: The turbine's entry in the status.
    turbine: Document
    farm_target: float

    @property
    def figures(self) -> Document:
        return self.turbine["welds"][self.name]

    @property
    def target(self) -> float:
        return self.figures.get("target_annual_pf") or self.farm_target

    @property
    def life(self) -> Document | None:
        """None from an earlier release too."""
        return self.figures.get("permissible_life")

    @property
    def findings(self) -> Document | None:
        return self.figures.get("findings")

    @property
    def siblings(self) -> Document | None:
        return self.figures.get("siblings")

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
    def has_data(self) -> bool:
        return any(self.figures["seconds"].get(source) for source in SOURCES[:2])

    @property
    def has_outlook(self) -> bool:
        """An earlier release gave no lifetime damage, yielding or importance factors."""
        return bool(self.figures.get("solution"))

    @property
    def by_year(self) -> list[float]:
        """Empty from a release that made no projection."""
        return self.figures.get("annual_pf_by_year") or []

    @property
    def design_years_left(self) -> float:
        return self.turbine["design_life_years"] - self.turbine["age_years"]


# Every weld is in the tables. These bound what would grow with the farm's size or its age.
_PLOTTED_WELDS = 48
_PLOTTED_TURBINES = 8
_OPEN_CAUSES = 8
_CLOSED_CAUSES = 20
_REJECTION_REASONS = 50
_NAMED_TURBINES = 20
#: A year of data with the usual gaps covers at least this share of the seasons.
_ALL_SEASONS = 0.9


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
    urgent = sorted(assessed, key=lambda weld: (ranks[weld.turbine_id], *_urgency(weld)))
    second_targets = (each.get("extension_target_annual_pf") for each in turbines.values())
    record = _record(farm, turbines.values())
    logging = [id_ for id_ in ranks if turbines[id_]["windows"] >= LEAST_WINDOWS]
    return {
        "status": status,
        "target": target,
        "second": next(filter(None, second_targets), None),
        "turbines": turbines,
        "farm": farm,
        "awaited": [id_ for id_ in farm["turbines"] if id_ not in turbines],
        "generic": [id_ for id_, turbine in turbines.items() if turbine["generic"]],
        "welds": list(welds.values()),
        "assessed": assessed,
        "unjudged": [weld for weld in assessed if not weld.life],
        "sized": {weld for weld in assessed if _is_sized(weld, record["own"])},
        "plotted": urgent[:_PLOTTED_WELDS],
        "order": order,
        "warnings": _warnings(welds.values()),
        **_doubts(turbines, record["own"]),
        "winds": _winds(connection, logging[:_PLOTTED_TURBINES], record["own"]),
        "unplotted_winds": len(logging[_PLOTTED_TURBINES:]),
        "first_windows": _first_windows(connection),
        "sensor_states": {id_: _sensor_states(turbine) for id_, turbine in turbines.items()},
        "rejections": _rejections(connection),
        "rejection_limit": _REJECTION_REASONS,
        "reassessments": evidence.reassessments(connection),
        "replaced": [
            e
            for e in reversed(events.listing(connection)["events"])
            if "weld" in e and e["replaced"]
        ],
        "approximations": _approximations,
        **_alerts(connection, status, ranks),
        **record,
    }


def _urgency(weld: Weld) -> tuple[float, float]:
    return weld.life["years"] if weld.life else 0, -weld.figures["annual_pf"]


def _warnings(welds: Iterable[Weld]) -> dict[str, list[Weld]]:
    sharing = defaultdict(list)
    for weld in welds:
        for warning in weld.figures.get("warnings", ()):
            sharing[warning].append(weld)
    return dict(sharing)


def _doubts(turbines: Document, own: Document) -> Document:
    """The turbines whose data leaves something about the wind open."""
    logging = {id_: each for id_, each in turbines.items() if each["windows"]}
    yaws = {id_: t["parameters"].get("yaw_misalignment_deg", {}) for id_, t in logging.items()}
    anemometers = own.get("anemometer", {})
    return {
        "guessed_turbulence": [
            id_ for id_, t in logging.items() if 2 * t["windows_without_turbulence"] > t["windows"]
        ],
        "seasonal": [
            id_
            for id_, t in logging.items()
            if t.get("climate") and t["climate"]["seasons_covered"] < _ALL_SEASONS
        ],
        "yawed": [id_ for id_, yaw in yaws.items() if yaw.get("unconfirmed")],
        "uncalibrated": [id_ for id_, each in anemometers.items() if not each["transfer"]],
    }


def _is_sized(weld: Weld, own: Document) -> bool:
    """Whether the twin chose its wall, for want of the real one."""
    recorded = own.get("welds", {}).get(weld.turbine_id, {}).get(weld.name)
    return bool(weld.turbine["generic"] and recorded and "wall_mm" in recorded["from_model"])


def _winds(connection: Connection, ids: list[str], own: Document) -> Document:
    transfers = {id_: each["transfer"] for id_, each in own.get("anemometer", {}).items()}
    winds = {id_: site_wind(connection, id_, transfers.get(id_, {})) for id_ in ids}
    return {id_: wind for id_, wind in winds.items() if wind}


@dataclass
class Cause:
    """A turbine's alerts of one kind, over the whole history."""

    turbine: str
    kind: str
    open: list[Document] = field(default_factory=list)
    messages: int = 0
    first: str | None = None
    last: str | None = None

    @property
    def severity(self) -> str | None:
        return min((alert["severity"] for alert in self.open), default=None)


def _alerts(connection: Connection, status: Document, ranks: dict[str, int]) -> Document:
    alerts, causes = tables.alerts.c, {}
    keys = alerts.turbine, alerts.kind
    query = select(*keys, func.count(), func.min(alerts.time), func.max(alerts.time))
    for turbine, kind, count, first, last in connection.execute(query.group_by(*keys)):
        causes[turbine, kind] = Cause(turbine, kind, [], count, iso(first), iso(last))
    for alert in sorted(status["alerts"], key=itemgetter("severity")):
        key = alert["turbine"], alert["kind"]
        causes.setdefault(key, Cause(*key)).open.append(alert)
    ordered = [causes[key] for key in sorted(causes)]
    firing = [cause for cause in ordered if cause.open]
    closed = [cause for cause in ordered if not cause.open]
    return {
        "open_causes": sorted(firing, key=lambda each: (each.severity, ranks.get(each.turbine, 0))),
        "closed_causes": sorted(closed, key=attrgetter("last"), reverse=True),
        "open_limit": _OPEN_CAUSES,
        "closed_limit": _CLOSED_CAUSES,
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


def _approximations(reassessment: Document) -> dict[tuple[str, str, str], list[str]]:
    """By period and reason, so that one which holds for a whole farm takes one row."""
    sharing = defaultdict(list)
    for each in reassessment["approximated"]:
        whose = " ".join(filter(None, (each["turbine"], each["weld"])))
        sharing[each["start"], each["end"], each["reason"]].append(whose)
    return dict(sharing)


def _sensor_states(turbine: Document) -> dict[tuple[str | None, str | None, int], list[str]]:
    """By the minute of the newest value and by fault, so that a sound set takes one row."""
    states = defaultdict(list)
    for name, health in turbine.get("sensors", {}).items():
        heard = health["heard_until"]
        states[heard and moment(heard), health["fault"], health["left_out"]].append(name)
    return dict(states)


def _record(farm: Document, turbines: Iterable[Document]) -> Document:
    """`predates` tells that some figures are no newer than the record's last change."""
    if (record := farm.get("provenance")) is None:
        return {"record": None, "groups": {}, "own": {}, "on_land": set(), "predates": False}
    ids, parts = farm["turbines"], record["turbines"]
    changed_at = record["changes"][-1]["until"] if record["changes"] else ""
    own = {name: ungrouped(groups, ids) for name, groups in parts.items()}
    return {
        "record": record,
        "groups": {name: _groups(groups, ids) for name, groups in parts.items()},
        "own": own,
        "on_land": {id_ for id_, climate in own["climate"].items() if not climate["water_depth_m"]},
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
