"""Whose rows a file holds."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from windtwin.core._spelling import unquoted
from windtwin.core.arrays import Ints, Mask
from windtwin.core.errors import InputError
from windtwin.core.text import misreadings
from windtwin.farm._farm import Farm
from windtwin.farm._schema import MOST_TURBINES
from windtwin.farm._sources import Source
from windtwin.io._readers.names import TURBINE_NAMES, squash
from windtwin.io._readers.statements import disagreement
from windtwin.io._readers.table import Column, Table, find_column


def owner_of(
    table: Table, farm: Farm, source: Source, titled: str | None, option: str | None
) -> Column | str | None:
    """Of a file without a column 'turbine'. `titled` is the turbine that its titles name."""
    alike = [name for name in farm.assets if titled and squash(name) == squash(titled)]
    own = titled if titled in alike else alike[0] if len(alike) == 1 else None
    if source.turbine:
        if own not in (None, source.turbine):
            raise disagreement(table, "header", f"turbine {own}", source.turbine)
        return source.turbine
    column = find_column(table, *TURBINE_NAMES)
    if column and not ((own or option) and _is_one_stranger(table, column, farm)):
        return column
    return own or option


def _is_one_stranger(table: Table, column: Column, farm: Farm) -> bool:
    """As where the column holds a serial number."""
    chunk = next(iter(table.chunks([column])), None)
    names = owner_names(chunk.columns[0], {}).unique() if chunk else pl.Series()
    return len(names) == 1 and farm.asset_named(names[0]) is None


def other_spellings(farm: Farm) -> dict[str, str]:
    """Each turbine's name by what a code page or a Mac may make of it."""
    return {
        spelling: name
        for name in farm.assets
        for spelling in (*misreadings(name), unquoted(name))
        if spelling not in farm.assets
    }


def owner_names(cells: pl.Series, spellings: Mapping[str, str]) -> pl.Series:
    names = cells.cast(pl.String).fill_null("").str.strip_chars().str.slice(0, 200)
    return names.replace(dict(spellings)) if spellings else names


def by_owner(table: Table, owners: pl.Series, usable: Mask) -> Iterator[tuple[str, Ints]]:
    """Each name with its rows."""
    rows = pl.DataFrame({"name": owners, "row": np.arange(len(owners))}).filter(usable)
    groups = rows.group_by("name", maintain_order=True).agg("row")
    if len(groups) > MOST_TURBINES:
        raise InputError(
            f"{table.path}: the turbines' column holds over {MOST_TURBINES:,} names. "
            "Map the right one with 'columns' under 'sources' in the farm file."
        )
    for name, own in zip(groups["name"], groups["row"], strict=True):
        yield name, own.to_numpy()
