"""The reliability service: `estimates` in, `reliability` and `alerts` out, with one state."""

from collections.abc import Sequence
from typing import Any

from windtwin.core.messages import Message
from windtwin.twin.reliability import stage as reliability
from windtwin_services.runtime.deployed.roles import Stepping


class Assessing(Stepping):
    state = reliability.ReliabilityState

    def _advance(self, key: str, state: Any, batch: Sequence[Any]) -> Sequence[Message]:
        return reliability.step(self._farm, state, batch, careful=key in self._careful)
