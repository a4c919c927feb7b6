"""Data that leaps ahead of its turbine's time waits until more data bears it out.

One wrong stamp would otherwise age the turbine, and make all its real data too late.
"""

from windtwin.core.messages import IN_THE_FUTURE, Own, Rejected, Scada, Signals
from windtwin.core.time import DAY, HOUR, WINDOW
from windtwin.farm.assets import Farm
from windtwin.twin.damage.state import DamageState

_LONE = "the time lies far ahead of the turbine's other data, and no data has followed it"
#: A wrong month or year is further. A shorter leap is used, as after any outage.
_FAR = 14 * DAY
#: Stamps this near each other bear each other out, if no one window could hold them all.
_NEIGHBOURS = HOUR
#: So many windows with no return to the old time are a slow cadence, and no mishap.
_MOST_WINDOWS = 6
#: More than any one message holds. This bounds the state.
_MOST_VALUES, _MOST_REFUTED = 1_100_000, 256


def judge(farm: Farm, state: DamageState, data: Own) -> tuple[list[Own], list[Rejected]]:
    """What may now be used, and what is refused."""
    if data.ahead and not farm.simulated:
        return [], [_refusal(data)]
    is_far = data.time - state.newest > _FAR and not farm.simulated
    if is_far and data.live:
        return _release(state, data)
    if not (is_far and _is_steady(farm, state)):
        return [data], _give_up(state) if state.held and data.time > state.newest else []
    if _extent(data) in map(_extent, state.held) or _extent(data)[:2] in state.refuted:
        return [], [_refusal(data)]
    if _is_borne_out([*state.held, data], data):
        return _release(state, data)
    state.held.append(data)
    return [], []


def tell_of_held(state: DamageState) -> list[Rejected]:
    """Once each. Such data stays held, since the next row may yet bear it out."""
    untold, state.held_told = state.held[state.held_told :], len(state.held)
    return list(map(_refusal, untold))


def trusted_until(farm: Farm, state: DamageState) -> int:
    """A window that stands alone, such as a turbine's first, makes no other data late."""
    is_trusted = farm.simulated or state.newest <= state.live_until or _is_steady(farm, state)
    return state.newest if is_trusted else state.next_newest or 0


def _is_steady(farm: Farm, state: DamageState) -> bool:
    if state.next_newest is None:
        return state.newest > 0
    return state.next_newest > 0 and state.newest - state.next_newest <= farm.longest_leap


def _is_borne_out(held: list[Own], data: Own) -> bool:
    near = [_extent(each) for each in held if abs(each.time - data.time) <= _NEIGHBOURS]
    return (
        max(end for _, end, _ in near) - min(start for start, _, _ in near) > WINDOW
        or len({each.time for each in held}) >= _MOST_WINDOWS
        or sum(map(_values, held)) > _MOST_VALUES
    )


def _release(state: DamageState, data: Own) -> tuple[list[Own], list[Rejected]]:
    """What lies a further leap beyond `data` is given up. A count of 0 withdraws a rejection."""
    used, refused = [data], []
    for index, each in enumerate(state.held):
        if is_used := each.time <= data.time + _FAR and not each.ahead:
            used.insert(-1, each)
        if is_used == (index < state.held_told):
            refused.append(_refusal(each, withdrawn=is_used))
    state.held, state.held_told = [], 0
    return sorted(used, key=lambda each: each.time), refused


def _give_up(state: DamageState) -> list[Rejected]:
    refused = tell_of_held(state)
    state.refuted = [*state.refuted, *(_extent(each)[:2] for each in state.held)][-_MOST_REFUTED:]
    state.held, state.held_told = [], 0
    return refused


def _extent(data: Own) -> tuple[int, int, tuple[str, ...]]:
    """From when to when, and of which sensors."""
    if isinstance(data, Scada):
        return data.time, data.time + WINDOW, ()
    sensors = tuple(data.channels) if isinstance(data, Signals) else ()
    return int(data.sample_times.min()), int(data.sample_times.max()), sensors


def _rows(data: Own) -> int:
    return 1 if isinstance(data, Scada) else len(data.sample_times)


def _values(data: Own) -> int:
    return 1000 + _rows(data) * len(data.channels) if isinstance(data, Signals) else 1000


def _refusal(data: Own, withdrawn: bool = False) -> Rejected:
    return Rejected(
        kind="rejected",
        stream="signals" if isinstance(data, Signals) else "scada",
        reason=IN_THE_FUTURE if data.ahead else _LONE,
        count=0 if withdrawn else _rows(data),
        turbine=data.turbine,
        time=_extent(data)[0],
    )
