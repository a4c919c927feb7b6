"""Whether a farm file may continue stored state."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from windtwin.core.errors import InputError
from windtwin.core.time import WINDOW, from_datetime, iso
from windtwin.farm.assets import Farm
from windtwin.twin.damage.state import DamageState
from windtwin.twin.states import Loader, decode_head

Basis = dict[str, Any]
_Place = tuple[str, ...]


def basis_of(farm: Farm) -> Basis:
    return {"name": farm.name, "turbines": {id_: a.basis for id_, a in farm.assets.items()}}


def check_continues(stored: Basis, farm: Farm, path: Path, load: Loader, rebuild: str) -> None:
    """Turbines, sensors and calibrations may be added. Nothing booked may be falsified."""
    for place, old, new in _changes(stored, basis_of(farm), ()):
        where = ".".join(place)
        match old, place:
            case None, ("turbines", _) | ("turbines", _, "sensors", _):
                continue
            case _, ("turbines", turbine, "sensors", _, "calibrations", since):
                booked_until = decode_head(DamageState, turbine, load(turbine)).newest + WINDOW
                if from_datetime(datetime.fromisoformat(since)) >= booked_until:
                    continue
                change = f"{where} lies before the end of the data, {iso(booked_until)}"
            case None, _:
                change = f"{where} has been set"
            case _ if new is None:
                change = f"{where} has been removed, or set to its default"
            case _:
                change = f"{where} has changed from {str(old)[:60]} to {str(new)[:60]}"
        raise InputError(
            f"{path}: {change}, which would falsify the damage booked so far. "
            f"Undo the change, or rebuild: {rebuild}."
        )


def _changes(old: Any, new: Any, place: _Place) -> Iterator[tuple[_Place, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(old.get(key), new.get(key), (*place, key))
    elif old != new:
        yield place, old, new
