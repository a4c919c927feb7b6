"""The commands that serve the page from one process."""

from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from windtwin_services.cli import views
from windtwin_services.cli.options import FarmFile
from windtwin_services.cli.terminal import note, progress_bars, show, until_signal

app = typer.Typer()

_PORT = 8000
#: How long the demo's day takes on the page.
_WATCH_S = 40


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
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, metavar="N", help="For the page: 8000, or any that is free."
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON document and end.")
    ] = False,
) -> None:
    """Simulate a small farm, in which scour sets in, and watch the twin find it."""
    from windtwin_services.cli.demo import run_demo, send_demo

    with ExitStack() as stack:
        folder = store or Path(stack.enter_context(TemporaryDirectory(prefix="windtwin-demo-")))
        address = None if no_serve or send or as_json else _serve_page(stack, folder, port)
        with progress_bars() as progress:
            if send:
                document = send_demo(folder, progress, note)
            else:
                document = run_demo(folder, progress, note, _WATCH_S if address else 0)
        show(document, views.sent if send else views.status, as_json)
        if address:
            stopping = until_signal()
            note(f"\nThe day is over. The page stays at {address} until you press Ctrl-C.")
            stopping.wait()


def _serve_page(stack: ExitStack, folder: Path, port: int | None) -> str:
    from windtwin_services.cli.demo import demo_editor
    from windtwin_services.runtime.embedded.store import reading
    from windtwin_services.runtime.monitor import Monitor
    from windtwin_services.runtime.settings import read_settings
    from windtwin_services.runtime.web import PortError, serving, web_app

    settings, monitor, address = read_settings(), Monitor("demo", (), loops=False), None
    monitor.obstacle = None
    page = web_app(settings, monitor, partial(reading, folder), editor=demo_editor(folder))
    on = partial(serving, page, settings.host)
    if port is None:
        with suppress(PortError):
            address = stack.enter_context(on(_PORT))
    address = address or stack.enter_context(on(port or 0))
    note(f"Watch it at {address}")
    return address


@app.command()
def serve(
    farm: FarmFile,
    store: Annotated[Path, typer.Option(metavar="DIR", help="The folder that keeps the twin.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="For the page and the API.")
    ] = _PORT,
) -> None:
    """Run all stages in one process, with the page and HTTP ingest, until SIGTERM."""
    stopping = until_signal()
    from windtwin_services.runtime.embedded.live import serve as serve_farm

    serve_farm(farm, store, port, stopping, note)
