"""The options that the studies share, and the tables that they read and write."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli.terminal import Document, check_out, note, write_csv

if TYPE_CHECKING:
    from windtwin.studies.subject import Subject


def _writable_page(path: Path | None) -> Path | None:
    if path is not None:
        check_out(path, suffixes=(".html", ".htm"))
    return path


Page = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.html", callback=_writable_page, help="Also write a page with plots."
    ),
]
Studied = Annotated[
    str | None, typer.Option(metavar="ID", help="Which turbine. Without it, the farm's first.")
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Fixes the random numbers.")]


def subject_of(given: str, turbine: str | None) -> "Subject":
    from windtwin.studies.subject import find_subject

    subject = find_subject(given, turbine)
    if turbine is None and subject.farm and subject.asset and len(subject.farm.assets) > 1:
        note(f"This is {subject.asset.id}, the farm's first turbine. --turbine ID names another.")
    return subject


Start = Annotated[
    Path | None,
    typer.Option(
        "--store", metavar="DIR", help="The twin's store or backup. Without it, turbines are new."
    ),
]


if TYPE_CHECKING:
    from windtwin.core.arrays import Floats
    from windtwin.studies.subject import Subject

Titles = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="QUANTITY=TITLE", help="A column that is not recognised. Repeatable."
    ),
]


def titles_for(given: list[str] | None, *paths: Path) -> list[dict[str, str]]:
    from windtwin.studies.site.record import share_titles

    pairs = [
        (name.strip(), title.strip()) for name, _, title in (g.partition("=") for g in given or ())
    ]
    for name, title in pairs:
        if not title:
            raise InputError(f"--column is '{name}'. Give a quantity and a title: hs=WaveHeight.")
    return share_titles(pairs, paths)


def turbine_of(
    farm: str | None, turbine: str | None, *, or_model: bool = False
) -> "Subject | None":
    if farm is None:
        if turbine is not None:
            raise InputError("--turbine names a turbine of a farm. Give --farm too.")
        return None
    subject = subject_of(farm, turbine)
    if subject.asset is None and not or_model:
        raise InputError(f"--farm is {farm}, a model, which has no welds. Give a farm file.")
    return subject


def check_table(option: str, out: Path, *given: Path | None) -> None:
    check_out(out, *given, option=option, suffixes=(".csv",))


def write_table(out: Path, columns: Mapping[str, "Floats"]) -> None:
    cells = ([format(value, ".10g") for value in column.tolist()] for column in columns.values())
    write_csv(out, columns, zip(*cells, strict=True))
    note(f"Wrote {out}.")


def record_line(site: Document) -> str:
    span = " from {:.10} to {:.10}".format(*site["span"]) if site["span"] else ""
    columns = ", ".join(
        name if column["title"] == name else f"{name} ('{column['title']}')"
        for name, column in site["columns"].items()
    )
    line = f"{site['file']} has {site['rows']:,} whole rows{span} with {columns}."
    if not span:
        line += " It has no times, so it is taken to cover the seasons evenly."
    return line + " Its wind is taken to be at the hub." * ("wind_speed" in site["columns"])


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
