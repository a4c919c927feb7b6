"""The `surrogate` commands."""

import typer

from windtwin_services.cli.surrogate import fit, predict

app = typer.Typer(help="Cheap stand-ins for a table of simulated loads.", no_args_is_help=True)
app.command("fit")(fit.command)
app.command("predict")(predict.command)
