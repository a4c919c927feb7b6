"""The stages joined in one process, with their states."""

import time
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

from sqlalchemy import Connection

from windtwin._farm.farm import Farm
from windtwin._messages import Message, Observation, Rejected
from windtwin._time import SECOND
from windtwin_services.assimilation import stage as assimilation
from windtwin_services.assimilation.state import AssimilationState
from windtwin_services.damage import stage as damage
from windtwin_services.damage.state import DamageState
from windtwin_services.dashboard.recording import record
from windtwin_services.ingest.stage import against_clock
from windtwin_services.reliability import stage as reliability
from windtwin_services.runtime.states import States
from windtwin_services.runtime.store import read_state, write_states


class Twin:
    """Every batch goes through all stages before the next, so no message is ever in flight."""

    def __init__(self, farm: Farm, connection: Connection) -> None:
        self._farm, self._connection = farm, connection
        self._damage = States(DamageState, partial(read_state, connection, "damage"))
        self._assimilation = States(
            AssimilationState, partial(read_state, connection, "assimilation")
        )
        self._reliability = States(
            reliability.ReliabilityState, partial(read_state, connection, "reliability")
        )

    def feed(self, observations: Iterable[Observation]) -> list[Rejected]:
        """Writes history, and returns what was not used."""
        farm, by_turbine = self._farm, defaultdict(list)
        now = int(time.time()) * SECOND
        for observation in observations:
            by_turbine[observation.turbine].append(against_clock(farm, observation, now))
        refused: list[Rejected] = []
        results: list[Message] = []
        for turbine, batch in by_turbine.items():
            outputs = damage.step(farm, turbine, self._damage[turbine], batch)
            refused += [output for output in outputs if isinstance(output, Rejected)]
            if windows := [output for output in outputs if not isinstance(output, Rejected)]:
                estimates = assimilation.step(farm, turbine, self._assimilation[turbine], windows)
                figures = reliability.step(farm, self._reliability[farm.name], estimates)
                results += [*windows, *estimates, *figures]
        record(self._connection, farm, [*results, *refused])
        return refused

    def damage_state(self, turbine: str) -> DamageState:
        return self._damage.peek(turbine)

    def save(self) -> None:
        write_states(self._connection, "damage", self._damage.take_changed())
        write_states(self._connection, "assimilation", self._assimilation.take_changed())
        write_states(self._connection, "reliability", self._reliability.take_changed())
