"""A data file as messages for ingest."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from windtwin._arrays import Ints, Mask
from windtwin._errors import InputError
from windtwin._messages import Rejected, Rows
from windtwin._readers.layout import Layout
from windtwin._readers.numbers import NumberReader, without_codes
from windtwin._readers.stamps import NO_TIME, StampReader, joined_stamps
from windtwin._readers.table import Chunk, Column
from windtwin._time import SECOND, WINDOW

BROKEN_ROW = "the row does not have the header's fields"
BAD_TIME = "the time cannot be read, or does not exist in its zone"
NOT_A_NUMBER = "is not a number"


class RecordReader:
    def __init__(self, layout: Layout, start: int | None) -> None:
        self._layout, self._start = layout, start
        table, source = layout.table, layout.source
        self._numbers = NumberReader(table, source.decimal)
        self._stamps = StampReader(
            table,
            layout.time,
            decimal=source.decimal,
            timezone=source.timezone,
            day_first=source.day_first,
            start=start,
        )
        self._samples = 0

    def __iter__(self) -> Iterator[tuple[list[Rows | Rejected], float]]:
        """Each chunk's messages, with the share of the file read so far."""
        layout = self._layout
        owner = [layout.turbine] if isinstance(layout.turbine, Column) else []
        wanted = [*layout.values.values(), *layout.time, *owner]
        for chunk in layout.table.chunks(wanted, steady=not layout.time):
            yield list(self._messages(chunk)), chunk.progress

    def _messages(self, chunk: Chunk) -> Iterator[Rows | Rejected]:
        layout = self._layout
        for line, text in chunk.broken:
            yield self._rejected(BROKEN_ROW, line, text)
        if not len(chunk.lines):
            self._samples += len(chunk.broken)
            return
        cells, keys = chunk.columns[: len(layout.values)], chunk.columns[len(layout.values) :]
        owners = _names(keys.pop()) if isinstance(layout.turbine, Column) else None
        time = self._times(keys, chunk, owners)
        for row in np.flatnonzero(time == NO_TIME).tolist():
            found = ", ".join(str(c[row]) for c in chunk.columns[len(cells) :] + cells)
            yield self._rejected(BAD_TIME, int(chunk.lines[row]), found)

        numbers = dict(zip(layout.values, self._numbers.read(cells), strict=True))
        for turbine, rows in self._by_turbine(owners, time != NO_TIME):
            if conflict := layout.unit_conflicts.get((turbine or "").casefold()):
                raise InputError(conflict)
            for (name, (_, unreadable)), column in zip(numbers.items(), cells, strict=True):
                if (bad := np.flatnonzero(unreadable & rows)).size:
                    first = int(bad[0])
                    where = {"turbine": turbine, "time": int(time[first]), "count": bad.size}
                    yield self._rejected(
                        f"{name} {NOT_A_NUMBER}", int(chunk.lines[first]), str(column[first])
                    ).model_copy(update={"kind": "value", **where})
            yield Rows(
                stream=layout.stream,
                origin=str(layout.table.path),
                lines=chunk.lines[rows],
                turbine=turbine,
                time=time[rows],
                values={
                    name: without_codes(values[rows], layout.source.missing)
                    for name, (values, _) in numbers.items()
                },
                units=layout.units,
            )

    def _times(self, keys: list[pl.Series], chunk: Chunk, owners: pl.Series | None) -> Ints:
        source = self._layout.source
        if not keys:
            return self._steady_times(chunk)
        times = self._stamps.read(joined_stamps(keys), chunk.lines, owners)
        if source.stamp == "end" and self._layout.stream != "signals":
            times[times != NO_TIME] -= WINDOW
        return times

    def _steady_times(self, chunk: Chunk) -> Ints:
        rate_hz = self._layout.source.rate_hz
        if self._start is None or rate_hz is None:
            raise InputError(f"{self._layout.table.path} has no times. Give --start and rate_hz.")
        # A broken row still took its sample's time.
        skipped = np.searchsorted([line for line, _ in chunk.broken], chunk.lines)
        index = self._samples + np.arange(len(chunk.lines)) + skipped
        self._samples += len(chunk.lines) + len(chunk.broken)
        return self._start + np.round(index * (SECOND / rate_hz)).astype(np.int64)

    def _by_turbine(
        self, owners: pl.Series | None, usable: Mask
    ) -> Iterator[tuple[str | None, Mask]]:
        if owners is None:
            fixed = self._layout.turbine
            groups = [(fixed if isinstance(fixed, str) else None, usable)]
            yield from (group for group in groups if usable.any())
            return
        for name in owners.filter(usable).unique(maintain_order=True):
            yield name, (owners == name).to_numpy() & usable

    def _rejected(self, reason: str, line: int, found: str) -> Rejected:
        return Rejected(
            kind="rejected",
            stream=self._layout.stream,
            reason=reason,
            origin=str(self._layout.table.path),
            line=line,
            found=found[:200],
        )


def _names(column: pl.Series) -> pl.Series:
    return column.cast(pl.String).fill_null("").str.strip_chars().str.slice(0, 200)
