"""A twin's results as frames, wherever its history is kept."""

import json
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from datetime import UTC, datetime
from itertools import product
from typing import Any

import polars as pl

from windtwin.core.errors import InputError, suggest
from windtwin.core.time import WINDOW_S, from_datetime
from windtwin.twin.assessment_log import continued
from windtwin.twin.attribution import (
    SOURCE_TABLES,
    AssessedWeld,
    Attribution,
    WeldWindows,
    at_heading,
    from_rows,
)
from windtwin.twin.breakdown import FIGURES, breakdown_of
from windtwin.twin.history import (
    COLUMNS,
    FINDINGS,
    SCADA_COLUMNS,
    SEA_COLUMNS,
    WELD_COLUMNS,
    Document,
    Rows,
    weld_rows,
)

Moment = datetime | str | None

_UTC = pl.Datetime("us", "UTC")
_ALWAYS = 2**62
_DATES = ("permissible_until", "last_inspection", "last_repair")
_TYPES: dict[str, Any] = dict.fromkeys(("turbine", "weld", "as_of"), pl.String)
_TYPES |= dict.fromkeys((*_DATES, "governed_by", "label"), pl.String)
_TYPES |= dict.fromkeys(("operation", "sensed_by", "axis"), pl.String)
_TYPES |= dict.fromkeys(("start", "revision", "years_to_target"), pl.Int64)
_TYPES |= {"generic": pl.Boolean}
#: A weld's columns in `windows`, each with the table and the column that it comes from.
_SHARES = {
    "measured_s": ("measured", "seconds"),
    "measured_damage": ("measured", "damage"),
    "del_mpa": ("measured", "del_mpa"),
    "modelled_s": ("modelled", "seconds"),
    "modelled_damage": ("modelled", "damage"),
}
#: These follow all welds' older columns, which so keep their places.
_LATER_SHARES = {"modelled_del_mpa": ("modelled", "del_mpa")}


class Results(ABC):
    """What `Twin` and `open_store` can be asked. Frames are polars frames, with times in UTC."""

    @abstractmethod
    def status(self) -> dict[str, Any]:
        """The document that `windtwin status --json` prints."""

    @abstractmethod
    def _read(
        self, turbine: str, tables: Iterable[str], start: int, end: int
    ) -> tuple[Document, Rows]:
        """The farm's record, and the turbine's rows from `start` until before `end`."""

    def _assessments(self, turbine: str, start: int, end: int) -> list[str]:
        """Oldest first. A history in memory holds all, and a store only those that it keeps."""
        _, rows = self._read(turbine, ["assessments"], -_ALWAYS, _ALWAYS)
        log = continued([], sorted(row[1:] for row in rows["assessments"]))
        return [entry.document for entry in log if start <= entry.as_of < end]

    def _weld_windows(self, weld: AssessedWeld, start: int, end: int) -> WeldWindows:
        _, rows = self._read(weld.turbine, SOURCE_TABLES, start, end)
        return from_rows(rows, weld.name, weld.heading)

    def _at_one_time(self) -> AbstractContextManager["Results"]:
        """Results that stand still, for a frame that takes several reads."""
        return nullcontext(self)

    def welds(self) -> pl.DataFrame:
        """A row for each weld of each turbine: its permissible life, damage and risk."""
        status = self.status()
        return _weld_frame(status["turbines"].items(), status["target_annual_pf"])

    def history(self, turbine: str, start: Moment = None, end: Moment = None) -> pl.DataFrame:
        """The same columns as `welds`, for the turbine's assessments that have moved, oldest first,
        and for its latest."""
        span, turbine = _span(start, end), str(turbine)
        with self._at_one_time() as results:
            farm, _ = results._latest(turbine)
            documents = ((turbine, json.loads(t)) for t in results._assessments(turbine, *span))
            return _weld_frame(documents, farm["target_annual_pf"])

    def windows(self, turbine: str, start: Moment = None, end: Moment = None) -> pl.DataFrame:
        """A row for each ten-minute window with data, oldest first.

        A weld's columns, such as `tower_base.measured_damage`, are at the heading that is now its
        worst, and its damage is scaled as in the status. So the windows add up to that.
        """
        span, turbine = _span(start, end), str(turbine)
        with self._at_one_time() as results:
            farm, latest = results._latest(turbine)
            _, rows = results._read(turbine, SOURCE_TABLES, *span)
            frame = _table("windows", rows, "start", *SCADA_COLUMNS, *SEA_COLUMNS)
            frame = frame.join(_table("findings", rows, "start", *FINDINGS), "start", how="left")
            welds = [AssessedWeld(farm, latest, name) for name in latest["welds"]] if latest else []
            for shares, weld in product((_SHARES, _LATER_SHARES), welds):
                for title, (table, column) in shares.items():
                    share = _share(table, column, rows, weld.name, weld.heading)
                    share = share.rename({column: f"{weld.name}.{title}"})
                    frame = frame.join(share, "start", how="left")
            for weld in (weld for weld in welds if weld.is_rescaled):
                attribution = weld.attribution(results._weld_windows(weld, -_ALWAYS, _ALWAYS))
                frame = _attributed(frame, weld.name, attribution)
        return frame.sort("start").with_columns(pl.col("start").cast(_UTC))

    def breakdown(
        self, turbine: str, weld: str, by: str = "month", start: Moment = None, end: Moment = None
    ) -> pl.DataFrame:
        """Where a weld's damage came from: a row for each "month", "operation", "wind" or "event".

        With no period, the rows add up to its measured and modelled damage at its worst heading.
        """
        period = {"start": time_of("start", start), "end": time_of("end", end)}
        with self._at_one_time() as results:
            (farm, latest), read = results._latest(str(turbine)), results._weld_windows
            found = breakdown_of(farm, str(turbine), latest, read, weld=weld, by=by, **period)
        for note in found["notes"]:
            logging.getLogger("windtwin").warning(note)
        return _frame({name: [row[name] for row in found["rows"]] for name in ("label", *FIGURES)})

    def _latest(self, turbine: str) -> tuple[Document, Document | None]:
        """The farm's record, and the turbine's assessment if it has one."""
        farm, rows = self._read(turbine, ["latest"], -_ALWAYS, _ALWAYS)
        if turbine not in farm["turbines"]:
            hint = suggest(turbine, farm["turbines"])
            raise InputError(f"The farm has no turbine '{turbine}'. {hint}")
        return farm, json.loads(rows["latest"][0][1]) if rows["latest"] else None


def _span(start: Moment, end: Moment) -> tuple[int, int]:
    first, last = time_of("start", start), time_of("end", end)
    return -_ALWAYS if first is None else first, _ALWAYS if last is None else last


def _attributed(frame: pl.DataFrame, weld: str, attribution: Attribution) -> pl.DataFrame:
    seconds, measured, modelled = (
        frame[f"{weld}.{title}"] for title in ("measured_s", "measured_damage", "modelled_damage")
    )
    sensed = (frame["sensed_by"].is_not_null() | seconds.eq_missing(WINDOW_S)).cast(pl.Float64)
    _, rescaled = attribution.parts(measured.fill_null(0.0), modelled, sensed)
    return frame.with_columns(measured * attribution.measured, rescaled.alias(modelled.name))


def time_of(argument: str, moment: Moment) -> int | None:
    """A time without a zone is in UTC, as all of the twin's times are."""
    if moment is None:
        return None
    try:
        given = moment if isinstance(moment, datetime) else datetime.fromisoformat(str(moment))
    except ValueError:
        raise InputError(
            f"{argument} is '{moment}'. Give a datetime, or a text such as 2026-03-01T00:00:00Z."
        ) from None
    return from_datetime(given if given.tzinfo else given.replace(tzinfo=UTC))


def _frame(columns: dict[str, list[Any]]) -> pl.DataFrame:
    """With the same types whether or not it has rows, or values."""
    return pl.DataFrame(columns, {name: _TYPES.get(name, pl.Float64) for name in columns})


def _weld_frame(assessments: Iterable[tuple[str, Document]], target: float) -> pl.DataFrame:
    columns: dict[str, list[Any]] = {name: [] for name in WELD_COLUMNS}
    for turbine, assessment in assessments:
        for row in weld_rows(turbine, assessment, target):
            for name, values in columns.items():
                values.append(row.get(name))
    as_of = pl.col("as_of").str.to_datetime("%+", time_unit="us", time_zone="UTC")
    return _frame(columns).with_columns(as_of, pl.col(_DATES).str.to_date("%Y-%m-%d"))


def _table(table: str, rows: Rows, *names: str) -> pl.DataFrame:
    places = {name: COLUMNS[table].index(name) for name in names}
    return _frame({name: [row[place] for row in rows[table]] for name, place in places.items()})


def _share(table: str, column: str, rows: Rows, weld: str, heading: int) -> pl.DataFrame:
    place = COLUMNS[table].index(column)
    own = [row for row in rows[table] if row[2] == weld and row[place] is not None]
    values = [row[place] for row in own]
    if column != "seconds":
        values = at_heading(values, heading).tolist()
    return _frame({"start": [row[1] for row in own], column: values})
