"""Which stream a file holds, and which of its columns is which."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from windtwin._errors import InputError, suggest
from windtwin._farm.farm import Farm
from windtwin._farm.sources import Source
from windtwin._messages import Stream
from windtwin._quantities import SCADA, SENSORS, WAVES, Quantity
from windtwin._readers.formats import open_table
from windtwin._readers.table import Column, Table, find_column, titles
from windtwin._text import NotDataError

TIME_NAMES = ("time", "timestamp", "time_stamp", "datetime", "date_time", "date_and_time")
_MAP_IT = "Rename it, or map it with 'columns' under 'sources' in the farm file."


@dataclass(frozen=True, eq=False)
class Layout:
    table: Table
    source: Source
    stream: Stream
    #: The time; or the date and the time of day; or nothing, for samples at a steady rate.
    time: list[Column]
    #: The column that names each row's turbine, or the turbine of the whole file.
    turbine: Column | str | None
    values: dict[str, Column]
    units: dict[str, str]
    notes: list[str]
    #: By folded turbine name, why the header's units forbid rows of that turbine.
    unit_conflicts: dict[str, str] = field(default_factory=dict)


def find_layout(path: Path, farm: Farm, turbine: str | None, has_start: bool) -> Layout:
    source = farm.source_for(path.name)
    sensors = dict.fromkeys(name for asset in farm.assets.values() for name in asset.sensors)
    ours = [*TIME_NAMES, "date", "turbine", *SCADA, *WAVES, *sensors]
    table = open_table(path, [*ours, *source.columns.values()])

    def find(name: str, *others: str) -> Column | None:
        if name not in source.columns:
            found = find_column(table, name, *others)
            claimed = [find_column(table, title) for title in source.columns.values()]
            return None if found in claimed else found
        title = source.columns[name]
        if (column := find_column(table, title)) is None:
            fits = any(find_column(table, other) for other in source.columns.values())
            raise (InputError if fits or find_column(table, *ours) else NotDataError)(
                f"{path}, header: there is no column '{title}', which the farm file maps to "
                f"{name}. {suggest(title, titles(table))}"
            )
        return column

    streams: dict[Stream, Iterable[str]] = {"signals": sensors, "scada": SCADA, "waves": WAVES}
    groups = {
        stream: {name: column for name in names if (column := find(name))}
        for stream, names in streams.items()
    }
    whose = find("turbine") or source.turbine or turbine
    time = [column for column in (find("date"), find(*TIME_NAMES)) if column]
    stream = _stream(table, groups, whose is not None, bool(time))
    if not time and not (stream == "signals" and has_start and source.rate_hz):
        steady = " Samples at a steady rate need --start, and 'rate_hz' under 'sources'."
        error = InputError if stream == "signals" or find("turbine") else NotDataError
        raise error(
            f"{path}, header: there is no column 'time' among {', '.join(titles(table))}. "
            + _MAP_IT
            + steady * (stream == "signals")
        )
    if stream != "waves" and whose is None:
        raise InputError(
            f"{path}, header: there is no column 'turbine'. Say whose data this is with "
            "--turbine, or with 'turbine' or 'columns' under 'sources' in the farm file."
        )
    values = groups[stream]
    used = [*time, whose, *values.values()]
    ignored = [c.title for c in table.columns if c.title and c not in used]
    notes = [f"{path}: read as {stream}, without {', '.join(ignored[:20])}."] if ignored else []
    _check_zone(path, time, source)
    units, conflicts = {}, {}
    if stream == "signals":
        conflicts = _sensor_conflicts(path, farm, values, notes)
    else:
        units = stated_units(path, source, values, notes)
    return Layout(
        table=table,
        source=source,
        stream=stream,
        time=time,
        turbine=None if stream == "waves" else whose,
        values=values,
        units=units,
        notes=notes,
        unit_conflicts=conflicts,
    )


def _stream(
    table: Table, groups: dict[Stream, dict[str, Column]], has_turbine: bool, has_time: bool
) -> Stream:
    if groups["signals"]:
        return "signals"
    has_waves = "hs" in groups["waves"]
    # A buoy may log the wind as well; only a turbine logs more than that.
    is_buoy = has_waves and not (has_turbine and groups["scada"].keys() & {"power", "pitch", "yaw"})
    if is_buoy:
        return "waves"
    if "wind_speed" in groups["scada"]:
        return "scada"
    found = ", ".join(titles(table)[:20]) or "no names"
    if has_time and (groups["scada"] or groups["waves"]):
        needed = "wind_speed" if groups["scada"] else "hs"
        raise InputError(
            f"{table.path}, header: there is no column '{needed}' among {found}. {_MAP_IT}"
        )
    raise NotDataError(
        f"{table.path}, header: found {found}, but no wind_speed, no hs and no sensor of the farm "
        "file. Rename the columns, or map them with 'columns' under 'sources' in the farm file."
    )


def _check_zone(path: Path, time: list[Column], source: Source) -> None:
    in_utc = time and (time[-1].unit or "").upper() in ("UTC", "GMT")
    if in_utc and source.timezone not in (None, "UTC", "GMT", "Etc/UTC"):
        raise InputError(_disagreement(path, time[-1], str(source.timezone)))


def stated_units(
    path: Path, source: Source, values: dict[str, Column], notes: list[str]
) -> dict[str, str]:
    """The units that the file or its source states, once they are known not to disagree."""
    units = {}
    for name, column in values.items():
        quantity, ours = (SCADA | WAVES)[name], source.units.get(name)
        if ours and not _agrees(path, column, quantity, ours, notes):
            raise InputError(_disagreement(path, column, ours))
        if unit := ours or column.unit:
            try:
                quantity.conversion(unit)
            except InputError as error:
                raise InputError(
                    f"{path}, header '{column.title}': {error} "
                    "Or state it with 'units' under 'sources'."
                ) from None
            units[name] = unit
    return units


def _sensor_conflicts(
    path: Path, farm: Farm, values: dict[str, Column], notes: list[str]
) -> dict[str, str]:
    """Turbines may give one sensor name different units, so the header is held against each."""
    return {
        asset.id.casefold(): _disagreement(path, values[name], f"{sensor.unit} for {asset.id}")
        for asset in farm.assets.values()
        for name, sensor in asset.sensors.items()
        if name in values
        and not _agrees(path, values[name], SENSORS[sensor.kind], sensor.unit, notes)
    }


def _agrees(path: Path, column: Column, quantity: Quantity, ours: str, notes: list[str]) -> bool:
    try:
        return quantity.conversion(column.unit or ours) == quantity.conversion(ours)
    except InputError:  # The brackets may hold something else, such as "avg".
        note = f"{path}: '{column.title}' is read in {ours}; '{column.unit}' is not a unit of it."
        if note not in notes:
            notes.append(note)
        return True


def _disagreement(path: Path, column: Column, ours: str) -> str:
    return (
        f"{path}, header '{column.title}': the file says {column.unit} and the farm file {ours}. "
        "Correct whichever is wrong."
    )
