"""The studies of a site's climate, and of the load cases that stand for it."""

import typer

from windtwin_services.cli.studies.site import cases, climate, lifetime

app = typer.Typer()
app.command("climate")(climate.command)
app.command("cases")(cases.command)
app.command("lifetime")(lifetime.command)
