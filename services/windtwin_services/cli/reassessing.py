"""The command that derives a twin's results again."""

import typer

app = typer.Typer()
