"""The `study` commands: offline analyses that need no store."""

import typer

from windtwin_services.cli.studies import frequency, model, sensitivity

app = typer.Typer(help="Offline analyses that need no store.", no_args_is_help=True)
app.command("model")(model.command)
app.command("frequency")(frequency.command)
app.command("sensitivity")(sensitivity.command)
