"""`windtwin surrogate predict`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli.options import Json
from windtwin_services.cli.outputs import check_out, write_csv
from windtwin_services.cli.surrogate.wording import poor_fit, rows_of
from windtwin_services.cli.terminal import Document, note, progress_bars, show

if TYPE_CHECKING:
    from windtwin.io._readers.numeric import Numbers
    from windtwin.surrogates.model import Surrogate

_STEEPEST = 20


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A file that `fit` wrote.")],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A table of the model's inputs.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="Where to write the predictions.")],
    slope: Annotated[
        float,
        typer.Option(
            metavar="M",
            help="For a DEL: give the load with the seeds' mean damage at this S-N slope. "
            "At 1 it is the seeds' mean.",
        ),
    ] = 1.0,
    as_json: Json = False,
) -> None:
    """Write a model's outputs for each row of a table, and warn of rows that it does not cover."""
    from windtwin.io.load_tables import read_points
    from windtwin.surrogates.model import read_surrogate

    if not 1 <= slope <= _STEEPEST:
        raise InputError(f"--slope is {slope:g}. Give an S-N slope from 1 to {_STEEPEST}.")
    check_out(out, model, table)
    surrogate = read_surrogate(model)
    for output in surrogate.outputs:
        if slope != 1 and output.signed:
            raise InputError(
                f"{model}: '{output.name}' takes negative values, so it is no DEL. Leave out "
                "--slope, or fit the DELs to a model of their own."
            )
    numbers, word = read_points(table, surrogate.inputs)
    write_csv(out, [one.name for one in surrogate.outputs], _rows(surrogate, numbers, slope))
    document: Document = {"version": 1, "out": str(out), "slope": slope}
    document |= _about(surrogate, numbers)
    document["warnings"] = list(_warnings(document, word))
    for warning in document["warnings"]:
        note(f"WARNING: {warning}")
    show(document, _view, as_json)


def _rows(surrogate: "Surrogate", numbers: "Numbers", slope: float) -> Iterator[list[object]]:
    columns = []
    with progress_bars() as progress:
        for index in range(len(surrogate.outputs)):
            progress("Predicting", index / len(surrogate.outputs))
            columns.append(surrogate.predict(numbers.values, index, slope).tolist())
    return (["" if math.isnan(v) else v for v in row] for row in zip(*columns, strict=True))


def _about(surrogate: "Surrogate", numbers: "Numbers") -> Document:
    import numpy as np

    from windtwin.io.load_tables import listed

    points, lines = numbers.values, numbers.lines
    gaps, outside = np.isnan(points), surrogate.outside(points)
    inside, far = ~(gaps | outside).any(axis=1), np.zeros(len(points), bool)
    far[inside] = surrogate.coverage.far(points[inside])
    fields = {"name", "title", "unit", "method", "q2"}
    return {
        "rows": len(points),
        "outputs": [output.model_dump(include=fields) for output in surrogate.outputs],
        "after_skipped_lines": listed(lines, np.diff(lines, prepend=lines[0]) > 1),
        "with_gaps": listed(lines, gaps),
        "outside_range": listed(lines, outside),
        "far_from_rows": listed(lines, far),
        "inputs": [
            dict(one) | {"outside_range": listed(lines, which)}
            for one, which in zip(surrogate.inputs, outside.T, strict=True)
        ],
    }


def _warnings(document: Document, word: str) -> Iterator[str]:
    if (shifted := document["after_skipped_lines"])["count"]:
        yield (
            f"Empty {word}s or comments stand before {rows_of(shifted, word)}. They get no row, so "
            "remove them before you set the two tables side by side."
        )
    if document["with_gaps"]["count"]:
        yield f"An input is missing in {rows_of(document['with_gaps'], word)}: no prediction there."
    for one in document["inputs"]:
        if one["outside_range"]["count"]:
            span = f"{one['low']:g} to {one['high']:g} {one['unit'] or ''}".strip()
            yield (
                f"'{one['name']}' is outside the training range, {span}, in "
                f"{rows_of(one['outside_range'], word)}. The model does not extrapolate: it gives "
                "the value near the range's edge, which may be too low."
            )
    if document["far_from_rows"]["count"]:
        yield (
            f"No training row is near {rows_of(document['far_from_rows'], word)}, though each "
            "input is within its range. The predictions there are untested."
        )
    yield from poor_fit(document["outputs"], lambda output: output["q2"])


def _view(document: Document) -> Iterator[str]:
    rows, slope = document["rows"], document["slope"]
    yield f"Wrote {rows:,} row{'s' * (rows > 1)} to {document['out']}."
    if slope == 1:
        yield "Each value is the mean over seeds. To sum the damage of a DEL, give its --slope."
    else:
        yield f"Each value is the load that does the seeds' mean damage at slope {slope:g}."
