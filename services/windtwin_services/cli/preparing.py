"""The commands that come before a first run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from rich.console import RenderableType

from windtwin_services.cli.options import FarmFile, Files, Json, Owner, Start, time_of
from windtwin_services.cli.terminal import Document, add_row, new_table, note, progress_bars, show
from windtwin_services.cli.views import row_counts

app = typer.Typer()

#: 1 is for bad input, and 2 for a wrong command line.
_LOSSES_EXIT = 3
_MOST_LISTED = 20


@app.command()
def init(
    files: Files,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A file that does not exist.")] = Path(
        "farm.yaml"
    ),
    turbine: Owner = None,
    as_json: Json = False,
) -> None:
    """Draft a farm file from data files. What they do not tell is marked TODO."""
    from windtwin.io.drafting import draft_farm

    show(draft_farm(files, out, turbine, note), _drafted, as_json)


def _drafted(document: Document) -> Iterator[RenderableType]:
    yield f"Wrote {document['farm_file']} from {len(document['files']):,} of your files."
    yield f"Turbines: {_listed(document['turbines']) or 'the files name none'}"
    yield f"Fill in each TODO, on {len(document['todo_lines'])} lines. Then run 'windtwin check'."


@app.command()
def check(
    farm: FarmFile,
    files: Files,
    turbine: Owner = None,
    start: Start = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 3 if a row or a value would be left out.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Show how files would be read, and what would be left out. Nothing is stored."""
    from windtwin.twin.feeding import Listener
    from windtwin_services.runtime.embedded.checking import check as check_files

    zero = time_of("--start", start)
    with progress_bars() as progress:
        document = check_files(farm, files, Listener(progress), turbine=turbine, start=zero)
    show(document, _checked, as_json)
    for file in (file for file in document["files"] if file["refused"]):
        note(f"Error: {file['refused']}")
    if not document["ok"]:
        raise typer.Exit(1)
    if strict and any(part["left_out"] for part in (document, *document["files"])):
        raise typer.Exit(_LOSSES_EXIT)


def _checked(document: Document) -> Iterator[RenderableType]:
    for file in document["files"]:
        yield from _file(file)
        yield ""
    yield from (f"Skipped: {why}" for why in document["skipped"])
    if document["left_out"]:
        yield "With all files together:"
        yield from _causes(document["left_out"])
    yield from (f"WARNING: {warning}" for warning in document["warnings"][:_MOST_LISTED])
    others = "Rows" if document["ok"] else "A run would be refused. Rows of the other files"
    yield f"{others}: {row_counts(document['rows'])}"


def _file(file: Document) -> Iterator[RenderableType]:
    what = f"{file['stream']}, in {file['format']} format" if file["format"] else file["stream"]
    yield f"{file['file']}: {', '.join(filter(None, [file['refused'] and 'REFUSED', what]))}"
    if rows := file["rows"]:
        span = f", from {file['start']} to {file['end']}" if file["start"] else ""
        yield f"  Rows: {rows['read']:,}{span}"
    if file["turbines"]:
        yield f"  Turbines: {_listed(file['turbines'])}"
    zone = file["timezone"] and f"in {file['timezone']} unless they say otherwise"
    if stamps := [*filter(None, [zone, file["stamp"] and f"at each row's {file['stamp']}"])]:
        yield f"  Stamps: {', '.join(stamps)}"
    if file["columns"]:
        table = new_table("  Column", "Read as", "Unit", names=3)
        for column in file["columns"]:
            add_row(table, f"  {column['column']}", column["name"], column["unit"] or "")
        yield table
    yield from _causes(file["left_out"])
    yield from (f"  Note: {text.removeprefix(file['file'] + ': ')}" for text in file["notes"])


def _causes(causes: list[Document]) -> Iterator[str]:
    for cause in causes[:_MOST_LISTED]:
        count, noun = cause["count"], "value" if cause["kind"] == "value" else "row"
        line = None if cause["line"] is None else f"line {cause['line']}"
        first = (line, cause["turbine"], cause["time"], cause["found"] and f"'{cause['found']}'")
        example, plural = ", ".join(filter(None, first)), "s" * (count > 1)
        yield f"  {count:,} {noun}{plural} left out: {cause['reason']} (first: {example})"
    if len(causes) > _MOST_LISTED:
        yield f"  And {len(causes) - _MOST_LISTED:,} more reasons, which --json lists."


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
