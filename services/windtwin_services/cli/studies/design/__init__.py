"""The studies of events and of sizing."""

import typer

from windtwin_services.cli.studies.design import resize, transients

app = typer.Typer()
app.command("transients")(transients.command)
app.command("resize")(resize.command)
