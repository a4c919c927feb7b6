"""The options with which the studies of extremes read a record."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli.studies.site.tables import titles_for

if TYPE_CHECKING:
    from windtwin.studies.extreme.record import Record

Years = Annotated[float, typer.Option(metavar="N", help="The return period, 1 to 10,000.")]
StateMinutes = Annotated[
    float | None,
    typer.Option(metavar="N", help="How long a row lasts. By default, the step of the times."),
]


def check_years(years: float) -> None:
    if not 1 <= years <= 10_000:
        raise InputError(f"--years is {years:g}. Give a return period of 1 to 10,000 years.")


def record_of(table: Path, column: list[str] | None, state_minutes: float | None) -> "Record":
    from windtwin.studies.extreme.record import read_record

    return read_record(table, titles_for(column, table)[0], state_minutes)
