"""`windtwin alerts`."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli import views
from windtwin_services.cli.options import Store, Url
from windtwin_services.cli.terminal import Document, note, plain, show
from windtwin_services.runtime.viewing import viewer

app = typer.Typer()


@app.command()
def alerts(
    store: Store = None,
    url: Url = None,
    last: Annotated[
        int, typer.Option(min=0, max=10_000, metavar="N", help="Also list the last N changes.")
    ] = 0,
    follow: Annotated[
        bool,
        typer.Option(
            "--follow", help="Go on to print each change. Without --store or --url, from Kafka."
        ),
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON document; with --follow, one a line.")
    ] = False,
) -> None:
    """Print the open alerts, with what to do about each."""
    if store and url:
        raise InputError("Give either --store or --url.")
    if not follow:
        show(_lister(store, url)(last), views.alerts, as_json)
        return
    with suppress(KeyboardInterrupt):
        for change in _changes(store, url):
            print(json.dumps(change) if as_json else plain(views.alert_change(change)), flush=True)


def _changes(store: Path | None, url: str | None) -> Iterator[Document]:
    from windtwin_services.runtime.following import from_history, from_kafka
    from windtwin_services.runtime.settings import read_settings

    if store or url:
        return from_history(_lister(store, url), note)
    if (settings := read_settings()).kafka is None:
        raise InputError("Give --store DIR or --url URL, or set WINDTWIN_KAFKA.")
    return from_kafka(settings, note)


def _lister(store: Path | None, url: str | None) -> Callable[..., Document]:
    """Takes the number of changes, and then a turbine and an alert's id."""
    if url:
        from windtwin_services.bridges.sending import Served
        from windtwin_services.runtime.settings import read_settings

        return Served(read_settings(), url).alert_list
    from windtwin_services.dashboard.queries import alert_list

    view = viewer(store)

    def read(limit: int, turbine: str | None = None, id_: str | None = None) -> Document:
        with view() as connection:
            return alert_list(connection, limit, turbine, id_)

    return read
