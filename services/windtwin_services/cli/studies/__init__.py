"""The `study` commands: offline analyses."""

import typer

from windtwin_services.cli.studies import (
    cases,
    climate,
    contours,
    extension,
    extremes,
    frequency,
    inspections,
    lifetime,
    model,
    resize,
    robustness,
    sensitivity,
    transients,
    wakes,
)

app = typer.Typer(help="Offline analyses.", no_args_is_help=True)
app.command("model")(model.command)
app.command("frequency")(frequency.command)
app.command("sensitivity")(sensitivity.command)
app.command("climate")(climate.command)
app.command("cases")(cases.command)
app.command("lifetime")(lifetime.command)
app.command("wakes")(wakes.command)
app.command("robustness")(robustness.command)
app.command("life-extension")(extension.command)
app.command("inspection-plan")(inspections.command)
app.command("contours")(contours.command)
app.command("extremes")(extremes.command)
app.command("transients")(transients.command)
app.command("resize")(resize.command)
