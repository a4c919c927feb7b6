"""What a gateway publishes: rows and blocks in JSON, and blocks in a binary form."""

import hashlib
import json
import struct
from collections.abc import Iterator, Mapping, Sized
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from windtwin.core.arrays import Floats, Ints
from windtwin.core.errors import InputError, suggest
from windtwin.core.messages import (
    Rejected,
    Rows,
    Scada,
    ScadaSamples,
    SeaState,
    Signals,
    Stop,
    Stream,
)
from windtwin.core.quantities import EMERGENCY, SCADA, SENSORS, STOP, STOPPED, WAVES
from windtwin.core.time import DAY, SECOND, WINDOW_S, from_datetime, iso, to_datetime
from windtwin.farm.assets import Farm

LARGEST_BYTES = 4 * 2**20
_MAGIC = b"WTSB"
_MOST_CHANNELS = 200
#: Of a block, its times included. Even as base64 they stay under a broker's default of 1 MB.
_MOST_VALUES = 80_000
#: Quotes and brackets. A block with all its channels and their units has 1,500.
_MOST_PARTS = 20_000

_Name = Annotated[str, Field(min_length=1, max_length=100)]
#: Strict, since `true` would otherwise be read as 1.
_Value = Annotated[float, Field(strict=True)]
_Bearing = Annotated[_Value | None, Field(description="Degrees clockwise from north.")]


class _Inbound(BaseModel):
    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)

    version: Literal[1] = 1
    time: AwareDatetime
    """With its zone. When a row begins to hold, or the time of a block's first sample."""


class ScadaRow(_Inbound):
    """One turbine's statistics over ten minutes, or over period_s."""

    turbine: _Name
    period_s: Annotated[_Value, Field(ge=0.01, le=600)] | None = None
    """How long the row holds, if less than ten minutes. Such rows are gathered into windows."""
    wind_speed: _Value
    """m/s"""
    wind_speed_std: _Value | None = None
    """m/s"""
    wind_direction: _Bearing = None
    yaw: _Bearing = None
    pitch: _Value | None = None
    """Degrees."""
    power: _Value | None = None
    """kW"""
    rotor_speed: _Value | None = None
    """rpm"""
    air_temperature: _Value | None = None
    """Celsius."""
    air_pressure: _Value | None = None
    """hPa"""
    air_density: _Value | None = None
    """kg/m3. Without it, from the temperature and the pressure."""
    power_limit: _Value | None = None
    """The most that the turbine was allowed to give, kW."""
    emergency_stop: _Value | None = None
    """1 if an emergency stop began in this time."""
    wind_speed_min: _Value | None = None
    """m/s"""
    wind_speed_max: _Value | None = None
    """m/s"""
    power_min: _Value | None = None
    """kW"""
    power_max: _Value | None = None
    """kW"""
    power_std: _Value | None = None
    """kW"""
    rotor_speed_min: _Value | None = None
    """rpm"""
    pitch_max: _Value | None = None
    """Degrees."""


class StopRow(_Inbound):
    """An entry of a stop log. It goes on the topic of SCADA."""

    turbine: _Name
    stopped_s: _Value
    """How long the turbine stood, from time on."""
    emergency_stop: bool | None = None
    """Whether the generator dropped out and the blades pitched at full speed."""


class WaveRow(_Inbound):
    """The sea state of the whole farm."""

    hs: _Value
    """Significant wave height, m."""
    tp: _Value | None = None
    """Peak period, s."""
    tz: _Value | None = None
    """Zero-crossing period, s. Used where tp is missing."""
    wave_direction: _Bearing = None
    water_level: _Value | None = None
    """Tide and surge above mean sea level, m."""


class _Block(_Inbound):
    turbine: _Name
    rate_hz: Annotated[float, Field(ge=1, le=10_000)] | None = None
    """For evenly spaced samples."""
    units: dict[_Name, _Name] = Field(default={}, max_length=_MOST_CHANNELS)
    """For channels that are not in the farm file's unit."""


class SignalBlock(_Block):
    """One turbine's samples. It needs either rate_hz or offsets_us."""

    model_config = ConfigDict(
        json_schema_extra={
            "oneOf": [
                {"required": ["rate_hz"], "properties": {"rate_hz": {"type": "number"}}},
                {"required": ["offsets_us"], "properties": {"offsets_us": {"type": "array"}}},
            ]
        }
    )

    channels: dict[_Name, Annotated[list[_Value | None], Field(fail_fast=True)]] = Field(
        min_length=1, max_length=_MOST_CHANNELS
    )
    """By sensor, lists of one length. A missing sample is null."""
    offsets_us: (
        Annotated[list[Annotated[int, Field(ge=0, le=DAY)]], Field(fail_fast=True)] | None
    ) = None
    """Each sample's microseconds after `time`."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if (self.rate_hz is None) == (self.offsets_us is None):
            raise ValueError("give either rate_hz or offsets_us")
        columns: list[Sized] = [*self.channels.values()]
        columns += [] if self.offsets_us is None else [self.offsets_us]
        if len({len(column) for column in columns}) > 1:
            raise ValueError("the lists differ in length")
        return self


class BlockHeader(_Block):
    """The header of a binary block. Without rate_hz, int64 offsets come before the values."""

    channels: list[_Name] = Field(min_length=1, max_length=_MOST_CHANNELS, fail_fast=True)
    """The sensors, in the order of their values."""
    samples: Annotated[int, Field(ge=1)]
    """Of each channel."""
    dtype: Literal["float32", "float64"]


def read_message(
    farm: Farm, stream: Stream, body: bytes, origin: str, offset: int
) -> list[Rows | Rejected]:
    """Whatever `body` holds, this does not raise."""
    try:
        if len(body) > LARGEST_BYTES:
            raise InputError(f"it is over {LARGEST_BYTES // 2**20} MiB; split it")
        if not (stream == "signals" and body.startswith(_MAGIC)):
            check_parts(body)
        message, offsets, values = _parse(stream, body)
        turbine = message.turbine if isinstance(message, ScadaRow | StopRow | _Block) else None
        rows = Rows(
            stream=stream,
            origin=origin,
            lines=np.full(len(offsets), offset),
            turbine=turbine,
            time=from_datetime(message.time) + offsets,
            values=values,
            units=message.units if isinstance(message, _Block) else {},
            period=_period(message),
        )
        unknown = [*_unknown_fields(message), *_unknown_sensors(farm, rows)]
    except (InputError, ValidationError) as error:
        return [unreadable(stream, body, error, origin, offset)]
    where: dict[str, Any] = {"turbine": turbine, "time": rows.time[0], "origin": origin}
    notes = [Rejected(kind="value", stream=stream, reason=r, line=offset, **where) for r in unknown]
    return [*notes[:5], rows]


def check_parts(text: bytes, most: int = _MOST_PARTS) -> None:
    """Each would become an object, and each wrong one an error, a hundred times its own size."""
    if len(text) > most and sum(map(text.count, (b'"', b"[", b"{"))) > most:
        raise InputError("it holds too many texts or lists. Write numbers without quotes, or null")


def _period(message: _Inbound) -> int | None:
    if isinstance(message, ScadaRow) and message.period_s and message.period_s < WINDOW_S:
        return round(message.period_s * SECOND)
    return None


def unreadable(topic: str, body: bytes, error: Exception, origin: str, offset: int) -> Rejected:
    cause = str(error)
    if isinstance(error, ValidationError):
        first = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(step for step in first["loc"] if isinstance(step, str))[:100]
        fault = first["msg"].removeprefix("Value error, ").partition(" at line ")[0][:200]
        cause = f"{place}: {fault}" if place else fault
    return Rejected(
        kind="rejected",
        stream=topic,
        reason=f"the message cannot be read: {cause}",
        origin=origin,
        line=offset,
        found=excerpt(body),
    )


def excerpt(body: bytes) -> str:
    """The digest tells apart messages that start alike."""
    digest = hashlib.blake2b(body, digest_size=4).hexdigest()
    return f"{body[:160].decode(errors='replace')} ({len(body)} bytes, {digest})"


def _parse(stream: Stream, body: bytes) -> tuple[_Inbound, Ints, dict[str, Floats]]:
    if stream == "signals" and body.startswith(_MAGIC):
        return _binary(body)
    text = body.removeprefix(b"\xef\xbb\xbf")
    if stream == "signals":
        block = SignalBlock.model_validate_json(text)
        values = {name: np.array(column, np.float64) for name, column in block.channels.items()}
        samples = len(next(iter(values.values())))
        return block, _offsets(block, samples, np.array(block.offsets_us or [], np.int64)), values
    form: type[_Inbound] = ScadaRow if stream == "scada" else WaveRow
    names = SCADA if stream == "scada" else WAVES
    if stream == "scada" and f'"{STOPPED}"'.encode() in text and b'"wind_speed"' not in text:
        form, names = StopRow, {STOPPED: STOP, EMERGENCY: SCADA[EMERGENCY]}
    row = form.model_validate_json(text)
    return row, np.zeros(1, np.int64), {n: np.array([getattr(row, n)], np.float64) for n in names}


def _binary(body: bytes) -> tuple[BlockHeader, Ints, dict[str, Floats]]:
    start = 8 + int.from_bytes(body[4:8], "little")
    check_parts(body[8:start])
    header = BlockHeader.model_validate_json(body[8:start])
    if len(set(header.channels)) < len(header.channels):
        raise InputError("a channel is named twice")
    dtype = np.dtype(header.dtype).newbyteorder("<")
    stamps = header.samples * (header.rate_hz is None)
    if len(body) != start + 8 * stamps + dtype.itemsize * header.samples * len(header.channels):
        raise InputError("its length does not match its header")
    offsets = _offsets(header, header.samples, np.frombuffer(body, "<i8", stamps, start))
    with np.errstate(invalid="ignore"):
        table = np.frombuffer(body, dtype, offset=start + 8 * stamps).astype(np.float64)
    values = zip(header.channels, table.reshape(-1, header.samples), strict=True)
    return header, offsets, dict(values)


def _offsets(block: _Block, samples: int, given: Ints) -> Ints:
    if not samples:
        raise InputError("the block has no samples")
    offsets = np.round(np.arange(samples) * (SECOND / block.rate_hz)) if block.rate_hz else given
    if offsets.min() < 0 or offsets.max() > DAY:
        raise InputError("its samples must lie within a day after its time")
    return offsets.astype(np.int64)


def _unknown_fields(message: _Inbound) -> Iterator[str]:
    for name in list(message.model_extra or ())[:5]:
        hint = suggest(name[:100], type(message).model_fields).partition("Choose")[0]
        yield f"there is no field '{name[:100]}'. {hint}".strip(" .")


def _unknown_sensors(farm: Farm, rows: Rows) -> Iterator[str]:
    """Also checks the units of the sensors that are known."""
    if rows.stream != "signals" or (asset := farm.asset_named(rows.turbine)) is None:
        return
    for name in rows.values:
        if name not in asset.sensors:
            yield f"{asset.id} has no sensor '{name}' in the farm file"
        elif name in rows.units:
            SENSORS[asset.sensors[name].kind].conversion(rows.units[name])


def write_row(row: Scada | SeaState) -> bytes:
    form = ScadaRow if isinstance(row, Scada) else WaveRow
    fields = row.model_dump(include=set(form.model_fields)) | {"time": to_datetime(row.time)}
    return form.model_validate(fields).model_dump_json(exclude_none=True).encode()


def write_rows(rows: ScadaSamples) -> Iterator[bytes]:
    common = {"turbine": rows.turbine, "period_s": rows.period / SECOND}
    table = zip(*(column.tolist() for column in rows.values.values()), strict=True)
    for time, row in zip(rows.sample_times.tolist(), table, strict=True):
        values = {name: v for name, v in zip(rows.values, row, strict=True) if v == v}
        yield json.dumps({"version": 1, "time": iso(time), **common, **values}).encode()


def write_stop(stop: Stop) -> bytes:
    seconds = (stop.end - stop.time) / SECOND
    row = StopRow(turbine=stop.turbine, time=to_datetime(stop.time), stopped_s=seconds)
    row = row.model_copy(update={EMERGENCY: stop.emergency or None})
    return row.model_dump_json(exclude_none=True).encode()


def write_block(block: Signals, units: Mapping[str, str]) -> bytes:
    header = BlockHeader(
        turbine=block.turbine,
        time=to_datetime(block.time),
        channels=list(block.channels),
        units=dict(units),
        samples=len(block.sample_times),
        dtype="float64",
    )
    text = header.model_dump_json(exclude_none=True).encode()
    offsets = (block.sample_times - block.time).astype("<i8")
    table = np.array(list(block.channels.values()), "<f8")
    return b"".join(
        [_MAGIC, struct.pack("<I", len(text)), text, offsets.tobytes(), table.tobytes()]
    )


def blocks_of(signals: Signals) -> Iterator[Signals]:
    """In time order. Rows of one time stay together, since they may complete each other's ring."""
    order = np.argsort(signals.sample_times, kind="stable")
    times, most = signals.sample_times[order], _MOST_VALUES // (1 + len(signals.channels))
    start = 0
    while start < len(times):
        end = start + most
        if end < len(times) and times[end] > times[start]:
            end = int(np.searchsorted(times, times[end]))
        channels = {name: values[order[start:end]] for name, values in signals.channels.items()}
        yield signals.model_copy(update={"sample_times": times[start:end], "channels": channels})
        start = end
