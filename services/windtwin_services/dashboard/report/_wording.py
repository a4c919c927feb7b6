"""Figures as text, rounded so that none says more than is so. These are the templates' filters."""

import re
from itertools import count
from math import floor, log10
from typing import Any

from markupsafe import Markup

from windtwin.core.time import YEAR_S
from windtwin.twin.history import fracture_text as fracture
from windtwin.twin.history import limit_text, month_text, response_text, until_text, years_text

__all__ = [
    "alike",
    "amount",
    "bearing",
    "css_string",
    "day",
    "duration",
    "exact",
    "fracture",
    "label",
    "limit_text",
    "margin",
    "moment",
    "month_text",
    "plural",
    "probability",
    "ratio",
    "response_text",
    "share",
    "times_spelt",
    "unbroken",
    "until_text",
    "years_text",
]

_FIGURE = re.compile(r"(\d\.\d+e-\d+|(?:[<>] )?\d+(?:\.\d+)? %)")
_TIME = re.compile(r"\d{4}-(?:0[1-9]|1[0-2])-\d\dT\d\d:\d\d:[\d.]+Z")
_LABELS = {
    "annual_pf_over_target": "over the target",
    "annual_pf_within_horizon": "nearing the target",
    "damage_limit_within_horizon": "nearing the damage limit",
    "extreme_pf_over_target": "yielding over the target",
    "model_mismatch": "gauges contradict the model",
    "stiffness_loss": "loss of stiffness",
    "wall": "on own wall and curve",
    "design_conditions": "relative to design",
    "design_del": "relative to a design DEL",
    "fore_aft": "fore-aft",
    "side_side": "side-side",
    "scada": "SCADA",
    # What a change of the record may name.
    "target_annual_pf": "target",
    "extension_target_annual_pf": "target for extension",
    "criteria": "criteria of the welds",
    "anemometer": "nacelle transfer function or yaw error",
    "life": "commissioning, design life or baseline",
    "detection_curves": "curves of detection",
    "crack_growth": "crack growth",
    "thresholds": "alert thresholds",
    "site": "hindcast, wakes or fleet learning",
    "sources": "reading of files",
    "sensors": "sensors or calibrations",
}
_UNITS = {"_hz": "Hz", "_deg": "degrees", "_days": "days", "_hours": "hours"}


def alike(by_name: dict[str, Any]) -> list[tuple[Any, list[str]]]:
    """Each distinct value, with the names that have it."""
    values = list(by_name.values())
    distinct = (value for index, value in enumerate(values) if value not in values[:index])
    return [(value, [name for name in by_name if by_name[name] == value]) for value in distinct]


def label(key: str) -> str:
    """A key that a later release brings is still shown."""
    for ending, unit in _UNITS.items():
        if key.endswith(ending):
            return f"{label(key.removesuffix(ending))} ({unit})"
    return _LABELS.get(key, key.replace("_", " "))


def probability(value: float, target: float | None = None) -> str:
    """With as many digits as it takes to stay on its side of the target, and under 1."""
    if value == 0:
        return "too small to compute"
    if value >= 0.995:
        return "> 0.99"
    texts = (f"{value:.{digits}e}" for digits in count(1))
    if target is None:
        return next(texts)
    return next(text for text in texts if _side(float(text), target) == _side(value, target))


def _side(value: float, target: float) -> int:
    return (value > target) - (value < target)


def share(part: float, whole: float = 1.0) -> str:
    """Only all is 100 %, and only none is 0 %."""
    if part <= 0 or part >= whole:
        return "100 %" if part > 0 else "0 %"
    percent = 100 * part / whole
    if percent < 0.1:
        return "< 0.1 %"
    return "> 99.9 %" if percent > 99.9 else f"{percent:.1f} %"


def amount(value: float, digits: int = 3) -> str:
    """A result, to so many significant digits. Those before the point are all kept."""
    if value == 0:
        return "0"
    if not 1e-3 <= abs(value) < 1e6:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(digits - 1 - floor(log10(abs(value))), 0)}f}"


def exact(value: float) -> str:
    """An input, as it was given."""
    return f"{value:z.6g}"


def ratio(value: float) -> str:
    """Or an index."""
    return f"{value:z.2f}"


def bearing(degrees: float) -> str:
    point = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")[floor(degrees / 45 + 0.5) % 8]
    return f"{round(degrees, 1):g}° ({point})"


def margin(years: float) -> str:
    """Rounded down, as a permissible life is."""
    return f"{floor(10 * years) / 10:+.1f}".replace("-", "\N{MINUS SIGN}")


def duration(seconds: float) -> str:
    for unit, length in (("years", YEAR_S), ("days", 86400), ("hours", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{amount(seconds / length)} {unit}"
    return f"{amount(seconds)} s" if seconds else "none"


def day(time: str) -> str:
    return f"{int(time[8:10])} {month_text(time)}"


def moment(time: str) -> str:
    return f"{day(time)}, {time[11:16]} UTC"


def times_spelt(message: str) -> str:
    return _TIME.sub(lambda found: moment(found[0]), message)


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def unbroken(text: str) -> Markup:
    """A line that ended in "5.3e-" would hide what the figure is."""
    whole = Markup('<span class="whole">{}</span>')
    parts = enumerate(_FIGURE.split(text))
    return Markup().join(whole.format(part) if index % 2 else part for index, part in parts)


def css_string(text: str) -> Markup:
    """HTML's escapes mean nothing in a style sheet. With CSS's own, no text can end the string."""
    plain = (c if c.isascii() and (c.isalnum() or c == " ") else f"\\{ord(c):06x} " for c in text)
    return Markup(f'"{"".join(plain)}"')
