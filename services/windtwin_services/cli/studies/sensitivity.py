"""`windtwin study sensitivity`."""

from typing import Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli.options import FarmFile, Json
from windtwin_services.cli.studies.options import Page, Seed, Studied, subject_of
from windtwin_services.cli.studies.outline import Grid, Outline, Section
from windtwin_services.cli.terminal import Document, progress_bars, show

_SHORT = ("Soil", "Thick.", "Damp.", "Imbal.", "Yaw", "Wind", "Turb.", "Shear")
#: The most of a reading's name that leaves a table within 80 columns.
_NAME_WIDTH = 21


def command(
    farm: FarmFile,
    turbine: Studied = None,
    points: Annotated[
        int, typer.Option(min=20, max=1000, metavar="N", help="The Latin hypercube's size.")
    ] = 100,
    seeds: Annotated[
        int, typer.Option(min=2, max=100, metavar="N", help="Simulations at each point.")
    ] = 4,
    seed: Seed = 0,
    out: Page = None,
    as_json: Json = False,
) -> None:
    """Rank what drives each weld's fatigue, and say what the turbine's sensors respond to."""
    subject = subject_of(str(farm), turbine)
    if subject.farm is None or subject.asset is None:
        raise InputError(f"{farm} is a model, with no welds, sensors or site. Give a farm file.")
    from windtwin.studies.sensitivity.study import study_sensitivity

    with progress_bars() as progress:
        document = study_sensitivity(
            subject.farm, subject.asset, progress, points=points, seeds=seeds, seed=seed
        )
    outline = _outline(document)
    if out:
        from windtwin_services.cli.studies import plots
        from windtwin_services.cli.studies.outline import write_page

        figures = {
            _weld_title(name): plots.indices(weld["indices"])
            for name, weld in document["welds"].items()
            if weld["indices"]
        }
        write_page(out, outline, figures)
    show(document, lambda _: outline.for_terminal(), as_json)


def _outline(document: Document) -> Outline:
    lead = [
        f"Model {document['model']} in the design climate of class {document['iec_class']}; "
        "{points} points, {seeds} seeds at each.".format(**document["design"]),
        "An index is the share of a variance that involves an input, alone or with others.",
    ]
    if document["generic"]:
        lead.append("The model is generic: sized from the datasheet, not from the real tower.")
    welds = [_weld(name, weld) for name, weld in document["welds"].items()]
    return Outline(
        f"Sensitivity of turbine {document['turbine']}, farm {document['farm']}",
        lead,
        [_inputs(document), *welds, _readings(document), _verdicts(document)],
        document["warnings"],
    )


def _inputs(document: Document) -> Section:
    def figure(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 or value == 0 else f"{value:.2f}"

    rows = [
        (name, prior["unit"], f"{figure(prior['low'])} to {figure(prior['high'])}")
        for name, prior in document["inputs"].items()
    ]
    notes = (
        "These are the twin's priors. An input with a wider one would have a larger index.",
        "tower_thickness changes only the dynamics. A weld keeps its section, so the higher "
        "stress in a thinner wall is not counted.",
    )
    return Section("Inputs", [Grid(("Input", "Unit", "95 % lie in"), rows, names=2), *notes])


def _weld_title(name: str) -> str:
    return f"What drives fatigue at weld {name}"


def _weld(name: str, weld: Document) -> Section:
    if weld["unknown"]:
        return Section(_weld_title(name), [f"Unknown: {weld['unknown']}."])
    ranked = sorted(weld["indices"].items(), key=lambda item: -item[1]["total"])
    rows = [
        (input_name, f"{index['total']:.2f}", "{low:.2f} to {high:.2f}".format(**index))
        for input_name, index in ranked
    ]
    notes = (
        "The indices are of the logarithm of a year's damage, which is {p50:.2g} at the median "
        "point ({p10:.2g} to {p90:.2g} at 10 and 90 %).".format(**weld["annual_damage"]),
        f"The fit's Q2 is {weld['q2']:.2f}. The seeds' noise alone would limit it to about "
        f"{max(1 - weld['noise_share'], 0):.2f}.",
    )
    return Section(_weld_title(name), [Grid(("Input", "Total index", "95 %"), rows), *notes])


def _label(reading: Document) -> str:
    label = f"ring {reading['name']}" if reading["kind"] == "ring" else reading["name"]
    # Names in one family of sensors tend to differ at the end.
    return label if len(label) <= _NAME_WIDTH else "..." + label[3 - _NAME_WIDTH :]


def _readings(document: Document) -> Section:
    threshold = document["threshold"]

    def cell(reading: Document, name: str) -> str:
        if (total := reading["indices"][name]["total"]) >= threshold:
            return f"{total:.2f}"
        return "band" if name in reading["narrow_bands"] else "-"

    rows = [
        (_label(reading), *(cell(reading, name) for name in document["inputs"]))
        for reading in document["readings"]
    ]
    note = f"A dash is a total index under {threshold:g}."
    if _has_sensors(document):
        note += (
            " So is 'band', but that input moves a peak or a line. A sensor's indices are "
            "aggregated over its spectra in dB."
        )
    return Section("What each reading responds to", [Grid(("Reading", *_SHORT), rows), note])


def _has_sensors(document: Document) -> bool:
    return any(reading["kind"] != "scada" for reading in document["readings"])


def _verdicts(document: Document) -> Section:
    rows = [
        (
            name,
            f"seen near {entry['frequency_hz']:.2f} Hz"
            if entry["verdict"] == "narrow_band"
            else entry["verdict"].replace("_", " "),
            _label(entry["reading"]) if entry["reading"] else "",
            "{low:.3f} to {high:.3f}".format(**entry),
        )
        for name, entry in document["identifiability"].items()
    ]
    notes = [
        "Being seen is necessary to identify an input, and not sufficient: sensor noise and the "
        "model's errors are left out, and inputs with the same effect cannot be told apart."
    ]
    if _has_sensors(document):
        notes.append(
            "soil_stiffness and tower_thickness move the same first frequency, so that frequency "
            "tells only their combination."
        )
    else:
        notes.append(
            "This turbine has no accelerometers or gauges. Power and rotor speed tell nothing of "
            "its structure."
        )
    notes.append("Power and rotor speed cannot tell a wind speed error from yaw or shear.")
    grid = Grid(("Input", "Verdict", "Best reading", "Its index, 95 %"), rows, names=3)
    return Section("What could be identified", [grid, *notes])
