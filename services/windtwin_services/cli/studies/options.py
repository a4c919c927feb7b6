"""Options that the studies share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windtwin_services.cli.outputs import check_out
from windtwin_services.cli.terminal import note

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
