"""Whether a farm file may continue stored state, and how it differs from the stored one."""

import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from textwrap import shorten
from typing import Any

from windtwin.core.errors import InputError
from windtwin.core.time import WINDOW, from_datetime, iso
from windtwin.farm._exclusions import NO_END
from windtwin.farm.ageing import AGEING_KEYS, first_difference
from windtwin.farm.assets import Asset, Farm
from windtwin.twin.damage.state import DamageState
from windtwin.twin.states import Loader, decode_head

Basis = dict[str, Any]
_Place = tuple[str, ...]


def basis_of(farm: Farm) -> Basis:
    return {"name": farm.name, "turbines": {id_: _own(a) for id_, a in farm.assets.items()}}


def _own(asset: Asset) -> Basis:
    spans = {(*each.span, each.sensor or "") for each in asset.exclusions.entries}
    return asset.basis | ({"exclusions": sorted(map(list, spans))} if spans else {})


def check_continues(stored: Basis, farm: Farm, path: Path, load: Loader, remedy: str) -> None:
    """Turbines and sensors may be added, and anything that is dated after the end of the data.
    Nothing booked may be falsified."""
    basis = basis_of(farm)
    for place, old, new in _changes(stored, basis, ()):
        change = _told(place, old, new)
        match old, place:
            case None, ("turbines", turbine) if load(turbine):
                change = f"{turbine} had been removed, and would start again without its evidence"
            case None, ("turbines", _) | ("turbines", _, "sensors", _):
                continue
            case _, ("turbines", turbine, *_) if since := _since(place, stored, basis):
                state = decode_head(DamageState, turbine, load(turbine))
                booked_until = max(state.newest, state.seen_scada.last) + WINDOW
                if since >= booked_until:
                    continue
                change = f"{'.'.join(place)} lies before the end of the data, {iso(booked_until)}"
        raise InputError(
            f"{path}: {change}, which would falsify the damage booked so far. "
            f"Undo the change, or {remedy}."
        )


def _since(place: _Place, stored: Basis, basis: Basis) -> int | None:
    """From when a change takes effect, if it is dated."""
    old, new = (each["turbines"].get(place[1], {}) for each in (stored, basis))
    match place[2:]:
        case "sensors", _, "calibrations", since:
            return from_datetime(datetime.fromisoformat(since))
        case "welds", weld, key, *_ if key in AGEING_KEYS:
            return first_difference(old["welds"][weld], new["welds"][weld]) or NO_END
        case ("exclusions",):
            return _first_unlike(*(each.get("exclusions", []) for each in (old, new)))
    return None


def _first_unlike(old: list[list[Any]], new: list[list[Any]]) -> int:
    def excluded(spans: list[list[Any]], time: int) -> set[str]:
        return {sensor for first, end, sensor in spans if first <= time < end}

    edges = sorted({edge for span in (*old, *new) for edge in span[:2]})
    return max(next((t for t in edges if excluded(old, t) != excluded(new, t)), NO_END), 1)


def changes_between(stored: Basis, farm: Farm) -> list[str]:
    """In words. What has changed alike for several turbines is told once."""
    owners: dict[str, list[str]] = defaultdict(list)
    for place, old, new in _changes(stored, basis_of(farm), ()):
        owners[_told(place[2:] or place, old, new)] += place[1:2] * (len(place) > 2)
    return [f"{_names(ids, len(farm.assets))}{change}" for change, ids in owners.items()]


def _names(turbines: list[str], every: int) -> str:
    return (
        ""
        if not turbines
        else "every turbine: "
        if 1 < len(turbines) == every
        else f"{', '.join(turbines)}: "
    )


def _told(place: _Place, old: Any, new: Any) -> str:
    where = ".".join(place)
    if place[-1] == "exclusions" and isinstance(old or new, list):
        return f"{where} has changed from {_periods(old)} to {_periods(new)}"
    if old is None:
        return f"{where} has been " + (
            "added" if isinstance(new, dict) else f"set to {_words(new)}"
        )
    if new is None:
        return f"{where} has been removed" + ", or set to its default" * (not isinstance(old, dict))
    return f"{where} has changed from {_words(old)} to {_words(new)}"


def _words(value: Any) -> str:
    """Much as a farm file has it."""
    return shorten(json.dumps(value, ensure_ascii=False).replace('"', ""), 200, placeholder=" ...")


def _periods(spans: list[list[Any]] | None) -> str:
    if not spans or len(spans) > 3:
        return f"{len(spans or ())} periods" if spans else "none"
    return " and ".join(
        f"{sensor or 'all data'} from {iso(first)}" + (f" until {iso(end)}" if end < NO_END else "")
        for first, end, sensor in spans
    )


def _changes(old: Any, new: Any, place: _Place) -> Iterator[tuple[_Place, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(old.get(key), new.get(key), (*place, key))
    elif old != new:
        yield place, old, new
