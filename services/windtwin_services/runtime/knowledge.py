"""What a store knows, for the studies that start from it."""

from pathlib import Path

from windtwin._farm.loading import load_farm
from windtwin._studies.standing import Knowledge
from windtwin_services.damage.state import DamageState
from windtwin_services.reliability.state import ReliabilityState
from windtwin_services.runtime import store
from windtwin_services.runtime.continuity import check_continues
from windtwin_services.runtime.states import decode


def read_knowledge(farm_path: Path, folder: Path | None) -> Knowledge:
    """The farm file may differ from the store's in what a run would allow."""
    farm = load_farm(farm_path)
    if folder is None:
        return Knowledge(farm, {}, None)
    with store.reading(folder) as connection:

        def damage_of(turbine: str) -> DamageState:
            return decode(DamageState, turbine, store.read_state(connection, "damage", turbine))

        if basis := store.read_note(connection, "basis"):
            check_continues(basis, farm, farm_path, damage_of, "give the store's own farm file")
        stored = store.read_state(connection, "reliability", farm.name)
    state = decode(ReliabilityState, farm.name, stored)
    estimates = {id_: watch.latest for id_, watch in state.turbines.items()}
    return Knowledge(farm, estimates, state.as_of)
