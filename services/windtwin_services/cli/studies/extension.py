"""`windtwin study life-extension`."""

from typing import Annotated

import typer

from windtwin.core.errors import InputError
from windtwin.twin.history import LONGEST_LIFE, limit_text, until_text, years_text
from windtwin_services.cli.options import FarmFile, Json
from windtwin_services.cli.studies.options import Page, Start
from windtwin_services.cli.studies.outline import Grid, Outline, Section
from windtwin_services.cli.terminal import Document, show

CASES = {
    "as_is": "As it is",
    "curtailed": "Curtailed",
    "scoured": "Scoured",
    "design_only": "Design only",
}
_SUMMARY, _PLOTTED = "Permissible life, in years from today", 12
_MOST_TURBINES = 500


def command(
    farm: FarmFile,
    store: Start = None,
    turbine: Annotated[str | None, typer.Option(metavar="ID", help="Only this one.")] = None,
    years: Annotated[
        int, typer.Option(min=1, max=50, metavar="N", help="Past the design life.")
    ] = 10,
    curtail: Annotated[
        float, typer.Option(metavar="SHARE", help="A limit on power, of rated.")
    ] = 0.7,
    scour: Annotated[
        float, typer.Option(metavar="FACTOR", help="On today's soil stiffness.")
    ] = 0.7,
    out: Page = None,
    as_json: Json = False,
) -> None:
    """What if the farm runs longer, is curtailed or scours, and what monitoring has gained."""
    from windtwin.studies.extension import study_extension
    from windtwin.studies.subject import chosen_asset
    from windtwin_services.runtime.embedded.studying import read_farm_state

    for name, value in (("--curtail", curtail), ("--scour", scour)):
        if not 0.3 <= value <= 1:
            raise InputError(f"{name} is {value:g}. Give a share from 0.3 to 1, such as 0.7.")
    farm_state = read_farm_state(farm, store)
    assets = list(farm_state.farm.assets.values())
    assets = [chosen_asset(farm, farm_state.farm, turbine)] if turbine else assets
    if len(assets) > _MOST_TURBINES:
        raise InputError(f"{farm} has over {_MOST_TURBINES} turbines. Name one with --turbine.")
    document = study_extension(farm_state, assets, years, curtail, scour)
    welds = [
        (id_, name, t, cases)
        for id_, t in document["turbines"].items()
        for name, cases in t["welds"].items()
    ]
    welds.sort(key=lambda weld: weld[3]["as_is"]["permissible_life"]["until"])
    details = {f"{weld[0]}, {weld[1]}": weld[2:] for weld in welds[:_PLOTTED]}
    sections = [_summary(welds), *(_detail(title, rest[1]) for title, rest in details.items())]
    title = f"Life extension of {document['farm']}"
    outline = Outline(title, _lead(document, welds, store is not None), sections, [])
    if out:
        from windtwin_services.cli.studies import plots
        from windtwin_services.cli.studies.outline import write_page

        write_page(out, outline, {t: plots.futures(*rest, CASES) for t, rest in details.items()})
    show(document, lambda _: outline.for_terminal(), as_json)


_Weld = tuple[str, str, Document, Document]


def _lead(document: Document, welds: list[_Weld], stored: bool) -> list[str]:
    def passing(case: str, life: str = "permissible_life") -> int:
        short = {
            id_
            for id_, _, turbine, cases in welds
            if life not in cases[case] or cases[case][life]["years"] < turbine["years_needed"]
        }
        return len(document["turbines"]) - len(short)

    lead = [
        f"Of {len(document['turbines'])} turbines, {passing('as_is')} may run until "
        f"{document['extension_years']} years past the design life. "
        f"With power limited to {document['curtailed_to']:.0%} from today, "
        f"{passing('curtailed')} may. With {document['scoured_to']:.0%} of today's soil stiffness, "
        f"{passing('scoured')} may. By the design assumptions alone, {passing('design_only')} may."
    ]
    if second := document["extension_target_annual_pf"]:
        count = passing("as_is", "extension_life")
        lead.append(f"As they are and under the extension's target of {second:.1e}, {count} may.")
    lead += ["There is no store, so every turbine is taken as new."] * (not stored)
    generic = any(turbine["generic"] for turbine in document["turbines"].values())
    return (
        lead + ["A generic model is sized from a datasheet, and is not the real tower."] * generic
    )


def _summary(welds: list[_Weld]) -> Section:
    rows = [
        (
            id_,
            name,
            f"{turbine['years_needed']:.1f}",
            *(_years(cases[case]) for case in CASES),
            _gain(cases),
        )
        for id_, name, turbine, cases in welds
    ]
    grid = Grid(("Turbine", "Weld", "Needed", *CASES.values(), "Gained"), rows, names=2)
    return Section(
        _SUMMARY, [grid, "Gained is what the data has added to the design assumptions alone."]
    )


def _years(case: Document) -> str:
    return "unknown" if "unknown" in case else years_text(case["permissible_life"]["years"])


def _gain(cases: Document) -> str:
    now, designed = (cases[case]["permissible_life"]["years"] for case in ("as_is", "design_only"))
    if min(now, designed) >= LONGEST_LIFE:
        return "-"
    return (
        ">" * (now >= LONGEST_LIFE) + "<" * (designed >= LONGEST_LIFE) + f"{now - designed:+z.1f}"
    )


def _detail(title: str, cases: Document) -> Section:
    rows = [
        (
            name,
            until_text(case["permissible_life"]),
            limit_text(case["permissible_life"]),
            f"{case['stress_factor']:.2f}" if key != "design_only" else "",
            f"{case['damage_at_end']:.3g}",
            f"{case['highest_annual_pf']:.1e}",
            "-" if case["extreme_annual_pf"] is None else f"{case['extreme_annual_pf']:.1e}",
        )
        for key, name in CASES.items()
        if "unknown" not in (case := cases[key])
    ]
    headers = "Case", "Until", "Limit", "Stress", "End damage", "Top pf", "Yield pf"
    return Section(title, [Grid(headers, rows)])
