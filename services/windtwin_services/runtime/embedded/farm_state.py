"""What a store knows, for the studies that start from it."""

from functools import partial
from pathlib import Path

from windtwin.io.farm_file.loading import load_farm
from windtwin.studies.current_state import FarmState
from windtwin.twin.continuity import check_continues
from windtwin.twin.reliability.state import ReliabilityState
from windtwin.twin.states import decode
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
        load = partial(store.read_state, connection, "reliability")
        state = decode(ReliabilityState, farm.name, load)
    estimates = {watch.latest.turbine: watch.latest for watch in state.turbines.peek_all()}
    return FarmState(farm, estimates, state.as_of)
