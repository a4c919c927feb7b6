"""The `study` commands: offline analyses."""

import typer

from windtwin_services.cli.studies import (
    design,
    extreme,
    fleet,
    frequency,
    model,
    sensitivity,
    site,
)

app = typer.Typer(help="Offline analyses.", no_args_is_help=True)
app.command("model")(model.command)
app.command("frequency")(frequency.command)
app.command("sensitivity")(sensitivity.command)
app.add_typer(site.app)
app.add_typer(fleet.app)
app.add_typer(extreme.app)
app.add_typer(design.app)
