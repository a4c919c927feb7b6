"""The store that a study may start from."""

from pathlib import Path
from typing import Annotated

import typer

Start = Annotated[
    Path | None,
    typer.Option(
        "--store", metavar="DIR", help="The twin's store or backup. Without it, turbines are new."
    ),
]
