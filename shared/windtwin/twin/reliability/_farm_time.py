"""The farm's present, by which turbines without data age too. No one turbine makes it leap."""

from windtwin.core.estimates import Estimate
from windtwin.core.time import DAY, WINDOW
from windtwin.farm.assets import Farm
from windtwin.twin.reliability.state import ReliabilityState

#: A turbine that sends a week's windows, while no other sends any, has outlasted them.
_WINDOWS_TO_PREVAIL = 7 * DAY // WINDOW


def move_on(farm: Farm, state: ReliabilityState, estimate: Estimate) -> None:
    """`state` already holds the estimate."""
    if (time := estimate.as_of) is None:
        return
    if state.as_of is None or (state.provisional and time < state.as_of - farm.longest_leap):
        state.provisional = state.as_of is None
        state.began = state.as_of = time
        return
    if time > state.as_of + farm.longest_leap and not estimate.live:
        time = _borne_out(state, estimate, time)
    if time > state.as_of:
        state.as_of, state.provisional, state.windows_ahead = time, False, 0


def _borne_out(state: ReliabilityState, estimate: Estimate, time: int) -> int:
    """How far the other turbines agree."""
    others = [
        watch.latest.as_of
        for watch in state.turbines.peek_all()
        if watch.latest.as_of is not None and watch.latest.turbine != estimate.turbine
    ]
    state.windows_ahead += estimate.window is not None
    if not others or state.windows_ahead >= _WINDOWS_TO_PREVAIL:
        return time
    return min(time, max(others))
