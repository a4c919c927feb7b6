"""The commands that look after a twin: backups, and records that are set aside."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from rich.console import RenderableType

from windtwin.core.errors import InputError
from windtwin_services.cli import views
from windtwin_services.cli.options import Json, Store, check_positive
from windtwin_services.cli.terminal import Document, show, until_signal
from windtwin_services.runtime.viewing import changer, viewer

app = typer.Typer()
set_aside = typer.Typer(help="Records that a stage has failed on.", no_args_is_help=True)
app.add_typer(set_aside, name="set-aside")


@app.command()
def backup(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")],
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Copy this store, and not a deployment.")
    ] = None,
    wait: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="How long a service may take to save.")
    ] = 120,
    keep: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Make a dated folder in DIR, and keep the last N."),
    ] = None,
    every: Annotated[
        float | None, typer.Option(metavar="HOURS", help="With --keep: repeat, until SIGTERM.")
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="With --every: for the metrics.")
    ] = 8000,
    as_json: Json = False,
) -> None:
    """Copy a running twin's state and history to a store, and verify that."""
    check_positive({"--every": every})
    if every and not keep:
        raise InputError("--every would fill the disk. Add --keep N.")
    stopping = until_signal() if every else None
    from windtwin_services.runtime import backups
    from windtwin_services.runtime.deployed.backup import copy_deployment
    from windtwin_services.runtime.embedded.store import copy_store
    from windtwin_services.runtime.monitor import log_as_json
    from windtwin_services.runtime.settings import read_settings

    settings = read_settings()
    copy = partial(copy_store, store) if store else partial(copy_deployment, settings, wait)
    once = partial(backups.back_up_dated, keep=keep) if keep else backups.back_up
    if stopping and every:
        log_as_json("backup", settings.log_level)
        backups.keep_backing_up(settings, lambda: once(copy, folder), folder, every, port, stopping)
    else:
        show(once(copy, folder), views.backed_up, as_json)


@app.command()
def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A backup, or any store.")],
    as_json: Json = False,
) -> None:
    """Read all of a store's state and history, and exit with 1 if any of it is damaged."""
    from windtwin_services.runtime.embedded.verifying import verify as verify_store

    show(verify_store(folder), views.verified, as_json)


@set_aside.command("list")
def list_records(
    store: Store = None,
    first: Annotated[int, typer.Option(min=0, max=10**6, metavar="N", help="How many.")] = 20,
    as_json: Json = False,
) -> None:
    """Print the oldest records that wait, with the reason for each."""
    from windtwin_services.dashboard.set_aside import listing

    with viewer(store)() as connection:
        document = listing(connection, first)
    show(document, _listed, as_json)


def _listed(document: Document) -> Iterator[RenderableType]:
    for record in document["records"]:
        mark = "(to be retried)" * (record["state"] == "retry")
        about = record["id"], record["turbine"], record["time"], record["stream"], mark
        yield "  ".join(filter(None, about))
        yield f"  {record['reason']}"
    yield f"Records set aside: {document['waiting']:,}"


_Ids = Annotated[list[str] | None, typer.Argument(metavar="[ID...]", help="As 'list' gives them.")]
_Whose = Annotated[str | None, typer.Option(metavar="ID", help="All of this turbine's.")]
_All = Annotated[bool, typer.Option("--all", help="Every one.")]


@set_aside.command()
def retry(
    ids: _Ids = None,
    turbine: _Whose = None,
    every: _All = False,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Have the twin try them again: at once if it is running, or else when it next does."""
    count = _decide(store, ids or [], turbine, every, retry=True)
    said = f"Records marked for a retry: {count:,}. One that fails again is set aside again."
    show({"version": 1, "records": count}, lambda _: [said], as_json)


@set_aside.command()
def drop(
    ids: _Ids = None,
    turbine: _Whose = None,
    every: _All = False,
    store: Store = None,
    as_json: Json = False,
) -> None:
    """Give them up for good. They stay in the list of what was rejected."""
    count = _decide(store, ids or [], turbine, every, retry=False)
    show({"version": 1, "records": count}, lambda _: [f"Records dropped: {count:,}"], as_json)


def _decide(
    store: Path | None, ids: list[str], turbine: str | None, every: bool, *, retry: bool
) -> int:
    if bool(ids) + (turbine is not None) + every != 1:
        raise InputError("Say which records: give their ids, or --turbine ID, or --all.")
    from windtwin_services.dashboard.queries import farm_record
    from windtwin_services.dashboard.set_aside import decide

    with changer(store) as connection:
        farm_record(connection, turbine)
        return decide(connection, ids, turbine, retry=retry)
