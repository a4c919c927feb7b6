"""The studies of events and of sizing."""

import typer

app = typer.Typer()
