"""A store's state, as the studies take it."""

from functools import partial
from pathlib import Path

from windtwin.farm.assets import Farm
from windtwin.io.farm_file.loading import load_farm
from windtwin.studies.current_state import FarmState, farm_state_of
from windtwin.twin.continuity import check_continues
from windtwin_services.runtime.embedded import store


def read_farm_state(farm_path: Path, folder: Path | None) -> FarmState:
    """The farm file may differ from the store's in what a run would allow."""
    farm = load_farm(farm_path)
    if folder is None:
        return FarmState(farm, {}, None)
    with store.reading(folder) as connection:
        damage = partial(store.read_state, connection, "damage")
        if basis := store.read_note(connection, "basis"):
            check_continues(basis, farm, farm_path, damage, "give the store's own farm file")
        return farm_state_of(farm, partial(store.read_state, connection, "reliability"))


def served_farm_state(folder: Path, farm: Farm) -> FarmState:
    with store.reading(folder) as connection:
        load = partial(store.read_state, connection, "reliability")
        return farm_state_of(farm, load, is_own=True)
