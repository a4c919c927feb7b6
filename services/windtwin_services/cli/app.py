"""The commands. Each imports what it needs when it runs, so that the quick ones start quickly."""

import atexit
import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli import (
    alerts,
    deployed,
    preparing,
    reassessing,
    sending,
    served,
    studies,
    surrogate,
    upkeep,
    views,
    welds,
)
from windtwin_services.cli.options import (
    Column,
    FarmFile,
    Json,
    Owner,
    Rate,
    SignalFile,
    Start,
    Store,
    Whose,
    check_positive,
    time_of,
)
from windtwin_services.cli.terminal import note, progress_bars, show
from windtwin_services.runtime.viewing import check_states, status_in, viewer

app = typer.Typer(
    help="A streaming digital twin for wind turbine support structures.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"windtwin {version('windtwin')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    farm: FarmFile,
    store: Annotated[Path, typer.Option(metavar="DIR", help="The folder that keeps the twin.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]",
            help="Data files, archives or folders. With none, the store is assessed again.",
        ),
    ] = None,
    turbine: Owner = None,
    start: Start = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=64,
            metavar="N",
            help="Processes that share the turbines. A long run takes one a core, up to 4.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Feed files through all stages in time order. A later run continues the store."""
    from windtwin.twin.feeding import Listener
    from windtwin_services.runtime.embedded.run import run as run_files

    zero = time_of("--start", start)
    with progress_bars() as progress:
        listener = Listener(progress, note)
        document = run_files(
            farm, files or [], store, listener, turbine=turbine, start=zero, jobs=jobs
        )
    show(document, views.status, as_json)


@app.command()
def status(store: Store = None, as_json: Json = False) -> None:
    """Print each weld's permissible life, damage and failure probability, and the open alerts."""
    show(status_in(store), views.status, as_json)
    if store is not None:
        check_states(store)


@app.command()
def windows(
    turbine: Annotated[str, typer.Option(metavar="ID", help="Whose windows.")],
    store: Store = None,
    last: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="How many.")] = 12,
    before: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only those that start before this.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Print a turbine's windows: damage, equivalent loads, extremes and, as JSON, spectra."""
    from windtwin_services.dashboard import queries

    with viewer(store)() as connection:
        document = queries.windows(connection, turbine, time_of("--before", before), last)
    show(document, views.windows, as_json)


@app.command()
def rejected(
    store: Store = None,
    examples: Annotated[
        int, typer.Option(min=0, max=1_000_000, metavar="N", help="How many for each reason.")
    ] = 3,
    as_json: Json = False,
) -> None:
    """Print the rows and values that could not be used, by reason."""
    from windtwin_services.dashboard import queries

    with viewer(store)() as connection:
        document = queries.rejections(connection, examples)
    show(document, views.rejections, as_json)


@app.command()
def report(
    store: Store = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write it.")] = Path(
        "windtwin-report.html"
    ),
    as_json: Json = False,
) -> None:
    """Write the assessment as one HTML file, to print or to hand over."""
    from windtwin_services.cli.terminal import write_whole
    from windtwin_services.dashboard.report import report as render

    with viewer(store)() as connection:
        text = render(connection)
    try:
        write_whole(out, text)
    except OSError as error:
        raise InputError(
            f"{out} cannot be written: {error.strerror}. Give another --out."
        ) from None
    show({"version": 1, "report": str(out)}, lambda _: [f"Wrote {out}."], as_json)


@app.command()
def count(
    file: SignalFile,
    slope: Annotated[float, typer.Option(metavar="M", help="The S-N curve's slope.")],
    channel: Column = None,
    scale: Annotated[float, typer.Option(metavar="X", help="Multiplies the values.")] = 1.0,
    rate: Rate = None,
    turbine: Whose = None,
    as_json: Json = False,
) -> None:
    """Count one column's cycles and damage-equivalent load, with no screening for faults."""
    # Counting needs no BLAS, whose idle threads would spin when numpy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from windtwin.studies.counting import count_file

    check_positive({"--slope": slope, "--rate": rate, "--scale": abs(scale)})
    with progress_bars() as progress:
        document = count_file(
            file,
            progress,
            note,
            channel=channel,
            slope=slope,
            scale=scale,
            rate_hz=rate,
            turbine=turbine,
        )
    show(document, views.count, as_json)


app.add_typer(welds.app)
app.add_typer(reassessing.app)
app.add_typer(preparing.app)
app.add_typer(served.app)
app.add_typer(sending.app)
app.add_typer(alerts.app)
app.add_typer(deployed.app)
app.add_typer(upkeep.app)
app.add_typer(studies.app, name="study")
app.add_typer(surrogate.app, name="surrogate")


def main() -> None:
    # Stages make millions of small objects and few cycles. The default spends a tenth on looking.
    gc.set_threshold(100_000, 20, 20)
    # Python's last search for garbage takes as long as a quick command's work.
    atexit.register(gc.freeze)
    try:
        app()
    except (InputError, OSError) as error:
        note(f"Error: {error}")
        sys.exit(1)
