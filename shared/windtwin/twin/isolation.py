"""A record that a stage cannot take is set aside, and all others go on.

A stage changes its state in place, so a failure leaves that half changed. To copy the state before
every batch would double the time of a replay. A runtime therefore steps boldly until a stage first
fails, goes back to its last save, and from then on steps carefully.
"""

import logging
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from windtwin.core.errors import DamagedStateError, InputError, NewerStateError
from windtwin.core.estimates import Estimate
from windtwin.core.messages import (
    Kept,
    Message,
    Observation,
    Quiet,
    Rejected,
    SeaState,
    Signals,
    Stage,
    Topic,
    WeldEvent,
    Window,
)
from windtwin.io.inbound import excerpt
from windtwin.twin.states import States

_log = logging.getLogger("windtwin")
#: No record is to blame for these.
NOT_THE_RECORDS = (MemoryError, OSError, NewerStateError)
#: In base64 it must fit into a record of the topic `rejected`.
_LARGEST_KEPT = 5 * 2**20
_STREAMS = {Signals: "signals", SeaState: "waves", Quiet: "observations", WeldEvent: "events"}


def set_aside(stage: Stage, topic: Topic, body: bytes, reason: str, **place: Any) -> Rejected:
    """A retry publishes `body` on `topic`."""
    kept = Kept(stage=stage, topic=topic, body=body) if len(body) <= _LARGEST_KEPT else None
    fields = {"stream": topic, "found": excerpt(body), "reason": reason, "kept": kept} | place
    return Rejected.model_validate(fields | {"kind": "rejected"})


def failure(stage: Stage, message: Message, error: Exception) -> Rejected:
    """For a stage after damage, a retry has damage issue the window or a pause again. The record
    itself would come out of turn, and put old totals over newer ones."""
    turbine, reason = getattr(message, "turbine", None), blame(stage, error)
    if stage == "damage":
        return observation_aside(cast(Observation, message), reason)
    window = message.window if isinstance(message, Estimate) else message
    start, number = getattr(window, "start", None), getattr(message, "number", None)
    again = () if start is None else (start,)
    marker = getattr(message, "event", None) or Quiet(turbine=turbine or "", again=again)
    return set_aside(
        stage,
        "observations",
        marker.model_dump_json().encode(),
        reason,
        stream="windows" if isinstance(message, Window) else "results",
        turbine=turbine,
        time=start,
        found=f"{type(message).__name__.lower()} {number}" if number else "its assessment",
    )


def blame(stage: Stage, error: Exception) -> str:
    """Also logs where it happened, which the message has no room for."""
    is_plain = isinstance(error, InputError)
    cause = f"{error if is_plain else f'{type(error).__name__}: {error}'}".partition("\n")[0]
    reason = f"the {stage} stage failed on it: {cause[:200].rstrip('.')}"
    _log.error("A record is set aside, since %s.", reason, exc_info=None if is_plain else error)
    return reason


def observation_aside(observation: Observation, reason: str) -> Rejected:
    times = getattr(observation, "sample_times", [None])
    time = getattr(observation, "time", None)
    return set_aside(
        "damage",
        "observations",
        observation.model_dump_json().encode(),
        reason,
        stream=_STREAMS.get(type(observation), "scada"),
        turbine=observation.turbine,
        time=time if time is None or abs(time) < 2**62 else None,
        count=max(np.size(times), 1),
    )


class StageError(Exception):
    """A stage has failed on some record, and its state in memory is spoilt."""


def step_boldly(
    stage: Stage,
    states: States[Any],
    key: str,
    batch: Sequence[Any],
    step: Callable[[Any, Sequence[Any]], Sequence[Message]],
) -> Sequence[Message]:
    state = states[key]
    try:
        return step(state, batch)
    except (*NOT_THE_RECORDS, DamagedStateError):
        raise
    except Exception as error:
        raise StageError(f"The {stage} stage has failed on the data of {key}.") from error


def step_carefully(
    stage: Stage,
    states: States[Any],
    key: str,
    batch: Sequence[Any],
    step: Callable[[Any, Sequence[Any]], Sequence[Message]],
) -> list[Message]:
    """As if the messages on which `step` fails had never come, but for their rejections."""
    try:
        state = states[key]
    except DamagedStateError as error:
        if stage == "reliability":  # It is the whole farm's, so nothing could go on.
            raise
        return [failure(stage, message, error) for message in batch]
    try:
        with states.undone_on_failure(key):
            return list(step(state, batch))
    except NOT_THE_RECORDS:
        raise
    except Exception as error:
        if len(batch) == 1:
            return [failure(stage, batch[0], error)]
    halves = batch[: len(batch) // 2], batch[len(batch) // 2 :]
    return [each for half in halves for each in step_carefully(stage, states, key, half, step)]
