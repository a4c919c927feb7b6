"""The commands for a deployment on Kafka. Its servers are named in the environment."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli import views
from windtwin_services.cli.options import FarmFile, Json
from windtwin_services.cli.terminal import show, until_signal

if TYPE_CHECKING:
    from windtwin_services.runtime.deployed.service import RoleOf

app = typer.Typer()
_log = logging.getLogger("windtwin")

Service = Literal["ingest", "damage", "assimilation", "reliability", "dashboard"]
Public = Literal[
    "scada",
    "stop",
    "waves",
    "signals",
    "block-header",
    "events",
    "reliability",
    "alerts",
    "rejected",
]


@app.command()
def service(
    name: Annotated[
        Service,
        typer.Argument(
            metavar="NAME", help="ingest, damage, assimilation, reliability or dashboard."
        ),
    ],
    farm: FarmFile,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="For health, metrics and the API.")
    ] = 8000,
) -> None:
    """Run one stage on Kafka, until SIGTERM."""
    stopping = until_signal()
    from windtwin_services.runtime.monitor import log_as_json

    log_as_json(name)
    from windtwin_services.runtime.deployed.service import run_service

    try:
        run_service(name, _role_of(name), farm, port, stopping)
    except (InputError, OSError) as error:
        _log.error(str(error))
        raise typer.Exit(1) from None
    except Exception:
        _log.exception("The service has failed. Its saved state is sound.")
        raise typer.Exit(1) from None


def _role_of(name: Service) -> "RoleOf":
    from windtwin_services import assimilation, damage, ingest, reliability
    from windtwin_services.runtime.deployed.history import Recording

    roles: dict[Service, RoleOf] = {
        "ingest": ingest.Ingesting,
        "damage": damage.Counting,
        "assimilation": assimilation.Assimilating,
        "reliability": reliability.Assessing,
        "dashboard": Recording,
    }
    return roles[name]


@app.command()
def restore(
    farm: FarmFile,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A backup, or a run's store.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard the state and history now deployed.")
    ] = False,
    accept_gap: Annotated[
        bool, typer.Option("--accept-gap", help="Go on although Kafka has lost later data.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Load a store into Redis and PostgreSQL, while the services are stopped."""
    from windtwin_services.runtime.deployed.outages import explained
    from windtwin_services.runtime.deployed.restoring import restore as restore_store
    from windtwin_services.runtime.settings import read_settings

    with explained():
        settings = read_settings()
        document = restore_store(settings, farm, folder, replace=replace, accept_gap=accept_gap)
    show(document, views.restored, as_json)


@app.command()
def schema(
    name: Annotated[
        Public,
        typer.Argument(
            metavar="NAME",
            help="scada, stop, waves, signals, block-header, events, reliability, alerts or "
            "rejected.",
        ),
    ],
) -> None:
    """Print a public message's JSON Schema."""
    from pydantic import BaseModel

    from windtwin.core.messages import Rejected
    from windtwin.io.events import event_schema
    from windtwin.io.inbound import BlockHeader, ScadaRow, SignalBlock, StopRow, WaveRow
    from windtwin.twin.results import Alert, Assessment

    taken: dict[str, type[BaseModel]] = {
        "scada": ScadaRow,
        "stop": StopRow,
        "waves": WaveRow,
        "signals": SignalBlock,
        "block-header": BlockHeader,
    }
    given: dict[str, type[BaseModel]] = {
        "reliability": Assessment,
        "alerts": Alert,
        "rejected": Rejected,
    }
    if name in given:
        document = given[name].model_json_schema(mode="serialization")
    else:
        document = taken[name].model_json_schema() if name in taken else event_schema()
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | document, indent=2))
