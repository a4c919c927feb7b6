"""Which assessments the history keeps: the first of a day, and those that have moved.

With one that has moved it keeps the one before, so that a plot shows a step where it happened. The
newest two are provisional, until a later one comes. How they are batched changes nothing.
"""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from windtwin.core.time import DAY
from windtwin.twin.history import Document

#: A weld's damage from data has grown by this share of all its damage, and by at least so much.
#: Without the second, a turbine's first weeks would keep nearly every window's assessment.
_DAMAGE_SHARE, _LEAST_DAMAGE = 0.01, 1e-3
#: All its damage has moved by this factor. Gauges move the assumed part by less from hour to hour.
_DAMAGE_FACTOR = 1.5
#: Its annual failure probability has moved by this factor, above this share of its target.
_PF_FACTOR, _LEAST_PF_SHARE = 3.0, 0.01
#: Its permissible life has moved by this factor, and by so many years.
_LIFE_FACTOR, _LEAST_YEARS = 1.1, 0.5
#: A parameter's interval has left the old one, or its width has moved by this factor.
_WIDTH_FACTOR = 2.0
#: The first frequency has moved by this share, which is a third of the fall that raises an alert.
_FREQUENCY_SHARE = 0.005


class Entry(NamedTuple):
    as_of: int
    document: str
    provisional: bool = False


def continued(log: list[Entry], assessments: Iterable[tuple[int, str]]) -> list[Entry]:
    """One turbine's `log`, or its last three entries, after `assessments` in time order."""
    log = list(log)
    for as_of, document in assessments:
        if log and log[-1].as_of == as_of:
            log.pop()
        elif len(log) > 1 and log[-1].provisional:
            _settle_newest(log)
        log.append(Entry(as_of, document, provisional=bool(log)))
    return log


def _settle_newest(log: list[Entry]) -> None:
    newest = log.pop()
    before = [log.pop()] if len(log) > 1 and log[-1].provisional else []
    try:
        has_moved = _has_moved(json.loads(log[-1].document), json.loads(newest.document))
    except (ValueError, LookupError, TypeError):  # A garbled row must not stop the history.
        has_moved = True
    if has_moved:
        log += [entry._replace(provisional=False) for entry in (*before, newest)]
    else:
        log.append(newest._replace(provisional=newest.as_of // DAY == log[-1].as_of // DAY))


def _has_moved(old: Document, new: Document) -> bool:
    if _alerts(old) != _alerts(new):
        return True
    parts: dict[str, Callable[[Any, Any], bool]] = {
        "welds": _weld_moved,
        "parameters": _parameter_moved,
        "frequency_hz": _frequency_moved,
    }
    return any(
        old[part].keys() != new[part].keys()
        or any(moved(old[part][name], now) for name, now in new[part].items())
        for part, moved in parts.items()
    )


def _alerts(assessment: Document) -> set[tuple[str, str]]:
    return {(alert["id"], alert["severity"]) for alert in assessment.get("alerts") or ()}


def _weld_moved(old: Document, new: Document) -> bool:
    if None in (old["damage"], new["damage"], old["annual_pf"], new["annual_pf"]):
        return (old["damage"] is None) != (new["damage"] is None)
    target = new.get("target_annual_pf")
    rise = abs(_from_data(new) - _from_data(old))
    return (
        old.get("target_annual_pf") != target
        or _life_moved(
            *((each.get("permissible_life") or {}).get("years", 0) for each in (old, new))
        )
        or rise > max(_DAMAGE_SHARE * old["damage"], _LEAST_DAMAGE)
        or _ratio(old["damage"], new["damage"], 10 * _LEAST_DAMAGE) > _DAMAGE_FACTOR
        or _ratio(old["annual_pf"], new["annual_pf"], _LEAST_PF_SHARE * (target or 0)) > _PF_FACTOR
    )


def _life_moved(old: float, new: float) -> bool:
    return abs(new - old) > _LEAST_YEARS and _ratio(old, new) > _LIFE_FACTOR


def _from_data(weld: Document) -> float:
    return float(max(each["measured"] + each["modelled"] for each in weld["headings"]))


def _parameter_moved(old: Document, new: Document) -> bool:
    """Against its own interval, within which the filter's mean wanders from hour to hour."""
    widths = [each["high"] - each["low"] for each in (old, new)]
    return (
        max(new["low"] - old["high"], old["low"] - new["high"]) > 0
        or _ratio(*widths) > _WIDTH_FACTOR
        or old.get("unconfirmed") != new.get("unconfirmed")
    )


def _frequency_moved(old: float, new: float) -> bool:
    return _ratio(old, new) > 1 + _FREQUENCY_SHARE


def _ratio(one: float, other: float, least: float = 0.0) -> float:
    """The larger over the smaller, where anything below `least` counts as that."""
    return max(one, other, least, 1e-300) / max(min(one, other), least, 1e-300)
