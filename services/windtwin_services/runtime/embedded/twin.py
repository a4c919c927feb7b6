"""The stages joined, with one store for their states and their history."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

from sqlalchemy import Connection

from windtwin.core.messages import Message, Observation, Rejected
from windtwin.core.time import SECOND
from windtwin.farm.assets import Farm
from windtwin.twin.ingest import against_clock
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.states import States
from windtwin_services.dashboard.recording import record, write_rows
from windtwin_services.runtime.embedded.crew import Crew
from windtwin_services.runtime.embedded.store import read_state, write_states
from windtwin_services.runtime.embedded.turbines import Advance, Turbines


def turbines_in(farm: Farm, connection: Connection) -> Turbines:
    return Turbines(farm, lambda stage: partial(read_state, connection, stage))


class Twin:
    """A batch is begun and then finished, and batches are finished in the order that they began."""

    def __init__(self, farm: Farm, connection: Connection, turbines: Turbines | Crew) -> None:
        self._farm, self._connection, self._turbines = farm, connection, turbines
        self._reliability = States(
            reliability.ReliabilityState, partial(read_state, connection, "reliability")
        )
        #: How many batches are best begun ahead, so that no process waits.
        self.lead = 2 if isinstance(turbines, Crew) else 0
        #: How long the last save took.
        self.saving_s = 0.0

    def begin(self, observations: Iterable[Observation], save: bool) -> Callable[[], Advance]:
        by_turbine, now = defaultdict(list), int(time.time()) * SECOND
        for observation in observations:
            by_turbine[observation.turbine].append(against_clock(self._farm, observation, now))
        return self._turbines.begin(by_turbine, save)

    def finish(self, begun: Callable[[], Advance]) -> list[Rejected]:
        """Writes history, and if asked the states as this batch left them. Returns what was not
        used."""
        farm, advance = self._farm, begun()
        outcomes = advance.outcomes.values()
        refused = [rejection for outcome in outcomes for rejection in outcome.refused]
        figures: list[Message] = []
        if estimates := [estimate for outcome in outcomes for estimate in outcome.estimates]:
            figures += reliability.step(farm, self._reliability[farm.name], estimates)
        write_rows(self._connection, *(outcome.rows for outcome in outcomes))
        record(self._connection, farm, [*figures, *refused])
        if advance.frames is not None:
            began, own = time.monotonic(), {"reliability": self._reliability.take_changed()}
            for stage, frames in (advance.frames | own).items():
                write_states(self._connection, stage, frames)
            self.saving_s = advance.saving_s + time.monotonic() - began
        return refused

    def feed(self, observations: Iterable[Observation], save: bool = False) -> list[Rejected]:
        return self.finish(self.begin(observations, save))
