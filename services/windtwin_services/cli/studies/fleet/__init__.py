"""The studies of a farm as it stands: its wakes, its assumptions and its future."""

import typer

from windtwin_services.cli.studies.fleet import extension, robustness, wakes

app = typer.Typer()
app.command("wakes")(wakes.command)
app.command("robustness")(robustness.command)
app.command("life-extension")(extension.command)
