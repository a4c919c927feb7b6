"""Each sensor's signs of life."""

import math

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.messages import Pulse
from windtwin.twin.damage.state import DamageState

_UNHEARD = Pulse(heard=0, moved=0), math.nan


def take_pulse(state: DamageState, name: str, times: Ints, values: Floats, alive: Mask) -> None:
    pulse, last = state.pulses.get(name, _UNHEARD)
    count, heard, moved, last = _follow(times, values, alive, pulse.heard, pulse.moved, last)
    if count:
        state.pulses[name] = Pulse(heard=heard, moved=moved), last


@compiled()
def _follow(
    times: Ints, values: Floats, alive: Mask, heard_before: int, moved: int, last: float
) -> tuple[int, int, int, float]:
    """How many values are alive, and the pulse and the newest value after them."""
    count, time, heard, previous = 0, 0, heard_before, last
    for index in range(len(times)):
        if alive[index]:
            time = times[index]
            if time > moved and values[index] != previous and (count or time > heard_before):
                moved = time
            heard = time if time > heard else heard
            count, previous = count + 1, values[index]
    return count, heard, moved, previous if time > heard_before else last
