"""The studies of extreme loads."""

import typer

app = typer.Typer()
