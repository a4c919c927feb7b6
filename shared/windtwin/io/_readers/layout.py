"""Which stream a file holds, and which of its columns is which."""

from dataclasses import dataclass, field
from pathlib import Path

from windtwin.core.errors import InputError
from windtwin.core.messages import Stream
from windtwin.core.quantities import SCADA, SENSORS, STATISTICS, WAVES
from windtwin.core.text import NotDataError
from windtwin.farm._sources import Source
from windtwin.farm.assets import Farm
from windtwin.io._readers.finder import (
    Finder,
    expected_names,
    other_spellings,
    owner_of,
    sensor_kinds,
    source_of,
)
from windtwin.io._readers.formats import open_table
from windtwin.io._readers.frames import Frame
from windtwin.io._readers.names import bound_columns
from windtwin.io._readers.numbers import impossible_codes
from windtwin.io._readers.statements import Statements, statements_of, with_stamp, with_zone
from windtwin.io._readers.stops import StopColumns, stop_columns
from windtwin.io._readers.table import Column, Table, listed_titles
from windtwin.io._readers.units import highest_values, iec_units, sensor_conflicts, stated_units

_MAP_IT = "Rename it, or map it with 'columns' under 'sources' in the farm file."


@dataclass(frozen=True, eq=False)
class Layout:
    table: Table
    #: With what the file itself says of its zone and its stamps.
    source: Source
    stream: Stream
    #: One column or several; or none, for samples at a steady rate.
    time: list[Column]
    #: The column that names each row's turbine, or the turbine of the whole file.
    turbine: Column | str | None
    values: dict[str, Column]
    units: dict[str, str]
    notes: list[str]
    #: By folded turbine name, why the header's units forbid rows of that turbine.
    unit_conflicts: dict[str, str] = field(default_factory=dict)
    #: By column, the numbers that the source or the format has for "no value".
    missing: dict[str, tuple[float, ...]] = field(default_factory=dict)
    #: By column, the usual codes for "no value" that cannot be real there.
    codes: dict[str, tuple[float, ...]] = field(default_factory=dict)
    #: Of a stop log, which goes with SCADA and has no `values`.
    stops: StopColumns | None = None
    #: The turbines' names by other spellings of them.
    spellings: dict[str, str] = field(default_factory=dict)
    #: NOAA's buoys log the wind more often than the waves, so rows without waves are no loss.
    is_ndbc: bool = False


def find_layout(path: Path, farm: Farm, turbine: str | None, has_start: bool) -> Layout:
    source = given = source_of(path, farm.sources)
    table = open_table(path, expected_names(farm, source))
    stated, finder = statements_of(table), Finder(table, farm, source)
    named = finder.find("turbine")
    signals, scada, waves = ({}, {}, {}) if source.stops else finder.values()
    whose = named or owner_of(table, farm, source, stated.turbine, turbine)
    time = finder.time()
    stops = None if signals or scada or waves else _stop_log(table, source, stated, time, whose)
    time, source = (stops.start, source) if stops else _stamps(table, source, stated, time)
    stream = "scada" if stops else _stream(table, signals, scada, waves, whose, bool(time))
    if isinstance(path, Frame) and stream != path.stream:
        raise InputError(f"{path}: by its columns, this frame is {stream}. Give it as {stream}=.")
    if not time and not (stream == "signals" and has_start and source.rate_hz):
        raise _no_time(table, stream, stream == "signals" or named is not None)
    if stream != "waves" and whose is None:
        raise _no_turbine(InputError, table, stated)
    values = {"signals": signals, "scada": scada, "waves": waves}[stream]
    layout = Layout(
        table=table,
        source=with_zone(table, _as_logged(source, stated, values), stated, time),
        stream=stream,
        time=time,
        turbine=None if stream == "waves" else whose,
        values=values,
        units={},
        notes=[],
        missing={name: (*source.missing, *stated.codes(c)) for name, c in values.items()},
        stops=stops,
        spellings=other_spellings(farm),
        is_ndbc=stream == "waves" and stated.format == "NDBC",
    )
    _describe(layout, finder, given, stated)
    _add_units(layout, farm)
    return layout


def _stop_log(
    table: Table, source: Source, stated: Statements, time: list[Column], whose: object
) -> StopColumns | None:
    stops = stop_columns(table, source.stops, time, stated.format == "Greenbyte")
    if source.stops and not stops:
        raise InputError(
            f"{table.path}, header: a stop log needs a start, and an end or a duration, but has "
            f"{listed_titles(table)}. Name them with 'stops' under 'sources'."
        )
    if stops and whose is None and not (source.stops or stated.turbine):
        raise _no_turbine(NotDataError, table, stated)
    return stops


def _stamps(
    table: Table, source: Source, stated: Statements, time: list[Column]
) -> tuple[list[Column], Source]:
    """Failing a time, the start of each row's window, or its end."""
    if not time or ("date" in time[-1].names and not {"time", "date"} & source.columns.keys()):
        for side in ("start", "end"):
            if bound := bound_columns(table, side):
                return bound, source.model_copy(update={"stamp": side})
    return time, with_stamp(table, source, stated, time)


def _as_logged(source: Source, stated: Statements, values: dict[str, Column]) -> Source:
    """A Campbell logger stamps a mean when it stores it, at the end of its interval."""
    is_mean = any(column.index in stated.averaged for column in values.values())
    return source.model_copy(update={"stamp": "end"}) if is_mean and not source.stamp else source


def _stream(
    table: Table,
    signals: dict[str, Column],
    scada: dict[str, Column],
    waves: dict[str, Column],
    whose: object,
    has_time: bool,
) -> Stream:
    if signals:
        return "signals"
    # A buoy may log the wind as well; only a turbine logs more than that.
    if "hs" in waves and not (whose and scada.keys() & {"power", "pitch", "yaw"}):
        return "waves"
    if "wind_speed" in scada:
        return "scada"
    found = listed_titles(table)
    if has_time and (scada or waves):
        needed = "wind_speed" if scada else "hs"
        raise InputError(
            f"{table.path}, header: there is no column '{needed}' among {found}. {_MAP_IT}"
        )
    raise NotDataError(
        f"{table.path}, header: found {found}, but no wind_speed, no hs and no sensor of the farm "
        "file. Rename the columns, or map them with 'columns' under 'sources' in the farm file."
    )


def _no_time(table: Table, stream: Stream, is_data: bool) -> InputError:
    steady = " Samples at a steady rate need --start, and 'rate_hz' under 'sources'."
    return (InputError if is_data else NotDataError)(
        f"{table.path}, header: there is no column 'time' among {listed_titles(table)}. "
        + _MAP_IT
        + steady * (stream == "signals")
    )


def _no_turbine(error: type[InputError], table: Table, stated: Statements) -> InputError:
    unknown = f", and the farm file has no '{stated.turbine}'" if stated.turbine else ""
    return error(
        f"{table.path}, header: there is no column 'turbine'{unknown}. Say whose data this is "
        "with --turbine, or with 'turbine' or 'columns' under 'sources' in the farm file."
    )


def _describe(layout: Layout, finder: Finder, given: Source, stated: Statements) -> None:
    """Notes on all that was left out or decided without the user."""
    path, stops = layout.table.path, layout.stops
    used = [*layout.time, layout.turbine, *layout.values.values()]
    used += [*stops.end, stops.duration, *stops.statuses, *stops.causes] if stops else []
    indices = {column.index for column in used if isinstance(column, Column)}
    ignored = [c.title for c in layout.table.columns if c.title and c.index not in indices]
    if ignored or stops:
        without = f", without {', '.join(ignored[:20])}" if ignored else ""
        layout.notes.append(f"{path}: read as {'stops' if stops else layout.stream}{without}.")
    if renamed := [
        f"'{t}' is {name}" for name, t in finder.renamed.items() if name in layout.values
    ]:
        layout.notes.append(f"{path}: {', '.join(renamed)}.")
    if stated.turbine and isinstance(layout.turbine, str) and stated.turbine != layout.turbine:
        layout.notes.append(f"{path}: its turbine '{stated.turbine}' is taken as {layout.turbine}.")
    if layout.source.stamp == "end" != given.stamp and layout.stream != "signals":
        mend = " If it is the start, set 'stamp: start' under 'sources'." * bool(stated.averaged)
        layout.notes.append(f"{path}: by its header, each stamp is the end of its interval.{mend}")


def _add_units(layout: Layout, farm: Farm) -> None:
    """And the codes for "no value", which depend on what can be real in those units."""
    table, values, notes = layout.table, layout.values, layout.notes
    if layout.stream == "signals":
        layout.unit_conflicts.update(sensor_conflicts(table.path, farm, values, notes))
        kinds = sensor_kinds(farm)
        for name in values:
            layout.codes[name] = impossible_codes((SENSORS[k], unit) for k, unit in kinds[name])
        return
    layout.units.update(stated_units(table.path, layout.source, values, notes))
    for name, unit in iec_units(table, layout.source, farm, values, layout.units).items():
        layout.units[name] = unit
        notes.append(f"{table.path}: by its values, '{values[name].title}' is in {unit}.")
    # A maximum is in its mean's unit, unless it states its own. So is a limit.
    for name, (of, _) in (STATISTICS | {"power_limit": ("power", "")}).items():
        if name in values and of in layout.units:
            layout.units.setdefault(name, layout.units[of])
    highest = highest_values(farm)
    for name in values:
        quantity = (SCADA | WAVES)[name]
        kind = quantity, layout.units.get(name, quantity.unit)
        layout.codes[name] = impossible_codes([kind], highest.get(name, quantity.high))
