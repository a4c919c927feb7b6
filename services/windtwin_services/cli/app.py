"""The commands. Each imports what it needs when it runs, so that the quick ones start quickly."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from windtwin._errors import InputError
from windtwin_services.cli import deployed, studies, views
from windtwin_services.cli.options import (
    Column,
    FarmFile,
    Files,
    Json,
    Owner,
    Rate,
    SignalFile,
    Start,
    Whose,
    check_positive,
    time_of,
)
from windtwin_services.cli.terminal import note, progress_bars, show

if TYPE_CHECKING:
    from sqlalchemy import Connection

app = typer.Typer(
    help="A streaming digital twin for wind turbine support structures.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Store = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The twin's folder. Without it, WINDTWIN_DATABASE is read."),
]


def _print_version(asked: bool) -> None:
    if asked:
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
def demo(
    no_serve: Annotated[bool, typer.Option("--no-serve", help="Print the status and end.")] = False,
    store: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the store here, with the simulated files."),
    ] = None,
    send: Annotated[
        bool, typer.Option("--send", help="Publish the data to services that run the demo farm.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Simulate a small farm, in which scour sets in, and stream it through the twin."""
    from windtwin_services.cli.demo import run_demo, send_demo

    with ExitStack() as stack:
        folder = store or Path(stack.enter_context(TemporaryDirectory(prefix="windtwin-demo-")))
        with progress_bars() as progress:
            document = (send_demo if send else run_demo)(folder, progress, note)
    show(document, views.sent if send else views.status, as_json)
    if not (no_serve or send):
        note("This version has no page to serve, so the demo ends here.")


@app.command()
def run(
    farm: FarmFile,
    files: Files,
    store: Annotated[Path, typer.Option(metavar="DIR", help="The folder that keeps the twin.")],
    turbine: Owner = None,
    start: Start = None,
    as_json: Json = False,
) -> None:
    """Feed files through all stages in time order. A later run continues the store."""
    from windtwin_services.runtime.files import Listener
    from windtwin_services.runtime.run import run as run_files

    zero = time_of("--start", start)
    with progress_bars() as progress:
        listener = Listener(progress, note)
        document = run_files(farm, files, store, listener, turbine=turbine, start=zero)
    show(document, views.status, as_json)


@app.command()
def status(store: Store = None, as_json: Json = False) -> None:
    """Print each weld's damage, failure probability and remaining life, and the open alerts."""
    from windtwin_services.dashboard import queries

    with _history(store) as connection:
        document = queries.status(connection)
    show(document, views.status, as_json)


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

    with _history(store) as connection:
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

    with _history(store) as connection:
        document = queries.rejections(connection, examples)
    show(document, views.rejections, as_json)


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
    from windtwin_services.cli.counting import count_file

    check_positive({"--slope": slope, "--rate": rate, "--scale": abs(scale)})
    with progress_bars() as progress:
        document = count_file(
            file, progress, channel=channel, slope=slope, scale=scale, rate_hz=rate, turbine=turbine
        )
    show(document, views.count, as_json)


@contextmanager
def _history(store: Path | None) -> Iterator["Connection"]:
    if store is not None:
        from windtwin_services.runtime.store import reading

        with reading(store) as connection:
            yield connection
        return
    from windtwin_services.runtime.deployed.database import open_database, viewing
    from windtwin_services.runtime.deployed.outages import explained
    from windtwin_services.runtime.deployed.settings import read_settings

    if (settings := read_settings()).database is None:
        raise InputError("Give --store DIR, or set WINDTWIN_DATABASE to read a deployment.")
    with explained(), viewing(open_database(settings)) as connection:
        yield connection


app.add_typer(deployed.app)
app.add_typer(studies.app, name="study")


def main() -> None:
    try:
        app()
    except (InputError, OSError) as error:
        note(f"Error: {error}")
        sys.exit(1)
