"""How the dashboard service enters events, answers alerts and reads the state for a plan."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from sqlalchemy import Connection, Engine

from windtwin.core.messages import WeldEvent
from windtwin.farm.assets import Farm
from windtwin.studies.current_state import FarmState, farm_state_of
from windtwin_services.runtime.deployed import handover
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints, HeldError
from windtwin_services.runtime.deployed.outages import OUTAGES, describe
from windtwin_services.runtime.deployed.publisher import Publisher
from windtwin_services.runtime.editing import BusyError, Editor
from windtwin_services.runtime.settings import Settings


@contextmanager
def _waiting_mends() -> Iterator[None]:
    try:
        yield
    except HeldError as error:
        raise BusyError(f"{error} Try again after it.") from None
    except OUTAGES as error:
        raise BusyError(f"{describe(error)} Try again.") from None


@contextmanager
def changing_history(engine: Engine) -> Iterator[Connection]:
    """A handover would write over what is changed while it runs."""
    with _waiting_mends(), engine.begin() as connection:
        handover.share(connection)
        yield connection


def deployed_editor(settings: Settings, engine: Engine, farm: Callable[[], Farm]) -> Editor:
    """Each call connects anew, since people make few."""

    def enter(events: list[WeldEvent]) -> None:
        with (
            _waiting_mends(),
            closing(Broker(settings)) as broker,
            closing(Publisher(broker, broker.make_topics(), farm().name)) as publisher,
        ):
            publisher.enter(events)

    def farm_state(own: Farm) -> FarmState:
        with _waiting_mends(), closing(Checkpoints(settings)) as checkpoints:
            if (deployment := checkpoints.deployment()) is None:
                raise BusyError("Redis holds no state yet.")
            saved = checkpoints.snapshot(deployment.layout, ("reliability",)).values()
        frames = {key: frame for each in saved for key, frame in each.states.items()}
        return farm_state_of(own, frames.get, is_own=True)

    return Editor(farm, enter, lambda: changing_history(engine), farm_state)
