"""What one table tells without a farm file."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from windtwin.core.arrays import Ints
from windtwin.core.errors import InputError
from windtwin.core.quantities import SENSORS
from windtwin.core.text import NotDataError
from windtwin.core.time import SECOND
from windtwin.farm._sources import Source
from windtwin.farm.assets import Farm
from windtwin.farm.schema import MOST_TURBINES
from windtwin.io._readers.finder import Finder, expected_names, owner_names
from windtwin.io._readers.formats import open_table
from windtwin.io._readers.names import TURBINE_NAMES, bound_columns, squash
from windtwin.io._readers.numbers import NumberReader
from windtwin.io._readers.stamps import NO_TIME, StampReader, joined_stamps
from windtwin.io._readers.statements import statements_of, with_stamp, with_zone
from windtwin.io._readers.stops import stop_columns
from windtwin.io._readers.table import Column, Table, find_column, listed_titles

_MEAN = "(avg|mean|average)?"
_WIND = r"(ws|wspd|wind|.*wind(speed|spd|geschw).*?)"
_TITLES = {
    "wind_speed": rf"(?!.*(std|dev|min|max)){_WIND}{_MEAN}",
    "wind_speed_std": rf"{_WIND}(std|sd|stdev|stddev)",
    "wind_direction": rf"(wa|wd|wdir|winddir.*|windrichtung){_MEAN}",
    "yaw": rf"(ya|yaw.*|nacelle(pos|dir).*){_MEAN}",
    "pitch": rf"(ba|.*pitch.*){_MEAN}",
    "power": rf"(p|pwr|leistung|(?!.*reactive).*power){_MEAN}",
    "rotor_speed": rf"(rs|rpm|rotor(rpm|spd|speed|drehzahl)){_MEAN}",
    "air_temperature": rf"(ot|(amb|air|out).*temp.*){_MEAN}",
    "hs": r"(swh|h13|.*waveheight.*)",
    "tp": r".*peak.*period.*",
    "wave_direction": r".*wavedir.*",
}
_KINDS = {"strain": r"^(sg|dms)|strain|gauge", "acceleration": r"^acc|accel", "temperature": "temp"}


# What a title may mean is offered in comments, and never taken for true.
def likely_titles(name: str, columns: Iterable[Column]) -> list[str]:
    pattern = _TITLES.get(name)
    return [c.title for c in columns if pattern and re.fullmatch(pattern, squash(c.names[-1]))][:3]


def sensor_kind(column: Column) -> str | None:
    """A kind that is wrongly told from the title does not pass: the unit must fit it."""
    by_unit = (kind for kind, quantity in SENSORS.items() if quantity.knows(column.unit or ""))
    by_title = (kind for kind, word in _KINDS.items() if re.search(word, squash(column.title)))
    return next(by_unit, None) or next(by_title, None)


_NO_FARM = Farm("", False, np.empty(0), 0, 0.0, "linear", False, None, {}, ())
_SAMPLE_ROWS = 2000
_MOST_GUESSED_TURBINES = 200


@dataclass
class Survey:
    path: Path
    stream: str = ""
    #: Those that the readers know by their titles, by our names.
    known: dict[str, Column] = field(default_factory=dict)
    #: The other columns of numbers.
    others: list[Column] = field(default_factory=list)
    turbines: list[str] = field(default_factory=list)
    #: A column of text that may name the turbines, with its names.
    maybe_turbines: tuple[str, list[str]] | None = None
    #: The keys of `sources` that the table leaves open.
    questions: list[str] = field(default_factory=list)
    #: The title of a column of stamps that the readers would not find.
    time_title: str | None = None
    needs_start: bool = False


def survey(path: Path, turbine: str | None) -> Survey:
    table = open_table(path, expected_names(_NO_FARM, Source()))
    found, sample = Survey(path), _Sample(table)
    finder, stated = Finder(table, _NO_FARM, Source()), statements_of(table)
    _, scada, waves = finder.values()
    time = finder.time() or bound_columns(table, "start") or bound_columns(table, "end")
    owner = finder.find("turbine") or find_column(table, *TURBINE_NAMES)
    is_log = not (scada or waves) and stop_columns(table, None, time, stated.format == "Greenbyte")
    if not time and (dated := next(filter(sample.holds_dates, sample.texts), None)):
        time, found.time_title = [dated], dated.title
    taken = {column.index for column in (*time, owner, *scada.values(), *waves.values()) if column}
    found.others = [column for column in sample.numbers if column.index not in taken]
    texts = [column for column in sample.texts if column.index not in taken]
    if not (scada or waves or is_log or found.others) or (not time and (texts or scada or waves)):
        shown = listed_titles(table)
        raise NotDataError(f"{path}, header: found {shown}, but no named values over time.")
    times = sample.times(time) if time else None
    found.stream = "stops" if is_log else _stream(found.others, scada, waves, owner, times)
    found.known = {"scada": scada, "waves": waves}.get(found.stream, {})
    if found.stream != "waves":
        _find_turbines(found, table, owner, stated.turbine or turbine, texts)
    _ask_about_times(found, table, sample, time)
    found.questions += ["decimal"] * sample.doubts_decimal
    return found


def _stream(
    others: list[Column],
    scada: dict[str, Column],
    waves: dict[str, Column],
    owner: Column | None,
    times: Ints | None,
) -> str:
    steps = np.diff(np.unique(times)) if times is not None else np.empty(0)
    is_fast = times is None or (steps.size and np.median(steps) <= 1.05 * SECOND)
    has_wind = "wind_speed" in scada or likely_titles("wind_speed", others)
    has_sensors = any(sensor_kind(column) in ("strain", "acceleration") for column in others)
    if (is_fast and others and not has_wind) or (has_sensors and (is_fast or not has_wind)):
        return "signals"
    has_waves = "hs" in waves or likely_titles("hs", others)
    is_turbine = has_wind and (owner or scada.keys() & {"power", "pitch", "yaw"})
    return "waves" if has_waves and not is_turbine else "scada"


def _find_turbines(
    found: Survey, table: Table, owner: Column | None, given: str | None, texts: list[Column]
) -> None:
    if owner:
        found.turbines = _names(table, owner, MOST_TURBINES)
    elif given:
        found.turbines = [given]
    if not found.turbines:
        guesses = ((c.title, _names(table, c, _MOST_GUESSED_TURBINES)) for c in texts[:3])
        found.maybe_turbines = next((guess for guess in guesses if guess[1]), None)
    if not owner and not statements_of(table).turbine:
        found.questions.append("turbine")


def _names(table: Table, column: Column, most: int) -> list[str]:
    """Empty if there are too many for turbines."""
    names: set[str] = set()
    for chunk in table.chunks([column]):
        names.update(owner_names(chunk.columns[0], {}).unique())
        if len(names) > most:
            return []
    return sorted(name for name in names if 0 < len(name) <= 100)


def _ask_about_times(found: Survey, table: Table, sample: "_Sample", time: list[Column]) -> None:
    """By trial: a setting is needed where another value of it gives other times."""
    if not time:
        found.questions, found.needs_start = [*found.questions, "rate_hz"], True
        return
    stated = statements_of(table)
    source = with_zone(table, with_stamp(table, Source(), stated, time), stated, time)
    times = sample.times(time)
    found.needs_start = bool((times != sample.times(time, start=SECOND)).any())
    if not source.timezone and (times != sample.times(time, timezone="Etc/GMT-1")).any():
        found.questions.append("timezone")
    try:
        sample.times(time, day_first=None)
    except InputError:
        found.questions.append("day_first")
    says_stamp = source.stamp or stated.averaged or stated.format == "NDBC"
    if found.stream in ("scada", "waves") and not says_stamp:
        found.questions += ["stamp"] * (time != bound_columns(table, "start"))


class _Sample:
    """A table's first rows."""

    def __init__(self, table: Table) -> None:
        self._table, self.doubts_decimal = table, False
        columns = [column for column in table.columns if column.title]
        chunks = (chunk for chunk in table.chunks(columns) if len(chunk.lines)) if columns else ()
        if (chunk := next(iter(chunks), None)) is None:
            raise NotDataError(f"{table.path} has no rows under named columns.")
        self._lines = chunk.lines[:_SAMPLE_ROWS]
        cells = [series.head(_SAMPLE_ROWS) for series in chunk.columns]
        self._cells = dict(zip((column.index for column in columns), cells, strict=True))
        self.numbers = [c for c in columns if self._holds_numbers(self._cells[c.index])]
        self.texts = [column for column in columns if column not in self.numbers]
        try:
            NumberReader(table).read([self._cells[column.index] for column in self.numbers])
        except InputError:
            self.doubts_decimal = True

    def _holds_numbers(self, cells: pl.Series) -> bool:
        for mark in ".,":
            with suppress(InputError):
                if NumberReader(self._table, mark).read([cells])[0][1].mean() < 0.5:
                    return True
        return False

    def holds_dates(self, column: Column) -> bool:
        with suppress(InputError):
            return len(self.times([column])) > len(self._lines) / 2
        return False

    def times(
        self,
        columns: list[Column],
        timezone: str = "UTC",
        day_first: bool | None = True,
        start: int = 0,
    ) -> Ints:
        """Those that can be read."""
        reader = StampReader(
            self._table, columns, timezone=timezone, day_first=day_first, start=start
        )
        stamps = joined_stamps([self._cells[column.index] for column in columns])
        times = reader.read(stamps, self._lines, None)
        return times[times != NO_TIME]
