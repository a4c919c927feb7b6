"""Arguments and options that several commands share."""

import math
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from windtwin.core.errors import InputError
from windtwin.core.time import from_datetime

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
FarmFile = Annotated[Path, typer.Argument(metavar="FARM", help="The farm file.")]
Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Data files, archives or folders.")
]
Owner = Annotated[
    str | None, typer.Option(metavar="ID", help="The turbine of files that name none.")
]
Start = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Time zero of files without dates: 2026-03-01T00:00Z."),
]
Url = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="A served twin: http://127.0.0.1:8000.")
]
SignalFile = Annotated[Path, typer.Argument(metavar="FILE", help="A data file.")]
Column = Annotated[
    str | None, typer.Option(metavar="NAME", help="The column, if there are several.")
]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="The sampling rate, in place of times.")
]
Whose = Annotated[
    str | None, typer.Option(metavar="ID", help="Whose rows, if the file holds several.")
]


def check_positive(options: dict[str, float | None]) -> None:
    for name, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} is {value:g}. Give a finite number above zero.")


def time_of(option: str, text: str | None) -> int | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None:
        raise InputError(f"{option} is '{text}'. Give a time with its zone: 2026-03-01T00:00:00Z.")
    return from_datetime(moment)


Store = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The twin's folder. Without it, WINDTWIN_DATABASE is read."),
]
