"""Each sensor's signs of life."""

import numpy as np

from windtwin._arrays import Ints
from windtwin._messages import Pulse, Signals
from windtwin_services.damage.signals import Fate
from windtwin_services.damage.state import DamageState

_ALIVE = Fate.USED, Fate.FAULTY, Fate.TOO_FEW_GAUGES, Fate.AUXILIARY


def take_pulses(state: DamageState, block: Signals, fates: dict[str, Ints]) -> None:
    """A gauge is alive even while its ring has too few others to be used."""
    for name, fate in fates.items():
        fresh = np.isin(fate, _ALIVE)
        times, values = block.sample_times[fresh], block.channels[name][fresh]
        if not len(times):
            continue
        pulse, last = state.pulses.get(name, (Pulse(heard=0, moved=0), np.nan))
        moved = values != np.append(last if times[0] > pulse.heard else values[0], values[:-1])
        state.pulses[name] = (
            Pulse(
                heard=times.max(initial=pulse.heard), moved=times[moved].max(initial=pulse.moved)
            ),
            float(values[-1]) if times[-1] > pulse.heard else last,
        )
