"""`windtwin study transients`."""

from pathlib import Path
from typing import Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli.options import FarmFile, Json
from windtwin_services.cli.studies.options import Page, Seed, Studied, subject_of
from windtwin_services.cli.studies.outline import Grid, Outline, Section
from windtwin_services.cli.terminal import Document, progress_bars, show

EVENTS = {"gust": "Gust", "grid_loss": "Grid loss", "gust_and_grid_loss": "Both at once"}
_TYPICAL = "The events behind the 50-year stress"
_FEWEST_LOSSES, _MOST_LOSSES = 1, 1000


def command(
    farm: FarmFile,
    turbine: Studied = None,
    grid_losses: Annotated[
        float, typer.Option(metavar="N", help="How often a year the grid is lost.")
    ] = 10.0,
    rotor_table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Thrust and torque coefficients in ROSCO's format."),
    ] = None,
    seed: Seed = 0,
    out: Page = None,
    as_json: Json = False,
) -> None:
    """Find the stress from gusts and losses of the grid, and how likely it is to yield a weld."""
    from windtwin.studies.design.transients import study_transients

    if not _FEWEST_LOSSES <= grid_losses <= _MOST_LOSSES:
        raise InputError(
            f"--grid-losses is {grid_losses:g}. Give {_FEWEST_LOSSES} to {_MOST_LOSSES} a year."
        )
    subject = subject_of(str(farm), turbine)
    with progress_bars() as progress:
        document = study_transients(subject, rotor_table, grid_losses, seed, progress)
    outline = _outline(document)
    if out:
        from windtwin_services.cli.studies import plots
        from windtwin_services.cli.studies.outline import write_page

        welds = document["welds"].items()
        figures = {_title(name): plots.return_levels(weld, EVENTS) for name, weld in welds}
        write_page(out, outline, figures | {_TYPICAL: plots.courses(document["events"], EVENTS)})
    show(document, lambda _: outline.for_terminal(), as_json)


def _outline(document: Document) -> Outline:
    lead = [
        f"The model as given, producing in the {document['climate'].replace('_', ' ')}'s climate, "
        f"with grid losses of {document['grid_losses_per_year']:g} a year. The target annual "
        f"probability is {document['target_annual_pf']:g}.",
        "Brackets are 95 % intervals of the sampling alone. For gusts they run narrow, so try a "
        "second --seed. The probabilities hold the errors of strength and load; stresses do not.",
    ]
    welds = [_weld(name, weld) for name, weld in document["welds"].items()]
    sections = [*welds, _typical(document), _process(document), _rotor(document["rotor"])]
    title = f"Gusts and grid loss at turbine {document['turbine']}, farm {document['farm']}"
    return Outline(title, lead, sections, document["warnings"])


def _title(weld: str) -> str:
    return f"Weld {weld}"


def _within(figure: Document | None, form: str, factor: float = 1.0) -> str:
    if figure is None:
        return "too rare to have one"
    value, low, high = (format(factor * figure[key], form) for key in ("value", "low", "high"))
    return f"{value} ({low} to {high})"


def _weld(name: str, weld: Document) -> Section:
    parts = {EVENTS[kind]: own for kind, own in weld["by_event"].items()} | {"All": weld}
    rows = [
        (label, _within(own["return_levels_mpa"]["50"], ".1f"), _within(own["annual_pf"], ".1e"))
        for label, own in parts.items()
    ]
    grid = Grid(("Event", "50-year stress, MPa", "Annual probability of yielding"), rows)
    steel = "It yields at {yield_mpa:g} MPa. The weight above gives {weight_mpa:.1f} MPa."
    return Section(_title(name), [grid, steel.format(**weld)])


def _typical(document: Document) -> Section:
    rows = []
    for kind, event in document["events"].items():
        own = event["typical"]
        figures = (
            own[key] for key in ("wind_speed_m_s", "gust_m_s", "rise_s", "loss_after_gust_s")
        )
        cells = ("-" if not figure else f"{figure:.1f}" for figure in figures)
        rows.append((EVENTS[kind], own["weld"], f"{event['per_year']:,.2f}", *cells))
    headers = ("Event", "Weld", "A year", "Wind, m/s", "Gust, m/s", "Rise, s", "Loss after gust, s")
    note = "These are medians. Turbulence and waves add to such an event, and its plot has neither."
    return Section(_TYPICAL, [Grid(headers, rows, names=2), note])


def _process(document: Document) -> Section:
    rows = [
        (
            EVENTS[kind],
            f"{event['runs']['learning']:,}",
            _within(event["fifty_year_utilisation"]["process"], ".1f", 100),
            f"{event['runs']['sampling']:,}",
            _within(event["fifty_year_utilisation"]["sampled"], ".1f", 100),
        )
        for kind, event in document["events"].items()
    ]
    grid = Grid(("Event", "Runs", "By the process, %", "Samples", "By sampling, %"), rows)
    note = (
        "The 50-year bending at the worst weld, over what the weight leaves of its yield strength. "
        "The process only steers: every figure above comes from the sampling."
    )
    return Section("The Gaussian process against sampling", [grid, note])


def _rotor(rotor: Document) -> Section:
    thrust = rotor["shutdown_thrust_kn"]
    built_in = f"{thrust['built_in']:,.0f} kN with the built-in blade"
    if rotor["table"]:
        source = f"Thrust and torque come from {rotor['table']}."
        lowest = f"{thrust['table']:,.0f} kN with this table, and to {built_in}"
    else:
        source = "Thrust and torque come from a built-in blade. --rotor-table gives the real ones."
        lowest = built_in
    parts = [
        source,
        f"Steady thrust is within {rotor['steady_thrust_misfit'] * 100:.0f} % of the peak of the "
        f"model's curve. In a shutdown from rated wind it falls to {lowest}.",
    ]
    return Section("Rotor", parts)
