"""Where to draw. The templates make the SVG, so that all text in it is escaped."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from windtwin_services.dashboard.queries import Document
from windtwin_services.dashboard.report._contents import Weld
from windtwin_services.dashboard.report._wind import SiteWind, interpolated

_Point = tuple[float, float]
#: Each tick's place and text.
_Ticks = list[tuple[float, str]]

_LEFT, _RIGHT, _TOP, _BOTTOM = 36.0, 212.0, 8.0, 104.0
_RADIUS = 44.0
#: With more, the decades near the target would be too close to read.
_DECADES_UNDER_TARGET = 6
_WIND_FRAME = (26.0, 164.0, 16.0, 96.0)
#: In less wind the intensity grows without bound, and does no damage.
_LEAST_TURBULENT_WIND = 4


@dataclass(frozen=True)
class RiskPlot:
    points: str
    target_y: float
    design_end_x: float | None
    life_end_x: float | None
    x_ticks: _Ticks
    y_ticks: _Ticks
    #: Whether some years lie under the axis, and are left out.
    clipped: bool
    frame = (_LEFT, _RIGHT, _TOP, _BOTTOM)


@dataclass(frozen=True)
class WallPlot:
    """About the origin, with north up. The rim is `largest`."""

    booked: str
    measured: str
    #: None where no heading is singled out.
    worst: _Point | None
    largest: float
    radius = _RADIUS


@dataclass(frozen=True)
class WindPlot:
    """Per cent against wind speed, with a point in the middle of each bin."""

    site: list[_Point]
    design: str
    bin_width: float
    x_ticks: _Ticks
    y_ticks: _Ticks
    frame = _WIND_FRAME


def frequency_plot(wind: SiteWind, design: Document | None, shape: float) -> WindPlot:
    """`design` is the record's climate, and `shape` that of its Weibull distribution."""
    designed = {}
    if design:
        scale = design["mean_wind"] / math.gamma(1 + 1 / shape)
        over = [math.exp(-((edge / scale) ** shape)) for edge in range(_fastest(wind) + 1)]
        designed = {edge: low - high for edge, (low, high) in enumerate(pairwise(over))}
    return _wind_plot(wind.shares, designed, _fastest(wind))


def turbulence_plot(wind: SiteWind, design: Document | None) -> WindPlot | None:
    edges = range(_LEAST_TURBULENT_WIND, _fastest(wind))
    site = {edge: wind.deviations[edge] / (edge + 0.5) for edge in edges if edge in wind.deviations}
    designed = {}
    if design:
        table = design["wind_speed"], design["wind_speed_std"]
        designed = {edge: interpolated(edge + 0.5, *table) / (edge + 0.5) for edge in edges}
    return _wind_plot(site, designed, _fastest(wind)) if site else None


def _fastest(wind: SiteWind) -> int:
    return max(25, 5 * (max(wind.shares) // 5 + 1))


def _wind_plot(site: dict[int, float], design: dict[int, float], fastest: int) -> WindPlot:
    left, right, top, bottom = _WIND_FRAME
    highest = 100 * max([*site.values(), *design.values()])
    step = 5 * math.ceil(highest / 25)
    last = step * math.ceil(highest / step)

    def x(speed: float) -> float:
        return round(left + (right - left) * speed / fastest, 1)

    def y(percent: float) -> float:
        return round(bottom + (top - bottom) * percent / last, 1)

    return WindPlot(
        site=[(x(edge + 0.5), y(100 * value)) for edge, value in site.items()],
        design=_joined((x(edge + 0.5), y(100 * value)) for edge, value in design.items()),
        bin_width=round(0.85 * (right - left) / fastest, 1),
        x_ticks=[
            (x(speed), str(speed)) for speed in range(0, fastest + 1, 5 if fastest < 45 else 20)
        ],
        y_ticks=[(y(percent), str(percent)) for percent in range(0, last + 1, step)],
    )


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
        life_end_x=x(weld.life["years"]) if weld.life and 0 < weld.life["years"] <= last else None,
        x_ticks=[(x(year), str(year)) for year in range(0, last + 1, year_step)],
        y_ticks=[(y(decade), f"{10.0**decade:.0e}") for decade in decades],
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

    worst = weld.figures.get("inspect_heading_deg")
    return WallPlot(
        booked=_joined(at(h["heading_deg"], h["measured"] + h["modelled"]) for h in headings),
        measured=_joined(at(h["heading_deg"], h["measured"]) for h in headings),
        worst=None if worst is None else at(worst, largest),
        largest=largest,
    )


def _joined(points: Iterable[_Point]) -> str:
    return " ".join(f"{x:zg},{y:zg}" for x, y in points)
