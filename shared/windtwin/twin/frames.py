"""A twin's results as frames, wherever its history is kept."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from windtwin.core.errors import InputError, suggest
from windtwin.core.time import from_datetime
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
_TYPES: dict[str, Any] = dict.fromkeys(("turbine", "weld", "as_of"), pl.String)
_TYPES |= dict.fromkeys(("permissible_until", "governed_by"), pl.String)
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

    def welds(self) -> pl.DataFrame:
        """A row for each weld of each turbine: its permissible life, damage and risk."""
        status = self.status()
        return _weld_frame(status["turbines"].items(), status["target_annual_pf"])

    def history(self, turbine: str, start: Moment = None, end: Moment = None) -> pl.DataFrame:
        """The same columns as `welds`, for each of the turbine's assessments, oldest first."""
        farm, rows = self._of_turbine(turbine, ["assessments"], start, end)
        documents = (json.loads(text) for _, _, text in sorted(rows["assessments"]))
        return _weld_frame(((turbine, each) for each in documents), farm["target_annual_pf"])

    def windows(self, turbine: str, start: Moment = None, end: Moment = None) -> pl.DataFrame:
        """A row for each ten-minute window with data, oldest first.

        A weld's columns, such as `tower_base.measured_damage`, are at the heading that is now its
        worst. One heading for all windows is what lets them be summed.
        """
        tables = "windows", "findings", "measured", "modelled", "latest"
        farm, rows = self._of_turbine(turbine, tables, start, end)
        frame = _table("windows", rows, "start", *SCADA_COLUMNS, *SEA_COLUMNS)
        frame = frame.join(_table("findings", rows, "start", *FINDINGS), "start", how="left")
        welds = json.loads(rows["latest"][0][1])["welds"] if rows["latest"] else {}
        for shares, (name, weld) in product((_SHARES, _LATER_SHARES), welds.items()):
            heading = farm["headings_deg"].index(weld["worst_heading_deg"] or 0.0)
            for title, (table, column) in shares.items():
                share = _share(table, column, rows, name, heading)
                frame = frame.join(share.rename({column: f"{name}.{title}"}), "start", how="left")
        return frame.sort("start").with_columns(pl.col("start").cast(_UTC))

    def _of_turbine(
        self, turbine: str, tables: Iterable[str], start: Moment, end: Moment
    ) -> tuple[Document, Rows]:
        first, last = time_of("start", start), time_of("end", end)
        span = -(2**62) if first is None else first, 2**62 if last is None else last
        farm, rows = self._read(str(turbine), tables, *span)
        if str(turbine) not in farm["turbines"]:
            hint = suggest(str(turbine), farm["turbines"])
            raise InputError(f"The farm has no turbine '{turbine}'. {hint}")
        return farm, rows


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
    return _frame(columns).with_columns(as_of, pl.col("permissible_until").str.to_date("%Y-%m-%d"))


def _table(table: str, rows: Rows, *names: str) -> pl.DataFrame:
    places = {name: COLUMNS[table].index(name) for name in names}
    return _frame({name: [row[place] for row in rows[table]] for name, place in places.items()})


def _share(table: str, column: str, rows: Rows, weld: str, heading: int) -> pl.DataFrame:
    place = COLUMNS[table].index(column)
    own = [row for row in rows[table] if row[2] == weld and row[place] is not None]
    values = [row[place] for row in own]
    if own and column != "seconds":
        values = np.frombuffer(b"".join(values), "<f8").reshape(len(own), -1)[:, heading].tolist()
    return _frame({"start": [row[1] for row in own], column: values})
