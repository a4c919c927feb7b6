"""The studies of extreme loads."""

import typer

from windtwin_services.cli.studies.extreme import contours, extremes

app = typer.Typer()
app.command("contours")(contours.command)
app.command("extremes")(extremes.command)
