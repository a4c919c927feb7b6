"""Cells to numbers, with decimal commas, thousands marks and the words for "missing"."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from windtwin.core._spelling import SPACERS
from windtwin.core.arrays import Floats, Mask
from windtwin.core.errors import InputError
from windtwin.io._readers.table import Table

MISSING = ["", "-", "--", "na", "n/a", "#n/a", "#nv", "null", "none", "mm", "nan"]
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"


def _grouped(thousands: str, decimal: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}([{thousands}]\d{{3}})+({re.escape(decimal)}\d*)?$"


def _shows_decimal_mark(cells: pl.Series, mark: str) -> pl.Series:
    """The cells in which `mark` cannot be a thousands mark."""
    other = "." if mark == "," else ","
    groups = other + SPACERS
    decimal = cells.str.contains(rf"^[-+\u2212]?[\d{groups}]*[{mark}]\d+([eE][-+]?\d+)?$")
    return decimal & ~cells.str.replace("\u2212", "-").str.contains(_grouped(mark, other))


class NumberReader:
    """Remembers a file's decimal mark from one chunk to the next."""

    def __init__(self, table: Table, decimal: str | None = None) -> None:
        self._table, self._decimal = table, decimal
        self._stated = decimal is not None

    def read(self, columns: Sequence[pl.Series]) -> list[tuple[Floats, Mask]]:
        """For each column its values, NaN where missing, and which cells were not numbers."""
        if self._decimal is None:
            self._decimal = self._decimal_mark([c for c in columns if c.dtype == pl.String])
        return [self._read(column) for column in columns]

    def _read(self, column: pl.Series) -> tuple[Floats, Mask]:
        if column.dtype.is_numeric() or column.dtype == pl.Null:
            return _floats(column), np.zeros(len(column), dtype=bool)
        if column.dtype.is_nested() or column.dtype == pl.Binary:
            raise InputError(
                f"{self._table.path}: a column holds {column.dtype}, not numbers. "
                "Export one value to a cell."
            )
        text = column.cast(pl.String)
        if self._decimal != ",":
            plain = text.cast(pl.Float64, strict=False)
            if plain.null_count() == text.null_count() + (text == "").sum():
                return _floats(plain), np.zeros(len(column), dtype=bool)
        decimal = self._decimal or "."
        thousands = ("." if decimal == "," else ",") + SPACERS
        tidy = text.str.strip_chars().str.replace("\u2212", "-", literal=True)
        if decimal == "," and not self._stated:
            self._check_points(tidy)
        ungrouped = tidy.str.replace_all(f"[{thousands}]", "")
        tidy = ungrouped.zip_with(tidy.str.contains(_grouped(thousands, decimal)), tidy)
        values = tidy.str.replace(decimal, ".", literal=True).cast(pl.Float64, strict=False)
        unreadable = values.is_null() & ~tidy.str.to_lowercase().is_in(MISSING)
        return _floats(values), unreadable.fill_null(False).to_numpy()

    def _check_points(self, cells: pl.Series) -> None:
        """Among decimal commas 1.234 is a thousand and more, unless 1.5 stands beside it."""
        doubtful = cells.filter(cells.str.contains(_EITHER_WAY))
        if len(doubtful) and len(points := cells.filter(_shows_decimal_mark(cells, "."))):
            raise InputError(
                f"{self._table.path}: the file has decimal commas but also '{points[0]}', so the "
                f"point in '{doubtful[0]}' may mark decimals or thousands. Save it with one "
                "decimal mark throughout."
            )

    def _decimal_mark(self, columns: list[pl.Series]) -> str | None:
        if not any(column.str.contains(",", literal=True).any() for column in columns):
            return None
        cells = pl.concat(columns)
        votes = {mark: int(_shows_decimal_mark(cells, mark).sum()) for mark in ".,"}
        if any(votes.values()):
            return max(votes, key=lambda mark: votes[mark])
        doubtful = cells.filter(cells.str.contains(_grouped(",", ".")))
        if doubtful.is_empty():
            return None
        if self._table.delimiter == ";":
            return ","
        raise InputError(
            f"{self._table.path}: the comma in '{doubtful[0]}' may mark decimals or thousands. Set "
            "'decimal' for this file under 'sources', or save it without thousands marks."
        )


def without_codes(values: Floats, missing: Sequence[float]) -> Floats:
    """NaN in place of the numbers that a logger writes for "missing"."""
    # A file of single precision holds -999.9 as a slightly different number.
    codes = np.array(missing)
    with np.errstate(over="ignore"):
        codes = np.concatenate([codes, codes.astype(np.float32)])
    return np.where(np.isin(values, codes), np.nan, values)


def _floats(column: pl.Series) -> Floats:
    return column.cast(pl.Float64).to_numpy()
