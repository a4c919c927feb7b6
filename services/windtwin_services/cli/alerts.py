"""`windtwin alerts`, and the commands that answer one."""

import getpass
import json
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli import views
from windtwin_services.cli.options import Json, Store, Url
from windtwin_services.cli.terminal import Document, note, plain, show
from windtwin_services.runtime.viewing import changer, viewer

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


_Alert = Annotated[
    str, typer.Argument(metavar="ALERT", help="Its id, as 'windtwin alerts' lists it.")
]
_By = Annotated[
    str | None, typer.Option(metavar="NAME", help="Who does so. By default, your login.")
]
_Why = Annotated[str, typer.Option("--comment", metavar="TEXT", help="Kept with it.")]


@app.command()
def acknowledge(
    alert: _Alert,
    by: _By = None,
    why: _Why = "",
    store: Store = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Record that an open alert has been seen, and is being dealt with."""
    response = {"id": alert, "kind": "acknowledge", "entered_by": by, "comment": why}
    _respond(response, store, url, as_json)


@app.command()
def comment(
    alert: _Alert,
    text: Annotated[str, typer.Argument(metavar="TEXT", help="The comment.")],
    by: _By = None,
    store: Store = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Add a comment to an open alert."""
    _respond(
        {"id": alert, "kind": "comment", "entered_by": by, "comment": text}, store, url, as_json
    )


@app.command()
def silence(
    alert: _Alert,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Such as 2027-03-01, in UTC.")
    ] = None,
    end: Annotated[bool, typer.Option("--end", help="End its silence now.")] = False,
    by: _By = None,
    why: _Why = "",
    store: Store = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Have an open alert page nobody until a date, or until it becomes graver."""
    if end == (until is not None):
        raise InputError("Give either --until DATE or --end.")
    response = {"id": alert, "kind": "unsilence" if end else "silence", "until": until}
    _respond(response | {"entered_by": by, "comment": why}, store, url, as_json)


def _respond(response: Document, store: Path | None, url: str | None, as_json: bool) -> None:
    from windtwin_services.dashboard import responses

    if store and url:
        raise InputError("Give either --store or --url.")
    try:
        response["entered_by"] = response["entered_by"] or getpass.getuser()
    except (OSError, KeyError):
        raise InputError("Your login has no name. Give one with --by.") from None
    checked = responses.parsed(response)
    if url:
        from windtwin_services.bridges.sending import Served
        from windtwin_services.runtime.settings import read_settings

        with closing(Served(read_settings(), url)) as twin:
            document = twin.ask("POST", "/api/alerts/responses", json=response).json()
    else:
        with changer(store) as connection:
            document = responses.respond(connection, checked)
    show(document, lambda own: views.open_alert(own["alert"]), as_json)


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
