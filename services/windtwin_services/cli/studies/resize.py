"""`windtwin study resize`."""

from typing import Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli.options import FarmFile, Json
from windtwin_services.cli.studies.options import Page, Studied, subject_of
from windtwin_services.cli.studies.outline import Grid, Outline, Section
from windtwin_services.cli.terminal import Document, progress_bars, show

#: Each constraint's label, and how its figure is written.
_CONSTRAINTS = {
    "frequency": ("Frequency margin", ".1%"),
    "fatigue": ("Fatigue", ".1e"),
    "yielding": ("Yielding", ".1e"),
    "shell_buckling": ("Shell buckling", ".2f"),
    "column_buckling": ("Column buckling", ".2f"),
}
_SWEEP = "Against the scale"


def command(
    farm: FarmFile,
    turbine: Studied = None,
    margin_percent: Annotated[
        float, typer.Option(metavar="N", help="How far the first modes must stay from 1P and 3P.")
    ] = 15.0,
    out: Page = None,
    as_json: Json = False,
) -> None:
    """Find the lightest scaling of pile and tower that is reliable, stiff and stable enough."""
    from windtwin.studies.design.resize import study_resize

    if not (margin_percent == 0 or 1 <= margin_percent <= 50):
        raise InputError(f"--margin-percent is {margin_percent:g}. Give 1 to 50 per cent, or 0.")
    subject = subject_of(str(farm), turbine)
    with progress_bars() as progress:
        document = study_resize(subject, margin_percent / 100, progress)
    outline = _outline(document)
    if out:
        from windtwin_services.cli.studies import plots
        from windtwin_services.cli.studies.outline import write_page

        labels = {name: label for name, (label, _) in _CONSTRAINTS.items()}
        write_page(out, outline, {_SWEEP: plots.constraints(document, labels)})
    show(document, lambda _: outline.for_terminal(), as_json)


def _outline(document: Document) -> Outline:
    lead = [
        _verdict(document),
        "The scale multiplies diameter and wall up to the tower's base, and fades to 1 at its top. "
        f"This is the model as given, in the {document['climate'].replace('_', ' ')}'s climate.",
    ]
    sections = [_constraints(document), _sweep(document)]
    if document["lightest"]:
        sections.append(_sections(document["lightest"]))
    title = f"Resizing turbine {document['turbine']}, farm {document['farm']}"
    return Outline(title, lead, sections, document["warnings"])


def _verdict(document: Document) -> str:
    if not (best := document["lightest"]):
        waivers = (
            f"Without the {name.replace('_', ' ')} constraint, the lightest would be {scale:g}."
            for name, scale in document["lightest_without"].items()
        )
        return " ".join([document["unknown"]["lightest"], *waivers])
    binding = " and ".join(name.replace("_", " ") for name in best["binding"]) or "nothing"
    return (
        f"The lightest scale is {best['scale']:g}: {best['steel_kg'] / 1000:,.0f} t of steel, "
        f"{best['steel_change'] * 100:+.0f} % on the structure as drawn. It is bound by {binding}."
    )


def _figure(name: str, check: Document) -> str:
    return format(check["value"], _CONSTRAINTS[name][1]) + ("" if check["met"] else " fails")


def _constraints(document: Document) -> Section:
    both = {"As drawn": document["as_drawn"], "Lightest": document["lightest"]}
    designs = {title: design["constraints"] for title, design in both.items() if design}
    rows = []
    for name, drawn in designs["As drawn"].items():
        (label, form), checks = _CONSTRAINTS[name], [design[name] for design in designs.values()]
        limit = f"{'at least' if drawn['at_least'] else 'at most'} {drawn['limit']:{form}}"
        rows.append((label, limit, *(f"{_figure(name, c)} ({c['place']})" for c in checks)))
    notes = (
        f"Fatigue is the annual probability in year {document['design_life_years']:g}, at the "
        "welds that the farm file names and no others. Yielding is an annual probability too. "
        "Buckling is a utilisation under the factored 50-year load.",
        "All rest on the model's loads, which may be off by 15 % or more. This is a first sizing, "
        "and no design.",
    )
    return Section("Constraints", [Grid(("", "Limit", *designs), rows, names=4), *notes])


def _sweep(document: Document) -> Section:
    rows = []
    for design in document["sweep"]:
        cells = ["buckles", *["-"] * len(_CONSTRAINTS)]
        if design["stands"]:
            cells = [f"{design['frequency_hz']['fore_aft']:.3f}"]
            cells += [_figure(*pair) for pair in design["constraints"].items()]
        rows.append((f"{design['scale']:.2f}", f"{design['steel_kg'] / 1000:,.0f}", *cells))
    headers = ("Scale", "Steel, t", "Hz", "Margin", "Fatigue", "Yielding", "Shell", "Column")
    note = "The pile is weighed from the mudline up. A negative margin lies within a band."
    return Section(_SWEEP, [Grid(headers, rows, names=0), note])


def _sections(best: Document) -> Section:
    rows = [
        (
            part.capitalize(),
            *"{elevation_m:.1f} {diameter_m:.2f} {wall_mm:.1f}".format(**can).split(),
        )
        for part in ("tower", "pile")
        for can in reversed(best[part])
    ]
    headers = ("Part", "Elevation, m", "Diameter, m", "Wall, mm")
    return Section("The lightest structure", [Grid(headers, rows)])
