"""Data from the future waits for more of its kind: one wrong stamp would seal all before it."""

from windtwin.core.messages import Own, Rejected, Scada, Signals
from windtwin.core.time import DAY
from windtwin.twin.damage.state import DamageState

_REASON = "the time is ahead of the clock, and no other window lies near it"
#: This bounds the state while it waits.
_MOST_VALUES = 400_000


def admit(state: DamageState, data: Own, lateness: int) -> tuple[list[Own], list[Rejected]]:
    """What may now be used, and what has been given up."""
    if not (data.ahead and state.newest and data.time > state.newest + max(lateness, DAY)):
        return [data], []
    if 0 < abs(data.time - state.leap) <= DAY:
        confirmed, state.held = [*state.held, data], []
        return confirmed, []
    refused = [] if data.time == state.leap else give_up(state)
    state.leap = data.time
    if sum(map(_values, [*state.held, data])) > _MOST_VALUES:
        return [], [*refused, _refusal(data)]
    state.held.append(data)
    return [], refused


def give_up(state: DamageState) -> list[Rejected]:
    refused, state.held = list(map(_refusal, state.held)), []
    return refused


def _rows(data: Own) -> int:
    return 1 if isinstance(data, Scada) else len(data.sample_times)


def _values(data: Own) -> int:
    return _rows(data) * (1 + len(data.channels) if isinstance(data, Signals) else 100)


def _refusal(data: Own) -> Rejected:
    return Rejected(
        kind="rejected",
        stream="signals" if isinstance(data, Signals) else "scada",
        reason=_REASON,
        count=_rows(data),
        turbine=data.turbine,
        time=data.time,
    )
