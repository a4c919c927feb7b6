"""Options that the studies share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windtwin._errors import InputError
from windtwin_services.cli.terminal import note

if TYPE_CHECKING:
    from windtwin._studies.subject import Subject


def _writable_page(path: Path | None) -> Path | None:
    """Checked first, so that a long study is not lost and no input is overwritten."""
    if path is None:
        return None
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"--out is {path}. Give the name of a file that ends in .html.")
    if not path.parent.is_dir():
        raise InputError(f"--out is {path}, but there is no folder {path.parent}. Create it.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"--out is {path}, which may not be written. Choose another place.")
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


def subject_of(given: str, turbine: str | None) -> "Subject":
    from windtwin._studies.subject import find_subject

    subject = find_subject(given, turbine)
    if turbine is None and subject.farm and subject.asset and len(subject.farm.assets) > 1:
        note(f"This is {subject.asset.id}, the farm's first turbine. --turbine ID names another.")
    return subject
