"""The `surrogate` commands."""

import typer

app = typer.Typer(help="Cheap stand-ins for a table of simulated loads.", no_args_is_help=True)
