"""A table that is held whole, as numbers: a load table, a hindcast, a design of cases."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.core.errors import InputError
from windtwin.farm._sources import Source
from windtwin.io._readers.formats import open_table
from windtwin.io._readers.names import TIME_NAMES, find_titled
from windtwin.io._readers.numbers import NumberReader, without_codes
from windtwin.io._readers.stamps import NO_TIME, StampReader, joined_stamps
from windtwin.io._readers.statements import statements_of
from windtwin.io._readers.table import Column, Table, check_rows, fold, no_column, wrong_row

MOST_ROWS, MOST_VALUES = 2_000_000, 30_000_000


@dataclass(frozen=True, eq=False)
class Numbers:
    #: (rows, columns), NaN where a value is missing.
    values: Floats
    #: Each row's line, for messages.
    lines: Ints
    times: Ints | None


def open_numeric(path: Path, names: Sequence[str]) -> Table:
    """`names` help to find the header, and the right table in a workbook or an archive."""
    return open_table(path, [*TIME_NAMES, "date", *names])


def column_named(table: Table, name: str) -> Column:
    """By its title, with or without its unit, or by a part that no other title has."""
    if column := find_titled(table, name):
        return column
    part = f"_{fold(name)}_"
    found = [column for column in table.columns if part in f"_{_words(column.title)}_"]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{table.path}, header: '{name}' fits both '{found[0].title}' and '{found[1].title}'. "
            "Give more of the title."
        )
    raise InputError(no_column(table, name))


def _words(title: str) -> str:
    return fold(title.translate(dict.fromkeys(map(ord, "[]()"), " ")))


def read_numbers(
    table: Table,
    columns: Sequence[Column],
    time: Sequence[Column] = (),
    source: Source | None = None,
) -> Numbers:
    """A cell that is neither a number nor a mark for "missing" is an error."""
    source, stated = source or Source(), statements_of(table)
    numbers = NumberReader(table, source.decimal)
    stamps = StampReader.for_steps(table, time, source)
    values, count = [np.empty((0, len(columns)))], 0
    lines, times = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for chunk in table.chunks([*columns, *time]):
        mend = "Give every n-th row, or fewer columns."
        check_size(table, count := count + len(chunk.lines), len(columns), mend)
        check_rows(table, chunk)
        if not len(chunk.lines):
            continue
        cells, read = chunk.columns[: len(columns)], []
        for column, cell, (found, unreadable) in zip(
            columns, cells, numbers.read(cells), strict=True
        ):
            if (wrong := unreadable | np.isinf(found)).any():
                row = int(wrong.argmax())
                fault = f"'{str(cell[row])[:60]}' under '{column.title}' is not a number"
                raise wrong_row(table, chunk.lines[row], fault)
            read.append(without_codes(found, (*source.missing, *stated.codes(column))))
        values.append(np.column_stack(read))
        lines.append(chunk.lines)
        if time:
            joined = joined_stamps(chunk.columns[len(columns) :])
            times.append(stamps.read(joined, chunk.lines, None))
            for row in np.flatnonzero(times[-1] == NO_TIME).tolist():
                raise wrong_row(table, chunk.lines[row], f"'{joined[row]}' is not a time")
    when = np.concatenate(times) if time else None
    return Numbers(np.concatenate(values), np.concatenate(lines), when)


def check_size(table: Table, rows: int, columns: int, mend: str) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_VALUES:
        raise InputError(
            f"{table.path} has over {MOST_ROWS:,} rows or {MOST_VALUES:,} values, the limit for a "
            f"table that is held whole. {mend}"
        )
