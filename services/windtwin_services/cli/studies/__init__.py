"""The `study` commands: offline analyses that need no store."""

import typer

from windtwin_services.cli.studies import design, extreme, frequency, model, sensitivity, site

app = typer.Typer(help="Offline analyses that need no store.", no_args_is_help=True)
app.command("model")(model.command)
app.command("frequency")(frequency.command)
app.command("sensitivity")(sensitivity.command)
app.add_typer(site.app)
app.add_typer(extreme.app)
app.add_typer(design.app)
