"""One column of a file, as it stands."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from windtwin.core.arrays import Floats, Ints
from windtwin.core.errors import InputError, suggest
from windtwin.io._readers.formats import notes_of, open_table
from windtwin.io._readers.names import TIME_NAMES, TURBINE_NAMES, find_titled, time_columns
from windtwin.io._readers.numbers import NumberReader, without_codes
from windtwin.io._readers.stamps import NO_TIME, StampReader, joined_stamps
from windtwin.io._readers.statements import is_from_fast, statements_of
from windtwin.io._readers.table import Chunk, Column, check_rows, find_column, titles, wrong_row


class Channel:
    def __init__(self, path: Path, name: str | None, turbine: str | None, timed: bool) -> None:
        self._table = open_table(path, [*TIME_NAMES, "date", *([name] if name else [])])
        self._turbine, self.notes = turbine, notes_of(self._table)
        others = TURBINE_NAMES if timed or turbine else ()
        self._owner = find_column(self._table, "turbine", *others)
        time, stated = time_columns(self._table), statements_of(self._table)
        counter = find_column(self._table, "record") if stated.format == "TOA5" else None
        self.column = self._choose(name, [*time, self._owner, counter])
        #: A simulation's last sample is its end, and starts no further step.
        self.has_both_ends = is_from_fast(self._table)
        self._codes = stated.codes(self.column)
        if turbine is not None and self._owner is None:
            raise InputError(f"{path} has no column 'turbine' to choose by. Leave out --turbine.")
        if timed and (not time or time[-1].names[0] == "date"):
            raise InputError(f"{path} has no time column. Give its sampling rate with --rate HZ.")
        self._time = time if timed else []
        self._numbers = NumberReader(self._table)
        # Only the steps between stamps matter here, so any zone will do.
        self._stamps = StampReader(
            self._table, self._time, timezone="UTC", day_first=None, start=0, guess=True
        )
        self._first_owner: str | None = None

    def _choose(self, name: str | None, keys: list[Column | None]) -> Column:
        table = self._table
        if name is not None:
            if column := find_titled(table, name):
                return column
            if titles(table):
                hint = suggest(name, titles(table))
                raise InputError(f"{table.path}, header: there is no column '{name}'. {hint}")
            raise InputError(f"{table.path} has no header. Add one, or leave out --channel.")
        taken = {column.index for column in keys if column}
        others = [column for column in table.columns if column.index not in taken]
        if len(others) != 1:
            raise InputError(
                f"{table.path} has {len(others)} columns of values. Choose one with --channel: "
                f"{', '.join(titles(table)[:20]) or 'add a header that names them'}."
            )
        return others[0]

    def __iter__(self) -> Iterator[tuple[Floats, Ints | None, float]]:
        """Each chunk's values and times, with the share of the file read so far."""
        wanted = [column for column in (self.column, *self._time, self._owner) if column]
        for chunk in self._table.chunks(wanted, steady=not self._time):
            check_rows(self._table, chunk)
            if self._owner:
                chunk = self._of_one_turbine(chunk)
            ((values, unreadable),) = self._numbers.read(chunk.columns[:1])
            if unreadable.any():
                row = int(unreadable.argmax())
                raise wrong_row(
                    self._table, chunk.lines[row], f"'{chunk.columns[0][row]}' is not a number"
                )
            values = without_codes(values, self._codes) if self._codes else values
            yield values, self._times(chunk) if self._time else None, chunk.progress

    def _times(self, chunk: Chunk) -> Ints:
        stamps = joined_stamps(chunk.columns[1 : 1 + len(self._time)])
        times = self._stamps.read(stamps, chunk.lines, None)
        if (times == NO_TIME).any():
            row = int(np.argmax(times == NO_TIME))
            raise wrong_row(self._table, chunk.lines[row], f"'{stamps[row]}' is not a time")
        return times

    def _of_one_turbine(self, chunk: Chunk) -> Chunk:
        owners = chunk.columns[-1].cast(pl.String).fill_null("").str.strip_chars()
        if self._first_owner is None and len(owners):
            self._first_owner = owners[0]
        mine = owners.str.to_lowercase() == (self._turbine or self._first_owner or "").lower()
        if self._turbine is None and not mine.all():
            raise InputError(
                f"{self._table.path} holds both {self._first_owner} and {owners.filter(~mine)[0]}. "
                "Choose one with --turbine."
            )
        columns = [column.filter(mine) for column in chunk.columns]
        return Chunk(columns, chunk.lines[mine.to_numpy()], [], chunk.progress)
