"""`windtwin surrogate fit` and `windtwin surrogate predict`."""

import math
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windtwin_services.cli.options import Json
from windtwin_services.cli.studies.outline import Grid, Outline, Section
from windtwin_services.cli.terminal import (
    Document,
    check_out,
    note,
    progress_bars,
    show,
    write_csv,
    write_whole,
)

if TYPE_CHECKING:
    from windtwin.io.load_tables import Numbers
    from windtwin.surrogates.model import Surrogate

_NAMED = 8


def rows_of(found: Document, word: str) -> str:
    """`3 rows (lines 4, 9, 20)`."""
    count, lines = found["count"], ", ".join(map(str, found["lines"][:_NAMED]))
    plural = "s" * (count > 1)
    return f"{count:,} row{plural} ({word}{plural} {lines}{', ...' * (count > _NAMED)})"


def poor_fit(outputs: Sequence[Document], q2: Callable[[Document], float]) -> Iterator[str]:
    from windtwin.surrogates.fitting import POOR_Q2

    for output in outputs:
        if q2(output) < POOR_Q2:
            yield (
                f"The fit of '{output['name']}' is poor (Q2 {q2(output):.3f}, under {POOR_Q2}). "
                "It lacks an input, rows or seeds."
            )


_VARIANCE_RATIO = 1.5


class Method(StrEnum):
    best = "best"
    kriging = "kriging"
    pce = "pce"
    quadratic = "quadratic"
    nearest = "nearest"
    importance = "importance"


def fit_command(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A table with one row a run.")],
    inputs: Annotated[str, typer.Option(metavar="A,B", help="The columns of the conditions.")],
    outputs: Annotated[str, typer.Option(metavar="Y,Z", help="The columns to predict.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="Where to write the model, as JSON.")],
    method: Annotated[
        Method, typer.Option(case_sensitive=False, help="By default, the best for each output.")
    ] = Method.best,
    noise: Annotated[
        str | None,
        typer.Option(metavar="E,F", help="For each output, a column of its standard error."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit a surrogate to each output, and print its errors and Sobol indices."""
    from windtwin.io.load_tables import read_loads
    from windtwin.surrogates.fitting import METHODS, fit_surrogate

    check_out(out, table)
    loads, rows = read_loads(table, inputs, outputs, noise)
    methods = [one for one in METHODS if method in (one, Method.best)]
    with progress_bars() as progress:
        surrogate, report = fit_surrogate(loads, methods, partial(progress, "Fitting"))
    write_whole(out, surrogate.model_dump_json())
    document: Document = {
        "version": 1,
        "table": str(table),
        "out": str(out),
        "rows": rows,
        **report,
    }
    document["warnings"] = list(_fit_warnings(document))
    show(document, lambda _: _outline(document).for_terminal(), as_json)
    for warning in document["warnings"]:
        note(f"WARNING: {warning}")


def _fit_warnings(document: Document) -> Iterator[str]:
    gaps, points = document["rows"]["with_gaps"], document["points"]
    if gaps["count"]:
        columns = ", ".join(f"'{title}'" for title in gaps["columns"])
        yield (
            f"Left out {rows_of(gaps, document['rows']['word'])} with a gap under {columns}. If "
            "those runs failed at high loads, the model is too low there."
        )
    if points["used"] < points["distinct"]:
        yield f"A random {points['used']:,} of the {points['distinct']:,} distinct points are used."
    for one in document["inputs"]:
        if one["low"] == one["high"]:
            yield f"'{one['name']}' is {one['low']:g} in every row, so its effect is unknown."
    for output in document["outputs"]:
        if not 1 / _VARIANCE_RATIO < (output["sobol_variance_ratio"] or 0) < _VARIANCE_RATIO:
            yield (
                f"Do not rely on the Sobol indices of '{output['name']}': the surrogate is flat, "
                "or varies otherwise where they sample it than at the table's rows."
            )
    yield from poor_fit(document["outputs"], lambda output: output["q2"]["value"])


def _outline(document: Document) -> Outline:
    rows = document["rows"]["read"] - document["rows"]["with_gaps"]["count"]
    lead = [
        f"{rows:,} rows at {document['points']['distinct']:,} distinct points. Errors are those of "
        f"single rows, by {document['folds']}-fold cross-validation. Brackets bound 95 %."
    ]
    sections = [_inputs(document), *map(_output, document["outputs"]), _reading(document)]
    return Outline(f"Surrogate of {document['table']}, in {document['out']}", lead, sections, [])


def _inputs(document: Document) -> Section:
    rows = [
        (one["title"], one["distribution"], f"{one['low']:.5g}", f"{one['high']:.5g}")
        for one in document["inputs"]
    ]
    return Section("Inputs", [Grid(("Column", "Distribution", "From", "To"), rows, names=2)])


def _figure(found: Document | None, form: str, factor: float = 1.0) -> str:
    if found is None:
        return "-"
    value, low, high = (format(found[key] * factor, form) for key in ("value", "low", "high"))
    return f"{value} [{low}, {high}]"


def _output(output: Document) -> Section:
    methods = [
        (
            method + " (chosen)" * (method == output["method"]),
            _figure(scores["q2"], ".4f"),
            f"{scores['rms_error']['value']:.4g}",
            _figure(scores["normalised_rms_error"], ".2f", 100),
        )
        for method, scores in output["methods"].items()
    ]
    indices = [
        (name, _figure(index["first"], ".3f"), _figure(index["total"], ".3f"))
        for name, index in output["sobol"].items()
    ]
    lifetime = [
        (str(one["slope"]), *(_figure(one[key], "+.1f", 100) for key in ("from_means", "at_slope")))
        for one in output["lifetime_del_errors"]
    ]
    grids = [
        Grid(("Method", "Q2", "RMS error", "% of the mean"), methods),
        Grid(("Input", "First Sobol index", "Total Sobol index"), indices),
        Grid(("As a DEL of slope", "Lifetime error, %", "With --slope, %"), lifetime),
    ]
    scale = ", fitted as its logarithm" * output["logarithmic"]
    return Section(f"Output {output['title']}{scale}", [grid for grid in grids if grid.rows])


def _reading(document: Document) -> Section:
    meaning = (
        "The inputs depend on each other. A first index is the share that an input predicts alone, "
        "with what it tells of the others. A total index is the share that is lost without it, so "
        "it can be the smaller. Neither kind sums to 1."
        if document["inputs_dependent"]
        else "The inputs are taken as independent. A first index is the share of an input alone, "
        "and a total index adds its interactions."
    )
    scope = (
        "The indices share out the variance of the surrogate's mean over this table's conditions, "
        "not a site's. Their brackets leave out the surrogate's own error."
    )
    return Section("How to read the indices", [scope, meaning])


def predict_command(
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

    check_out(out, model, table)
    surrogate = read_surrogate(model)
    surrogate.check_slope(slope)
    numbers, word = read_points(table, surrogate.inputs)
    write_csv(out, [one.name for one in surrogate.outputs], _rows(surrogate, numbers, slope))
    document: Document = {"version": 1, "out": str(out), "slope": slope}
    document |= _about(surrogate, numbers)
    document["warnings"] = list(_prediction_warnings(document, word))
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


def _prediction_warnings(document: Document, word: str) -> Iterator[str]:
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


app = typer.Typer(help="Cheap stand-ins for a table of simulated loads.", no_args_is_help=True)
app.command("fit")(fit_command)
app.command("predict")(predict_command)
