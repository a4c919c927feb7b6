"""`windtwin study robustness`."""

from typing import Annotated

import typer

from windtwin.core.errors import InputError
from windtwin_services.cli.options import FarmFile, Json
from windtwin_services.cli.studies.options import Page, Seed, Start, Studied
from windtwin_services.cli.studies.outline import Grid, Outline, Section
from windtwin_services.cli.terminal import Document, show

_HEADERS = ("Variable", "Deviation", "Importance", "Lower", "Higher", "Narrower", "Wider")
_LEGEND = (
    "Each figure is the change in that probability when one variable's law changes. Lower and "
    "Higher move its centre by half a deviation. Narrower and Wider change that by a fifth."
)


def command(
    farm: FarmFile,
    store: Start = None,
    turbine: Studied = None,
    age: Annotated[
        float | None,
        typer.Option(
            metavar="YEARS",
            help="Failure by this age. Without it, the design life, or a year from now if later.",
        ),
    ] = None,
    seed: Seed = 0,
    out: Page = None,
    as_json: Json = False,
) -> None:
    """Show which assumption a weld's probability of fatigue failure hangs on."""
    from windtwin.studies.robustness import study_robustness
    from windtwin.studies.subject import chosen_asset
    from windtwin_services.runtime.embedded.studying import read_farm_state

    if age is not None and not 0 < age <= 200:
        raise InputError(f"--age is {age:g}. Give a number of years up to 200.")
    farm_state = read_farm_state(farm, store)
    current = farm_state.monitored(chosen_asset(farm, farm_state.farm, turbine))
    document = study_robustness(current, age, seed)
    outline = _outline(document, stored=store is not None)
    if out:
        from windtwin_services.cli.studies import plots
        from windtwin_services.cli.studies.outline import write_page

        welds = {name: weld for name, weld in document["welds"].items() if weld["variables"]}
        write_page(out, outline, {f"Weld {n}": plots.perturbations(w) for n, w in welds.items()})
    show(document, lambda _: outline.for_terminal(), as_json)


def _outline(document: Document, stored: bool) -> Outline:
    known = f"the store's figures at {document['age_years']:.1f} years" if stored else "no data"
    age = document["by_age_years"]
    lead = f"The probability of fatigue failure by the age of {age:.3g}, from {known}."
    sections = [Section(f"Weld {name}", _weld(weld)) for name, weld in document["welds"].items()]
    return Outline(f"Robustness of turbine {document['turbine']}", [lead, _LEGEND], sections, [])


def _weld(weld: Document) -> list[str | Grid]:
    if weld["probability"] is None:
        return [weld["note"]]
    rows = [
        (
            name.replace("_", " "),
            f"{each['deviation']:.0%}",
            f"{each['importance']:.0%}",
            *(_index(each[kind][end]) for kind in ("shifted", "scattered") for end in (0, -1)),
        )
        for name, each in weld["variables"].items()
    ]
    summary = (
        f"The probability is {weld['probability']:.2e}, with a coefficient of variation of "
        f"{weld['cov']:.1%}. It hangs most on: {rows[0][0]}. {weld['note'] or ''}"
    )
    return [summary.strip(), Grid(_HEADERS, rows)]


def _index(entry: Document) -> str:
    return "too far" if entry["index"] is None else f"{entry['index']:+z.0%}"
