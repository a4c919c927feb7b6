"""The command that derives a twin's results again."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import RenderableType

from windtwin.core.errors import InputError
from windtwin.twin.history import month_text, years_text
from windtwin_services.cli import views
from windtwin_services.cli.options import FarmFile, Json, Owner, Start, time_of
from windtwin_services.cli.terminal import Document, add_row, new_table, note, progress_bars, show

app = typer.Typer()
_MOST_LINES = 20


@app.command()
def reassess(
    farm: FarmFile,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="Further data, of any age.")
    ] = None,
    store: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The twin's folder. Without it, the deployment."),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="The files' rows take the place of stored ones.")
    ] = False,
    turbine: Owner = None,
    start: Start = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, max=64, metavar="N", help="Processes that share the turbines."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Derive every result again from the kept evidence, under this farm file. All or nothing."""
    from windtwin.twin.feeding import Listener
    from windtwin_services.runtime.embedded.run import CONFLICTS

    if replace and not files:
        raise InputError("--replace needs the files whose rows are to be taken. Give them.")
    options: dict[str, Any] = {"turbine": turbine, "replace": replace, "jobs": jobs}
    options["start"] = time_of("--start", start)
    with progress_bars() as progress:
        listener = Listener(progress, note)
        if store is None:
            from windtwin_services.runtime.deployed.reassessing import reassess_deployment
            from windtwin_services.runtime.settings import read_settings

            document = reassess_deployment(read_settings(), farm, files or [], listener, **options)
        else:
            from windtwin_services.runtime.embedded import reassessing

            document = reassessing.reassess(farm, files or [], store, listener, **options)
    if (conflicts := document["reassessment"]["conflicts"]) and not replace:
        note(CONFLICTS.format(count=conflicts))
    if as_json:
        for line in _approximated(document["reassessment"]):
            note(line)
    show(document, _view, as_json)


def _view(document: Document) -> Iterator[RenderableType]:
    done = document["reassessment"]
    yield from views.status(document if done["file_count"] else _without_rows(document))
    yield ""
    yield f"Reassessment {done['number']}:"
    changes = done["changes"] or ["the farm file is as it was"]
    yield from (f"  {change}" for change in changes[:_MOST_LINES])
    if len(changes) > _MOST_LINES:
        yield f"  and {len(changes) - _MOST_LINES:,} more changes, which the report lists"
    if done["replaced"]:
        yield f"  rows that replaced stored ones with other values: {done['replaced']:,}"
    table = new_table(
        "Turbine",
        "Weld",
        "",
        "Damage",
        "Measured",
        "Modelled",
        "Annual pf",
        "Life",
        "Until",
        names=3,
    )
    for weld in done["welds"]:
        add_row(table, weld["turbine"], weld["weld"], "was", *_cells(weld["before"]))
        add_row(table, "", "", "is", *_cells(weld["after"]))
    yield from ("", table, "")
    yield from _approximated(done) or ["Nothing had to be approximated."]


def _without_rows(document: Document) -> Document:
    return {key: value for key, value in document.items() if key != "rows"}


def _cells(figures: Document | None) -> list[str]:
    if figures is None:
        return ["not in the farm"]
    numbers = (figures[name] for name in ("damage", "measured", "modelled", "annual_pf"))
    years, until = figures["permissible_life_years"], figures["permissible_until"]
    life = ["-", "-"] if years is None else [years_text(years), month_text(until)]
    return ["-" if value is None else f"{value:.4g}" for value in numbers] + life


def _approximated(done: Document) -> list[str]:
    return [
        f"Approximated: {' '.join(filter(None, (each['turbine'], each['weld'])))}, from "
        f"{each['start']} until {each['end']}. {each['reason']}"
        for each in done["approximated"]
    ]
