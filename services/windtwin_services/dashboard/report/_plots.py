"""Where to draw. The templates make the SVG, so that all text in it is escaped."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from windtwin_services.dashboard.report._contents import Weld

_Point = tuple[float, float]
#: Each tick's place and text.
_Ticks = list[tuple[float, str]]

_LEFT, _RIGHT, _TOP, _BOTTOM = 36.0, 212.0, 8.0, 104.0
_RADIUS = 44.0
#: With more, the decades near the target would be too close to read.
_DECADES_UNDER_TARGET = 6


@dataclass(frozen=True)
class RiskPlot:
    points: str
    target_y: float
    design_end_x: float | None
    years: _Ticks
    decades: _Ticks
    #: Whether some years lie under the axis, and are left out.
    clipped: bool
    frame = (_LEFT, _RIGHT, _TOP, _BOTTOM)


@dataclass(frozen=True)
class WallPlot:
    """About the origin, with north up. The rim is `largest`."""

    booked: str
    measured: str
    worst: _Point
    largest: float
    radius = _RADIUS


def risk_plot(weld: Weld) -> RiskPlot:
    target, last = math.log10(weld.target), max(len(weld.by_year) - 1, 1)
    logs = [math.log10(pf) if pf else -math.inf for pf in weld.by_year]
    high = min(math.ceil(max(*logs, target) + 0.1), 0)
    low = math.floor(max(min(*logs, target - 0.1), target - _DECADES_UNDER_TARGET))

    def x(years: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * years / last, 1)

    def y(log: float) -> float:
        return round(_BOTTOM + (_TOP - _BOTTOM) * (log - low) / (high - low), 1)

    year_step = next(step for step in (1, 2, 5, 10, 20, last) if last <= 7 * step)
    decades = range(high, low - 1, -math.ceil((high - low) / 5))
    return RiskPlot(
        points=_joined((x(year), y(log)) for year, log in enumerate(logs) if log >= low),
        target_y=y(target),
        design_end_x=x(weld.design_years_left) if 0 <= weld.design_years_left <= last else None,
        years=[(x(year), str(year)) for year in range(0, last + 1, year_step)],
        decades=[(y(decade), f"{10.0**decade:.0e}") for decade in decades],
        clipped=min(logs) < low,
    )


def wall_plot(weld: Weld) -> WallPlot | None:
    """Assumed damage is the same all round and mostly far larger, so it would hide the shape."""
    headings = weld.figures["headings"]
    if not (largest := max(each["measured"] + each["modelled"] for each in headings)):
        return None

    def at(heading_deg: float, damage: float) -> _Point:
        reach, angle = _RADIUS * damage / largest, math.radians(heading_deg)
        return round(reach * math.sin(angle), 1), round(-reach * math.cos(angle), 1)

    return WallPlot(
        booked=_joined(at(h["heading_deg"], h["measured"] + h["modelled"]) for h in headings),
        measured=_joined(at(h["heading_deg"], h["measured"]) for h in headings),
        worst=at(weld.figures["worst_heading_deg"], largest),
        largest=largest,
    )


def _joined(points: Iterable[_Point]) -> str:
    return " ".join(f"{x:zg},{y:zg}" for x, y in points)
