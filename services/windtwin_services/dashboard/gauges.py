"""The latest figures for Prometheus. Their event time is a gauge, since it takes no old stamps."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from prometheus_client.metrics_core import GaugeMetricFamily, Metric

from windtwin.twin.history import NO_VERDICT, damage_by_source
from windtwin_services.dashboard.queries import Document

_Sample = tuple[tuple[str, ...], float | None]
#: By name, where the figure is in a weld's status, and what it is.
_OF_WELDS = {
    "permissible_life_years": (
        ("permissible_life", "years"),
        f"How long it may stay in service, from 0 to 100. Absent if {NO_VERDICT}.",
    ),
    "annual_pf": (("annual_pf",), "The probability of fatigue failure in the coming year."),
    "annual_beta": (("annual_beta",), "The reliability index of that probability."),
    "target_annual_pf": (("target_annual_pf",), "The weld's own target, or else the farm's."),
    "del_ratio": (("del_ratio",), "The site's damage-equivalent load over the design's."),
    "life_used": (("relative", "life_used"), "The share of the design's damage that is done."),
    "extreme_annual_pf": (("extreme_annual_pf",), "The probability of yielding in a year."),
    "crack_depth_mm": (("findings", "crack", "depth_mm"), "Of a crack that is not repaired."),
    "through_wall_years": (
        ("findings", "crack", "through_wall_years", "p10"),
        "Until that crack has passed through the wall with a chance of one in ten.",
    ),
}


class Figures:
    """A collector of one status. Without `named`, it tells nothing of any one turbine."""

    def __init__(self, status: Document, *, named: bool) -> None:
        self._status, self._named = status, named

    def collect(self) -> Iterator[Metric]:
        status = self._status
        newest = [((), _seconds(status["as_of"]) or 0)]
        yield _gauge("farm_data_timestamp_seconds", "The end of the newest window.", (), newest)
        if not self._named:
            return
        turbines = status["turbines"].items()
        welds = [((id_, name), weld) for id_, t in turbines for name, weld in t["welds"].items()]
        alerts = Counter((a["turbine"], a["kind"], a["severity"]) for a in status["alerts"])
        yield _gauge(
            "turbine_data_timestamp_seconds",
            "The end of the turbine's newest window.",
            ("turbine",),
            (((id_,), _seconds(turbine["data_until"])) for id_, turbine in turbines),
        )
        yield _gauge(
            "turbine_permissible_life_years",
            f"The shortest permissible life of its welds. Absent if {NO_VERDICT}.",
            ("turbine",),
            (((id_,), _figure(t, "permissible_life", "years")) for id_, t in turbines),
        )
        for name, (path, text) in _OF_WELDS.items():
            samples = ((place, _figure(weld, *path)) for place, weld in welds)
            yield _gauge(f"weld_{name}", text, ("turbine", "weld"), samples)
        yield _gauge(
            "weld_damage",
            "Miner's sum at the worst heading.",
            ("turbine", "weld", "source"),
            (((*p, s), d) for p, weld in welds for s, d in damage_by_source(weld).items()),
        )
        yield _gauge("alerts_open", "Open alerts.", ("turbine", "kind", "severity"), alerts.items())


class SetAside:
    def __init__(self, by_stage: dict[str, int]) -> None:
        self._by_stage = by_stage

    def collect(self) -> Iterator[Metric]:
        samples = (((stage,), count) for stage, count in self._by_stage.items())
        yield _gauge("records_set_aside", "Records that wait for an operator.", ("stage",), samples)


def _figure(document: Document, *path: str) -> float | None:
    """None if it is unknown, or if an earlier release did not store it."""
    found: Any = document
    for key in path:
        found = (found or {}).get(key)
    return None if found is None else float(found)


def _gauge(name: str, text: str, labels: tuple[str, ...], samples: Iterable[_Sample]) -> Metric:
    family = GaugeMetricFamily(f"windtwin_{name}", text, labels=labels)
    for values, value in samples:
        if value is not None:
            family.add_metric(values, value)
    return family


def _seconds(time: str | None) -> float | None:
    return None if time is None else datetime.fromisoformat(time).timestamp()
