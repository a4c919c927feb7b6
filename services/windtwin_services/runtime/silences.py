"""When each turbine is owed a quiet marker, by the clock."""

import time
from collections.abc import Callable, Sequence

from windtwin.core.errors import DamagedStateError
from windtwin.core.messages import Observation, Quiet, SeaState, WeldEvent
from windtwin.core.time import SECOND
from windtwin.farm.assets import Farm
from windtwin.twin.damage.state import DamageState

#: A sensor whose last sample is this near the clock is streaming, and between two blocks.
_LIVE_S = 300
#: The rest of the farm may move on later, so a long silence is told again, so often a limit.
_REPEATS = 6


class Silences:
    """Times are on the monotonic clock."""

    def __init__(self, farm: Farm, quiet_seconds: float) -> None:
        self._farm, self._quiet_s = farm, quiet_seconds
        #: When the marker that closes a turbine's windows is due, and the one that calls it silent.
        self._short: dict[str, float] = {}
        self._long: dict[str, float] = {}

    def watch(self, turbine: str) -> None:
        """What was heard before is unknown, so its silence starts now."""
        self._short[turbine] = time.monotonic() + self._quiet_s
        self._long[turbine] = time.monotonic() + self._limit_s(turbine)

    def keep(self, is_wanted: Callable[[str], bool]) -> None:
        self._short = {turbine: due for turbine, due in self._short.items() if is_wanted(turbine)}
        self._long = {turbine: due for turbine, due in self._long.items() if is_wanted(turbine)}

    def heard(self, turbine: str, batch: Sequence[Observation]) -> None:
        """The sea is the farm's, and like an inspection says nothing of this turbine's link."""
        if not all(isinstance(observation, Quiet | SeaState | WeldEvent) for observation in batch):
            self.watch(turbine)
        self._short[turbine] = time.monotonic() + self._quiet_s
        if isinstance(batch[-1], Quiet):
            del self._short[turbine]

    def any_due(self) -> bool:
        now = time.monotonic()
        return any(due <= now for owed in (self._short, self._long) for due in owed.values())

    def markers(self, heard_until: float, state_of: Callable[[str], DamageState]) -> list[Quiet]:
        """For a runtime that has read all that was sent by `heard_until`."""
        long = [turbine for turbine, due in self._long.items() if due <= heard_until]
        short = [turbine for turbine, due in self._short.items() if due <= heard_until]
        short = [t for t in short if t not in long and not _is_live(state_of, t)]
        now = time.monotonic()
        self._short |= dict.fromkeys(short, now + self._quiet_s)  # Until the marker comes back.
        self._long |= {t: now + max(self._limit_s(t) / _REPEATS, self._quiet_s) for t in long}
        return [Quiet(turbine=turbine, long=turbine in long) for turbine in (*short, *long)]

    def _limit_s(self, turbine: str) -> float:
        return max(3600 * self._farm.assets[turbine].thresholds.silent_hours, self._quiet_s)


def _is_live(state_of: Callable[[str], DamageState], turbine: str) -> bool:
    try:
        state = state_of(turbine)
    except DamagedStateError:  # Its marker is then set aside, which tells of it.
        return False
    newest = [track.seen.spans[-1, 1] / SECOND for track in state.tracks if len(track.seen.spans)]
    return any(abs(time.time() - sample) < _LIVE_S for sample in newest)
