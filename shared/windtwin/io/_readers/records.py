"""A data file as messages for ingest."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.errors import InputError
from windtwin.core.messages import Rejected, Rows
from windtwin.core.quantities import EMERGENCY, STOPPED
from windtwin.core.time import CLOCK_JITTER, DAY, SECOND, WINDOW
from windtwin.io._readers.finder import by_owner, owner_names
from windtwin.io._readers.layout import Layout
from windtwin.io._readers.numbers import CodeSieve, NumberReader, codes_in_rows, without_codes
from windtwin.io._readers.stamps import NO_TIME, StampReader, joined_stamps
from windtwin.io._readers.stops import StopColumns, are_emergencies, are_stops, durations_s
from windtwin.io._readers.table import Chunk, Column

#: So many steps outweigh what was found before, and need not be regular.
_AMPLE_STEPS = 30
_ROUND_PERIODS = np.array([WINDOW // n for n in range(2, 60_001) if WINDOW % (1000 * n) == 0])


class Cadence:
    """Each turbine's period in one file: None for ten minutes or more."""

    def __init__(self) -> None:
        self._periods: dict[str | None, int | None] = {}

    def learn(self, turbine: str | None, times: Ints) -> None:
        stamps = np.unique(times)
        if len(stamps) > (_AMPLE_STEPS if turbine in self._periods else 1):
            self._periods[turbine] = _period(stamps)

    def period(self, turbine: str | None) -> int | None:
        """A turbine with a single row goes by the others."""
        return self._periods.get(turbine, next(iter(self._periods.values()), None))


def _period(stamps: Ints) -> int | None:
    steps = np.diff(stamps)
    off_grid = np.abs((stamps + WINDOW // 2) % WINDOW - WINDOW // 2) > CLOCK_JITTER
    # Ten-minute rows may be doubled a second apart, or have strays among them.
    is_burst = len(stamps) > 2 and stamps[-1] - stamps[0] <= 2 * CLOCK_JITTER
    if 3 * off_grid.sum() < len(stamps) and not is_burst:
        return None
    short = np.quantile(steps, 0.25, method="lower")
    period = _rounded(float(np.median(steps[(steps > short / 1.5) & (steps < short * 1.5)])))
    multiples = steps / period
    regular = np.mean((np.abs(multiples - multiples.round()) < 0.25) & (multiples > 0.5)) >= 2 / 3
    if regular and (len(steps) > 1 or WINDOW % period == 0):
        return period if period < 0.9 * WINDOW else None
    # A historian that logs on change has no regular step.
    usual = float(np.median(steps))
    return _rounded(usual) if len(steps) >= _AMPLE_STEPS and usual < WINDOW / 4 else None


def _rounded(step: float) -> int:
    """A clock's jitter must not make 0.98 s of a second."""
    nearest = int(_ROUND_PERIODS[np.abs(_ROUND_PERIODS - step).argmin()])
    whole = round(step / SECOND) * SECOND
    return next((p for p in (whole, nearest) if abs(p - step) <= 0.05 * step), round(step))


BROKEN_ROW = "the row does not have the header's fields"
BAD_TIME = "the time cannot be read, or does not exist in its zone"
NOT_A_NUMBER = "is not a number"
A_CODE = "is a logger's code for no value"
NO_END = "the stop has no end or duration that can be read"
ENDS_FIRST = "the stop ends before it starts"

#: SCADA is held back until so many rows show its period.
_CADENCE_ROWS = 2_000

_Cells = dict[Column, pl.Series]
_Messages = list[Rows | Rejected]


class RecordReader:
    def __init__(self, layout: Layout, start: int | None) -> None:
        self._layout, self._start = layout, start
        self._numbers = NumberReader(layout.table, layout.source.decimal)
        self._stamps = self._stamp_reader(layout.time)
        self._ends = self._stamp_reader(layout.stops.end if layout.stops else [])
        self._cadence = Cadence()
        self._sieves: dict[tuple[str | None, str], CodeSieve] = {}
        self._samples = self._passed_over = 0

    def _stamp_reader(self, columns: list[Column]) -> StampReader:
        source = self._layout.source
        return StampReader(
            self._layout.table,
            columns,
            decimal=source.decimal,
            timezone=source.timezone,
            day_first=source.day_first,
            start=self._start,
        )

    def __iter__(self) -> Iterator[tuple[_Messages, float]]:
        """Messages chunk by chunk, with the share of the file read so far."""
        layout, stops = self._layout, self._layout.stops
        wanted = [*layout.values.values(), *layout.time, layout.turbine]
        wanted += [*stops.end, stops.duration, *stops.statuses, *stops.causes] if stops else []
        columns = list(dict.fromkeys(column for column in wanted if isinstance(column, Column)))
        held: _Messages = []
        rows = 0
        for chunk in layout.table.chunks(columns, steady=not layout.time):
            held += self._messages(chunk, dict(zip(columns, chunk.columns, strict=True)))
            rows += len(chunk.lines) + len(chunk.broken)
            if layout.stream != "scada" or rows >= _CADENCE_ROWS:
                yield self._at_their_starts(held), chunk.progress
                held, rows = [], 0
        if held:
            yield self._at_their_starts(held), 1.0
        if self._passed_over:
            what = "that are not stops" if stops else "without waves"
            layout.notes.append(f"{layout.table.path}: rows {what}: {self._passed_over:,}.")

    def _messages(self, chunk: Chunk, cells: _Cells) -> Iterator[Rows | Rejected]:
        layout, lines = self._layout, chunk.lines
        for line, text in chunk.broken:
            yield self._rejected(BROKEN_ROW, line, text)
        if layout.stops:
            statuses = [cells[column] for column in layout.stops.statuses]
            kept = are_stops(layout.table, layout.stops, statuses, chunk)
            self._passed_over += int((~kept).sum())
            lines, cells = lines[kept], {column: cells[column].filter(kept) for column in cells}
        if not len(lines):
            self._samples += len(chunk.broken)
            return
        owners = None
        if isinstance(layout.turbine, Column):
            owners = owner_names(cells[layout.turbine], layout.spellings)
        if layout.time:
            time = self._stamps.read(joined_stamps([cells[c] for c in layout.time]), lines, owners)
        else:
            time = self._steady_times(chunk)
        for row in np.flatnonzero(time == NO_TIME).tolist():
            shown = sorted(cells, key=lambda column: column in layout.values.values())
            found = ", ".join(str(cells[column][row]) for column in shown[:20])
            yield self._rejected(BAD_TIME, int(lines[row]), found)
        if layout.stops:
            yield from self._stops(layout.stops, cells, lines, time, owners)
        else:
            yield from self._measurements(cells, lines, time, owners)

    def _measurements(
        self, cells: _Cells, lines: Ints, time: Ints, owners: pl.Series | None
    ) -> Iterator[Rows | Rejected]:
        layout = self._layout
        texts = {name: cells[column] for name, column in layout.values.items()}
        numbers, faults = {}, {}
        for name, (read, bad) in zip(texts, self._numbers.read([*texts.values()]), strict=True):
            numbers[name], faults[name] = without_codes(read, layout.missing[name]), bad
        usable = time != NO_TIME
        if layout.is_ndbc:
            calm = np.isnan(numbers["hs"]) & ~faults["hs"] & usable
            self._passed_over, usable = self._passed_over + int(calm.sum()), usable & ~calm
        for turbine, rows in self._by_turbine(owners, usable):
            if conflict := layout.unit_conflicts.get((turbine or "").casefold()):
                raise InputError(conflict)
            values = {name: column[rows] for name, column in numbers.items()}
            for name, reason, lost in self._lost_values(turbine, values, faults, rows):
                first = int(lost[0])
                where = {"turbine": turbine, "time": int(time[first]), "count": lost.size}
                rejected = self._rejected(
                    f"{name} {reason}", int(lines[first]), str(texts[name][first])
                )
                yield rejected.model_copy(update={"kind": "value", **where})
            self._check_resolution(lines[rows], time[rows], values)
            if layout.is_ndbc:
                _complete_seas(time[rows], values)
            yield self._rows(turbine, lines[rows], time[rows], values)

    def _lost_values(
        self, turbine: str | None, values: dict[str, Floats], faults: dict[str, Mask], rows: Ints
    ) -> Iterator[tuple[str, str, Ints]]:
        """Names, reasons and rows. Codes become NaN here."""
        are_samples = self._layout.stream == "signals"
        found = codes_in_rows(values, self._layout.codes, are_samples)
        for name, column in values.items():
            if (unreadable := faults[name][rows]).any():
                yield name, NOT_A_NUMBER, rows[unreadable]
            codes = found[name]
            if are_samples:
                sieve = self._sieves.setdefault((turbine, name), CodeSieve())
                codes |= sieve.codes_in(np.where(codes, np.nan, column))
            if codes.any():
                column[codes] = np.nan
                yield name, A_CODE, rows[codes]

    def _check_resolution(self, lines: Ints, time: Ints, values: dict[str, Floats]) -> None:
        """Of rows that share a stamp only the first would count, and few cycles be left."""
        repeats = np.diff(time) == 0
        if repeats.sum() < max(10, 0.6 * len(time)):
            return
        differs = np.any([(v[1:] > v[:-1]) | (v[1:] < v[:-1]) for v in values.values()], axis=0)
        if (repeats & differs).sum() >= 0.6 * len(time):
            table = self._layout.table
            steady = " Or remove their column and give --start, and 'rate_hz' under 'sources'."
            raise InputError(
                f"{table.path}, {table.row_word} {lines[1:][repeats & differs][0]}: most rows "
                "share their stamp with others, as when a spreadsheet drops the end of the times, "
                "or no column tells turbines apart. Export the times in full."
                + steady
                * (self._layout.stream == "signals")
            )

    def _stops(
        self, log: StopColumns, cells: _Cells, lines: Ints, time: Ints, owners: pl.Series | None
    ) -> Iterator[Rows | Rejected]:
        seconds = np.full(len(lines), np.nan)
        if log.end:
            end = self._ends.read(joined_stamps([cells[c] for c in log.end]), lines, owners)
            known = (end != NO_TIME) & (time != NO_TIME)
            # Two times of day that share a date may lie either side of midnight.
            end[known & (end < time)] += DAY * (len(log.end) > 1 and log.end[0] == log.start[0])
            seconds[known] = (end[known] - time[known]) / SECOND
        if log.duration:
            stated = durations_s(self._layout.table, log, cells[log.duration], self._numbers)
            seconds = np.where((seconds >= 0) | np.isnan(stated), seconds, stated)
        for row in np.flatnonzero(~(seconds >= 0) & (time != NO_TIME)).tolist():
            found = ", ".join(str(cells[c][row]) for c in (*log.start, *log.end, log.duration) if c)
            yield self._rejected(ENDS_FIRST if seconds[row] < 0 else NO_END, int(lines[row]), found)
        urgent = are_emergencies(log, [cells[c] for c in (*log.statuses, *log.causes)], len(lines))
        for turbine, rows in self._by_turbine(owners, (seconds >= 0) & (time != NO_TIME)):
            values = {STOPPED: seconds[rows], EMERGENCY: urgent[rows]}
            yield self._rows(turbine, lines[rows], time[rows], values)

    def _rows(
        self, turbine: str | None, lines: Ints, time: Ints, values: dict[str, Floats]
    ) -> Rows:
        return Rows(
            stream=self._layout.stream,
            origin=str(self._layout.table.path),
            lines=lines,
            turbine=turbine,
            time=time,
            values=values,
            units=self._layout.units,
        )

    def _at_their_starts(self, messages: _Messages) -> _Messages:
        """With the period of fast SCADA, and with stamps at a row's end moved to its start."""
        layout = self._layout
        if layout.stream == "signals" or layout.stops:
            return messages
        if layout.stream == "scada" and layout.source.period_s is None:
            times: dict[str | None, list[Ints]] = {}
            for rows in (message for message in messages if isinstance(message, Rows)):
                times.setdefault(rows.turbine, []).append(rows.time)
            for turbine, parts in times.items():
                self._cadence.learn(turbine, np.concatenate(parts))
        return [self._at_its_start(message) for message in messages]

    def _at_its_start(self, message: Rows | Rejected) -> Rows | Rejected:
        source = self._layout.source
        stated = round(source.period_s * SECOND) if source.period_s else None
        period = stated or self._cadence.period(message.turbine) or WINDOW
        if source.stamp == "end" and message.time is not None:
            message = message.model_copy(update={"time": message.time - period})
        if isinstance(message, Rows) and message.stream == "scada" and period < WINDOW:
            return message.model_copy(update={"period": period})
        return message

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
    ) -> Iterator[tuple[str | None, Ints]]:
        fixed = self._layout.turbine
        if owners is not None:
            yield from by_owner(self._layout.table, owners, usable)
        elif usable.any():
            yield fixed if isinstance(fixed, str) else None, np.flatnonzero(usable)

    def _rejected(self, reason: str, line: int, found: str) -> Rejected:
        return Rejected(
            kind="rejected",
            stream=self._layout.stream,
            reason=reason,
            origin=str(self._layout.table.path),
            line=line,
            found=found[:200],
        )


def _complete_seas(time: Ints, values: dict[str, Floats]) -> None:
    """NOAA's buoys send one sea state in two rows: with its period, and with its direction."""
    steps = np.abs(np.diff(time))
    pairs = np.flatnonzero(
        (steps > 0) & (steps <= WINDOW) & (values["hs"][1:] == values["hs"][:-1])
    )
    for column in values.values():
        for own, other in ((pairs, pairs + 1), (pairs + 1, pairs)):
            column[own] = np.where(np.isnan(column[own]), column[other], column[own])
