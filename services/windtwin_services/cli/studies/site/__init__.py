"""The studies of a site's climate, and of the load cases that stand for it."""

import typer

app = typer.Typer()
