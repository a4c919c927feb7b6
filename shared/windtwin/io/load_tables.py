"""The tables that a surrogate is fitted to and asked about."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.errors import InputError
from windtwin.io._readers.names import find_titled
from windtwin.io._readers.numeric import Numbers, column_named, open_numeric, read_numbers
from windtwin.io._readers.table import Column, Table, fold, no_column, wrong_row
from windtwin.surrogates._stored import LARGEST
from windtwin.surrogates.model import MOST_INPUTS, MOST_OUTPUTS, Input, LoadTable, Named

FEWEST_POINTS = 10
_LISTED = 1000
_BRACKETED = re.compile(r"\[([^][]+)\]")

__all__ = ["Numbers", "listed", "read_loads", "read_points"]


def read_loads(
    path: Path, inputs: str, outputs: str, noise: str | None
) -> tuple[LoadTable, dict[str, Any]]:
    """The columns come as names joined by commas. Also gives the rows that were left out."""
    table = open_numeric(path, f"{inputs},{outputs}".split(","))
    named = _chosen(table, "--inputs", inputs, MOST_INPUTS)
    wanted = _chosen(table, "--outputs", outputs, MOST_OUTPUTS)
    errors = [] if noise is None else _chosen(table, "--noise", noise, MOST_OUTPUTS)
    if errors and len(errors) != len(wanted):
        raise InputError("--noise needs one column for each of --outputs, in the same order.")
    _check_distinct(table, named + wanted, errors)
    columns = [column for _, column in named + wanted + errors]
    numbers = _read(table, columns)
    gaps, cuts = np.isnan(numbers.values), [len(named), len(named) + len(wanted)]
    _refuse(table, columns[cuts[1] :], numbers, numbers.values[:, cuts[1] :] < 0, "is negative")
    points, values, stated = np.split(numbers.values[~gaps.any(axis=1)], cuts, axis=1)
    loads = LoadTable(_named(named), _named(wanted), points, values, stated if errors else None)
    empty = [column.title for column, gap in zip(columns, gaps.T, strict=True) if gap.any()]
    _check_enough(table, loads, empty)
    left_out = listed(numbers.lines, gaps) | {"columns": empty}
    return loads, {"read": len(gaps), "word": table.row_word, "with_gaps": left_out}


def read_points(path: Path, inputs: Sequence[Input]) -> tuple[Numbers, str]:
    """And the table's word for a row's place."""
    table = open_numeric(path, [name for one in inputs for name in _spellings(one)])
    columns = [_column_of(table, one) for one in inputs]
    _check_distinct(table, [(one.name, c) for one, c in zip(inputs, columns, strict=True)], [])
    numbers = _read(table, columns)
    if not len(numbers.lines):
        raise InputError(f"{path} has no rows under its header. Give a table of the inputs.")
    return numbers, table.row_word


def listed(lines: Ints, marks: Mask) -> dict[str, Any]:
    """The rows with a mark in any column."""
    which = marks.reshape(len(lines), -1).any(axis=1)
    return {"count": int(which.sum()), "lines": lines[which][:_LISTED].tolist()}


def _chosen(table: Table, option: str, text: str, most: int) -> list[tuple[str, Column]]:
    """A title may hold commas itself."""
    pieces, found = text.split(","), list[tuple[str, Column]]()
    while pieces and len(found) <= most:
        joins = range(min(len(pieces), 8), 1, -1)
        count = next((n for n in joins if find_titled(table, ",".join(pieces[:n]).strip())), 1)
        name, pieces = ",".join(pieces[:count]).strip(), pieces[count:]
        if name:
            found.append((name, column_named(table, name)))
    if not 0 < len(found) <= most:
        raise InputError(f"{option} needs 1 to {most} column names, joined by commas.")
    return found


def _check_distinct(
    table: Table, once: Sequence[tuple[str, Column]], others: Sequence[tuple[str, Column]]
) -> None:
    seen: dict[int, str] = {}
    for place, (name, column) in enumerate([*once, *others]):
        if column.index in seen:
            raise InputError(
                f"{table.path}, header: '{seen[column.index]}' and '{name}' are the same column, "
                f"'{column.title}'. Name it once."
            )
        if place < len(once):
            seen[column.index] = name


def _unit(column: Column) -> str | None:
    """Simulators also put it inside a title: `Tower base Mx[kNm] SeqM3`."""
    inside = _BRACKETED.findall(column.title)
    return column.unit or (inside[-1].strip("- ") if inside else None) or None


def _named(chosen: Sequence[tuple[str, Column]]) -> list[Named]:
    return [Named(title=column.title, name=name, unit=_unit(column)) for name, column in chosen]


def _spellings(one: Input) -> tuple[str, ...]:
    return one.title, one.name, Column(0, one.title).names[-1]


def _column_of(table: Table, one: Input) -> Column:
    """Never by a part of a title: in a table without `U`, that would find `Sigma U`."""
    column = next(filter(None, (find_titled(table, name) for name in _spellings(one))), None)
    if column is None:
        raise InputError(no_column(table, one.title, "an input of the model"))
    if (unit := _unit(column)) and one.unit and _bare(unit) != _bare(one.unit):
        raise InputError(
            f"{table.path}, header: '{column.title}' is in {unit}, but the model was fitted in "
            f"{one.unit}. Give that column in {one.unit}, and write its unit so."
        )
    return column


def _bare(unit: str) -> str:
    return re.sub(r"[_^*]", "", fold(unicodedata.normalize("NFKC", unit))).replace("°", "deg")


def _read(table: Table, columns: Sequence[Column]) -> Numbers:
    numbers = read_numbers(table, columns)
    _refuse(table, columns, numbers, np.abs(numbers.values) > LARGEST, f"is past {LARGEST:g}")
    return numbers


def _refuse(
    table: Table, columns: Sequence[Column], numbers: Numbers, wrong: Mask, fault: str
) -> None:
    for row, column in np.argwhere(wrong)[:1]:
        title = columns[column].title
        raise wrong_row(table, numbers.lines[row], f"the value under '{title}' {fault}")


def _check_enough(table: Table, loads: LoadTable, empty: Sequence[str]) -> None:
    needed = max(FEWEST_POINTS, 2 * len(loads.inputs))
    if (count := len(np.unique(loads.points, axis=0))) < needed:
        gaps = f", or fill the gaps under '{empty[0]}'" if empty else ""
        raise InputError(
            f"{table.path} has {count} distinct points with every value, and a surrogate of these "
            f"inputs needs {needed}. Add rows{gaps}."
        )
    for named, values in zip(loads.outputs, loads.values.T, strict=True):
        if not _varies(values):
            raise InputError(
                f"{table.path}: '{named.title}' is {values[0]:g} in every row, so there is nothing "
                "to fit. Leave it out of --outputs."
            )


def _varies(values: Floats) -> bool:
    return bool(np.ptp(values) > max(1e-12 * np.abs(values).max(), 1 / LARGEST))
