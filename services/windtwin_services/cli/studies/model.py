"""`windtwin study model`."""

from typing import Annotated

import typer

from windtwin_services.cli.options import Json
from windtwin_services.cli.studies.options import Page, Studied, subject_of
from windtwin_services.cli.studies.outline import Grid, Outline, Section
from windtwin_services.cli.terminal import Document, show

_MODES, _HARMONICS, _SOIL = "Modes", "First mode and rotor harmonics", "Frequency against soil"


def command(
    farm: Annotated[
        str, typer.Argument(metavar="FARM", help="A farm file, a model file or a built-in name.")
    ],
    turbine: Studied = None,
    out: Page = None,
    as_json: Json = False,
) -> None:
    """Print a model's modes and masses, and its margins to the rotor's harmonics."""
    from windtwin.studies.modal import study_model

    document = study_model(subject_of(farm, turbine))
    outline = _outline(document)
    if out:
        from windtwin_services.cli.studies import plots
        from windtwin_services.cli.studies.outline import write_page

        drawn = {_MODES: plots.mode_shapes, _HARMONICS: plots.campbell, _SOIL: plots.soil}
        write_page(out, outline, {title: draw(document) for title, draw in drawn.items()})
    show(document, lambda _: outline.for_terminal(), as_json)


def _outline(document: Document) -> Outline:
    title = f"Model {document['model']}"
    if document["turbine"]:
        title += f" of turbine {document['turbine']}, farm {document['farm']}"
    sections = [part(document) for part in (_modes, _harmonics, _soil, _masses)]
    return Outline(title, _lead(document), sections, document["warnings"])


def _lead(document: Document) -> list[str]:
    depth = document["water_depth_m"]
    site = f"in {depth:g} m of water" if depth else "on land"
    lead = [f"It stands {site}. This is the model as given, before any sensor corrects it."]
    if tuned := document["tuned_to_hz"]:
        lead.append(
            f"It is generic, and tuned to a measured first side-side frequency of {tuned:g} Hz. "
            "Its rotor speeds, masses and other modes are guesses from the datasheet."
        )
    elif document["generic"]:
        lead.append(
            "It is generic and not tuned: its frequencies and margins are assumed, and say nothing "
            "of the real tower. Give the datasheet a measured first_frequency_hz to tune it."
        )
    if keys := ", ".join(document["estimated"]):
        lead.append(
            f"These keys are not in its source, and are estimated: {keys}. "
            "Give the true values in a model file that is based_on it."
        )
    return lead


def _plane(entry: Document) -> str:
    return entry["plane"].replace("_", "-")


def _modes(document: Document) -> Section:
    rows = [
        (
            f"{'First' if mode['number'] == 1 else 'Second'} {_plane(mode)}",
            format(mode["frequency_hz"], ".4f" if mode["number"] == 1 else ".2f"),
            f"{mode['damping_ratio'] * 100:.2f}",
        )
        for mode in document["modes"]
    ]
    notes = (
        "Damping is assumed, not computed, and leaves out what a running rotor adds.",
        "Second modes couple with the blades, which are rigid here, so they are at best good to "
        "about 7 %, or 13 % with the blades feathered.",
    )
    return Section(_MODES, [Grid(("Mode", "Hz", "Damping, % of critical"), rows), *notes])


def _harmonics(document: Document) -> Section:
    rows = [
        (
            entry["harmonic"],
            _plane(entry),
            "{low:.3f} to {high:.3f}".format(**entry["band_hz"]),
            f"crosses at {entry['crossing_rpm']:.1f} rpm"
            if entry["crossing_rpm"]
            else f"{entry['margin'] * 100:.1f} % {entry['mode_lies']}",
        )
        for entry in document["margins"]
    ]
    grid = Grid(("Harmonic", "First mode", "Band, Hz", "The mode lies"), rows, names=2)
    speeds = "The rotor runs at {low:.1f} to {high:.1f} rpm.".format(**document["rotor_speed_rpm"])
    return Section(_HARMONICS, [grid, f"{speeds} A margin is relative to the band's nearer edge."])


def _soil(document: Document) -> Section:
    embedded = bool(document["embedded_m"])
    rows = [
        (
            f"{entry['factor']:.1f}",
            *([f"{entry['scour_m']:.1f}"] if embedded else []),
            *("buckles" if hz is None else f"{hz:.4f}" for hz in entry["frequency_hz"].values()),
        )
        for entry in document["soil"]
    ]
    titles = "Soil factor", *["Scour, m"] * embedded, "Fore-aft, Hz", "Side-side, Hz"
    meaning = (
        "A factor under 1 stands for the scour that softens the foundation as much."
        if embedded
        else "The factor multiplies every spring of the foundation."
    )
    return Section(_SOIL, [Grid(titles, rows, names=0), meaning])


def _masses(document: Document) -> Section:
    rows = [
        (part.replace("_", " ").capitalize(), f"{kg / 1000:,.1f}")
        for part, kg in document["mass_kg"].items()
        if kg
    ]
    parts: list[str | Grid] = [Grid(("Part", "Tonnes"), rows)]
    if document["mass_kg"]["pile"]:
        foot = "its tip" if document["embedded_m"] else "the mudline"
        parts.append(f"The pile is weighed from {foot} up, without the water that it moves.")
    return Section("Masses", parts)
