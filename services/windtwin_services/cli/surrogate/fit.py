"""`windtwin surrogate fit`."""

from collections.abc import Iterator
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from windtwin_services.cli.options import Json
from windtwin_services.cli.outputs import check_out, write_whole
from windtwin_services.cli.studies.outline import Grid, Outline, Section
from windtwin_services.cli.surrogate.wording import poor_fit, rows_of
from windtwin_services.cli.terminal import Document, note, progress_bars, show

_VARIANCE_RATIO = 1.5


class Method(StrEnum):
    best = "best"
    kriging = "kriging"
    pce = "pce"
    quadratic = "quadratic"
    nearest = "nearest"
    importance = "importance"


def command(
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
    document["warnings"] = list(_warnings(document))
    show(document, lambda _: _outline(document).for_terminal(), as_json)
    for warning in document["warnings"]:
        note(f"WARNING: {warning}")


def _warnings(document: Document) -> Iterator[str]:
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
