"""The tables that the site's studies read and write."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli.outputs import check_out, write_csv
from windtwin_services.cli.studies.options import subject_of
from windtwin_services.cli.terminal import Document, note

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
