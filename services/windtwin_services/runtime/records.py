"""Reading the records of the services' own topics, which any writer may have put there."""

import json
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from windtwin.core.errors import InputError
from windtwin.core.estimates import Estimate
from windtwin.core.messages import (
    Notice,
    Observation,
    Pause,
    Quiet,
    Rejected,
    Scada,
    ScadaSamples,
    SeaState,
    Signals,
    Stage,
    Stop,
    Topic,
    WeldEvent,
    Window,
)
from windtwin.core.quantities import SCADA, SENSORS, STOP, WAVES, Quantity
from windtwin.core.time import DAY, SECOND, WINDOW, YEAR_S, now
from windtwin.farm.assets import Asset, Farm
from windtwin.io.inbound import unreadable
from windtwin.twin.ingest import LONGEST_LIFE_YEARS
from windtwin.twin.isolation import observation_aside, set_aside
from windtwin.twin.results import Alert, Assessment

READERS: dict[str, TypeAdapter[Any]] = {
    "observations": TypeAdapter(Observation),
    "windows": TypeAdapter(Annotated[Window | Pause, Field(discriminator="type")]),
    "estimates": TypeAdapter(Annotated[Estimate | Notice, Field(union_mode="left_to_right")]),
    "reliability": TypeAdapter(Assessment),
    "alerts": TypeAdapter(Alert),
    "rejected": TypeAdapter(Rejected),
}


#: Each wrong value would become an error, a hundred times its own size.
_MOST_VALUES = 100_000


def read_record(
    farm: Farm,
    stage: Stage,
    topic: Topic,
    body: bytes,
    origin: str,
    offset: int,
    belongs_here: Callable[[str], bool] = lambda turbine: True,
) -> list[Any]:
    """Its message, or why that is refused, or both if a part of it is. This does not raise."""
    try:
        if body.count(b",") > _MOST_VALUES:
            raise InputError("it holds more values than any message of this topic")
        if isinstance(message := READERS[topic].validate_json(body), Rejected):
            return [message]
        if message.turbine not in farm.assets:
            raise InputError(f"the farm file has no turbine '{message.turbine[:100]}'")
        if not belongs_here(message.turbine):
            raise InputError("it is on the wrong partition")
    except (ValidationError, InputError) as error:
        version, turbine = _version_and_turbine(body) if type(error) is ValidationError else (0, "")
        if version <= 1:
            return [unreadable(topic, body, error, origin, offset)]
        reason = f"it is of version {version}, which needs a newer windtwin"
        whose = turbine if turbine in farm.assets else None
        return [set_aside(stage, topic, body, reason, turbine=whose, origin=origin, line=offset)]
    return _vetted(farm, message, now()) if topic == "observations" else [message]


def _version_and_turbine(body: bytes) -> tuple[int, str]:
    try:
        version, turbine = map(json.loads(body).get, ("version", "turbine"))
    except (ValueError, AttributeError, RecursionError):
        return 0, ""
    return min(version, 10**9) if isinstance(version, int) else 0, str(turbine)


def _vetted(farm: Farm, observation: Observation, now: int) -> list[Observation | Rejected]:
    """For one from the log, which another writer or ingest with another farm file may have made.
    What ingest would not have let through could spoil a state without any failure."""
    asset, parts = farm.assets[observation.turbine], list[Observation | Rejected]()
    if isinstance(observation, Signals) and (extra := observation.channels.keys() - asset.sensors):
        known = {n: v for n, v in observation.channels.items() if n not in extra}
        others = {"channels": {n: v for n, v in observation.channels.items() if n in extra}}
        reason = f"{asset.id} has no sensor '{min(extra)[:100]}' in the farm file"
        aside = observation_aside(observation.model_copy(update=others), reason)
        if not known:
            return [aside]
        parts.append(aside.model_copy(update={"kind": "value"}))
        observation = observation.model_copy(update={"channels": known})
    if fault := next(_faults(farm, asset, observation, now), None):
        return [*parts, observation_aside(observation, fault)]
    return [*parts, observation]


def _faults(farm: Farm, asset: Asset, data: Observation, now: int) -> Iterator[str]:
    if isinstance(data, Quiet | WeldEvent) or (
        getattr(data, "ahead", False) and not farm.simulated
    ):
        return  # The stage refuses what is marked.
    # The sea is copied to turbines that are younger than it.
    assets = farm.assets.values() if isinstance(data, SeaState) else [asset]
    born = [each.commissioned for each in assets]
    # A day, since ingest has judged it by another clock.
    latest = max(born) + LONGEST_LIFE_YEARS * YEAR_S * SECOND if farm.simulated else now + DAY
    if not min(born) - WINDOW <= data.time <= latest:
        yield "its time is before commissioning, or in the future"
    if isinstance(data, Stop):
        if not 0 <= data.end - data.time <= STOP.high * SECOND:
            yield "the stop's length cannot be real"
        return
    if data.time % WINDOW:
        yield "its time is not on a ten-minute boundary"
    if getattr(data, "stopped", None) is not None or not 0 < getattr(data, "period", 1) <= WINDOW:
        yield "its share of stops or its period cannot be real"
    if isinstance(data, Scada | SeaState):
        for name, kind in (SCADA if isinstance(data, Scada) else _SEA).items():
            if (value := getattr(data, name)) is not None and not kind.low <= value <= kind.high:
                yield _outside(name, kind)
        return
    times = data.sample_times
    if times.dtype != np.int64 or times.ndim != 1 or not len(times):
        yield "its samples have no times"
    elif np.any(times // WINDOW != data.time // WINDOW):
        yield "its samples do not lie in its window"
    columns = data.channels if isinstance(data, Signals) else data.values
    if not columns or (isinstance(data, ScadaSamples) and "wind_speed" not in columns):
        yield "it lacks its values"
    for name, values in columns.items():
        its = SENSORS[asset.sensors[name].kind] if isinstance(data, Signals) else SCADA.get(name)
        if its is None or values.shape != times.shape:
            yield f"'{name[:100]}' does not fit its samples"
        elif np.any((values < its.low) | (values > its.high)):
            yield _outside(name, its)


#: A peak period may have been made from a zero-crossing period.
_SEA = {name: WAVES[name] for name in ("hs", "wave_direction", "water_level")} | {
    "tp": Quantity(WAVES["tp"].units, WAVES["tp"].low, 2 * WAVES["tz"].high)
}


def _outside(name: str, kind: Quantity) -> str:
    return f"{name} is outside {kind.low:g} to {kind.high:g} {kind.unit}"
