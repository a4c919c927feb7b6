"""A site's wind and waves, from a hindcast, a buoy or a table of load cases."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.core.errors import InputError, suggest
from windtwin.core.quantities import BEARINGS, METOCEAN
from windtwin.core.text import misreadings
from windtwin.core.time import DAY
from windtwin.farm._sources import Source
from windtwin.io._readers.names import Names, squash, time_columns
from windtwin.io._readers.numeric import column_named, open_numeric, read_numbers
from windtwin.io._readers.table import Column, Table, titles

#: What papers, hindcasts and load tables call them, beside the names that SCADA may have.
_SYMBOLS = {
    "wind_speed": "U U_hub Uhub V_hub WS WSPD",
    "wind_speed_std": "SigmaU sigma_U σ_U sigma",
    "wind_direction": "θ_wind theta_wind WDIR WD",
    "shear": "alpha α shear_exponent",
    "air_density": "density rho ρ",
    "yaw_misalignment": "yaw_error misalignment",
    "wave_direction": "θ_wave θ_wave_new theta_wave",
}
#: More values than this out of range mean a wrong column or unit, not a few codes for "missing".
_IMPOSSIBLE_SHARE = 0.2
#: A count of rows, hours or days is read as seconds since 1970, and so ends before this.
_COUNTED_UNTIL = 100 * DAY


@dataclass(frozen=True, eq=False)
class Metocean:
    """Only the quantities that the table has, in their standard units, NaN where missing."""

    values: dict[str, Floats]
    #: The column that each came from.
    titles: dict[str, str]
    times: Ints | None
    lines: Ints
    notes: list[str]


def metocean_columns(table: Table, mapped: Mapping[str, str]) -> dict[str, Column]:
    """By our name. `mapped` gives titles for some, and the rest are recognised."""
    for name in mapped.keys() - METOCEAN.keys():
        raise InputError(f"There is no quantity '{name}'. {suggest(name, METOCEAN)}")
    found = {name: column_named(table, title) for name, title in mapped.items()}
    for name, quantity in METOCEAN.items():
        taken = {column.index for column in found.values()}
        free = [column for column in table.columns if column.index not in taken]
        column = Names(table, found.values()).find(name, quantity) or next(_like(name, free), None)
        if column and column.index not in taken:
            found.setdefault(name, column)
    return {name: found[name] for name in METOCEAN if name in found}


def _like(name: str, columns: list[Column]) -> Iterator[Column]:
    symbols = _SYMBOLS.get(name, "").split()
    for symbol in (spelt for each in symbols for spelt in (each, *misreadings(each))):
        yield from (c for c in columns if squash(c.names[-1]) == squash(symbol) != "")
    if name == "wind_speed":
        means = [c for c in columns if "meanwindspeed" in squash(c.title)]
        yield from means if len(means) == 1 else ()


def read_metocean(
    path: Path, mapped: Mapping[str, str] | None = None, source: Source | None = None
) -> Metocean:
    source, mapped = source or Source(), mapped or {}
    symbols = " ".join(_SYMBOLS.values()).split()
    table = open_numeric(path, [*METOCEAN, *symbols, *mapped.values()])
    if not (columns := metocean_columns(table, mapped)):
        raise InputError(
            f"{table.path}, header: none of {', '.join(titles(table)[:20]) or 'its columns'} is "
            f"known as wind or waves. Name the columns, or rename them to: {', '.join(METOCEAN)}."
        )
    time = [column for column in time_columns(table) if column not in columns.values()]
    read = read_numbers(table, list(columns.values()), time, source)
    notes: list[str] = []
    values = {
        name: _standard(table, name, column, source.units.get(name), given, notes)
        for (name, column), given in zip(columns.items(), read.values.T, strict=True)
    }
    named = {name: column.title for name, column in columns.items()}
    times = read.times
    if times is not None and len(times) and 0 <= times.min() <= times.max() < _COUNTED_UNTIL:
        notes.append(f"{table.path}: its times are plain numbers, not dates, and are not used.")
        times = None
    return Metocean(values, named, times, read.lines, notes)


def _standard(
    table: Table, name: str, column: Column, unit: str | None, given: Floats, notes: list[str]
) -> Floats:
    quantity = METOCEAN[name]
    try:
        factor, offset = quantity.conversion(unit or column.unit or quantity.unit)
    except InputError as error:
        raise InputError(f"{table.path}, header '{column.title}': {error}") from None
    values = given * factor + offset
    impossible = (values < quantity.low) | (values > quantity.high)
    bounds = f"{quantity.low:g} to {quantity.high:g} {quantity.unit}".removesuffix(" -")
    if impossible.sum() > _IMPOSSIBLE_SHARE * np.isfinite(values).sum():
        raise InputError(
            f"{table.path}: {impossible.sum():,} values under '{column.title}' lie outside "
            f"{bounds}, which no {name} does. Check the column and its unit."
        )
    if impossible.any():
        notes.append(
            f"{table.path}: {impossible.sum():,} values under '{column.title}' lie outside "
            f"{bounds}, and are taken as missing."
        )
    values = np.where(impossible, np.nan, values)
    return values % 360 if name in BEARINGS else values
