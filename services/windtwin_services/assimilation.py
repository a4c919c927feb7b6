"""The assimilation service: `windows` in, `estimates` out, with a state for each turbine."""

from collections.abc import Sequence
from typing import Any

from windtwin.core.messages import Message
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin_services.runtime.deployed.roles import Stepping


class Assimilating(Stepping):
    state = AssimilationState

    def _advance(self, key: str, state: Any, batch: Sequence[Any]) -> Sequence[Message]:
        return assimilation.step(self._farm, key, state, batch)
