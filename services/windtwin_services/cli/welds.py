"""The commands that look into one weld: its counted cycles, and where its damage came from."""

from collections import defaultdict
from collections.abc import Iterator
from math import floor, log10
from pathlib import Path
from typing import Annotated, Literal

import typer
from rich.console import RenderableType
from rich.table import Table

from windtwin.core.errors import InputError
from windtwin.twin.history import minute_text
from windtwin_services.cli.options import Json, Store
from windtwin_services.cli.terminal import (
    Document,
    add_row,
    check_out,
    new_table,
    note,
    show,
    write_whole,
)
from windtwin_services.runtime.viewing import viewer

app = typer.Typer()

_Turbine = Annotated[str, typer.Option(metavar="ID", help="The weld's turbine.")]
_Weld = Annotated[str, typer.Option(metavar="NAME", help="The weld, as the farm file names it.")]
_First = Annotated[
    str | None, typer.Option(metavar="DAY", help="The first day, in UTC: 2026-03-01.")
]
_Until = Annotated[
    str | None, typer.Option(metavar="DAY", help="The day after the last. It is left out.")
]
_Csv = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Also write it as CSV.")]

#: So many classes of range at most fit on a screen.
_CLASSES = 16
_SLOPES = (3, 4, 5)
_LABELS = {"month": "Month", "operation": "Operation", "wind": "Wind", "event": "Event"}


@app.command()
def events(
    store: Store = None,
    turbine: Annotated[str | None, typer.Option(metavar="ID", help="Only this one's.")] = None,
    as_json: Json = False,
) -> None:
    """Print the inspections and repairs that have been entered, with who did so and when."""
    from windtwin_services.dashboard.events import listing

    with viewer(store)() as connection:
        document = listing(connection, turbine)
    show(document, _entered, as_json)


def _entered(document: Document) -> Iterator[str]:
    for event in reversed(document["events"]):
        place = f" {event['weld']}, {event['date']}" if "weld" in event else ""
        mark = f" [{event['state']}]" * (event["state"] != "stands")
        yield f"{event['id']}  {event['turbine']}{place}: {event['summary']}{mark}"
        source, note = event.get("file"), event.get("note") or event.get("reason")
        entry = f"  Entered by {event['entered_by']} on {minute_text(event['entered_at'])}"
        yield entry + f", from {source}" * bool(source) + (f": {note}" if note else ".")
    if not document["events"]:
        yield "None has been entered. Those in the farm file are in the status."


@app.command()
def cycles(
    turbine: _Turbine,
    weld: _Weld,
    store: Store = None,
    heading: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Where on the wall. The default is the weld's worst."),
    ] = None,
    start: _First = None,
    end: _Until = None,
    out: _Csv = None,
    as_json: Json = False,
) -> None:
    """Print a weld's rainflow cycles in nominal stress, or export them to pyLife or py_fatigue."""
    from windtwin_services.dashboard import evidence, weld_exports

    days = weld_exports.whole_days(start, end, "--")
    _check_csv(out)
    with viewer(store)() as connection:
        document = evidence.cycles(connection, turbine, weld, heading, *days)
    if out is not None:
        _write_csv(out, weld_exports.cycles_csv(document))
    show(document, _cycles_view, as_json)


@app.command()
def breakdown(
    turbine: _Turbine,
    weld: _Weld,
    store: Store = None,
    by: Annotated[
        Literal["month", "operation", "wind", "event"], typer.Option(help="What to divide it by.")
    ] = "month",
    start: _First = None,
    end: _Until = None,
    out: _Csv = None,
    as_json: Json = False,
) -> None:
    """Print where a weld's damage came from, in days of design life and per MWh."""
    from windtwin_services.dashboard import weld_exports
    from windtwin_services.dashboard.breakdown import breakdown as divided

    days = weld_exports.whole_days(start, end, "--")
    _check_csv(out)
    with viewer(store)() as connection:
        document = divided(connection, turbine, weld, by, *days)
    if out is not None:
        _write_csv(out, weld_exports.breakdown_csv(document))
    show(document, _breakdown_view, as_json)


def _check_csv(out: Path | None) -> None:
    if out is not None:
        check_out(out, option="--csv", suffixes=(".csv",))


def _write_csv(out: Path, text: str) -> None:
    try:
        write_whole(out, text)
    except OSError as error:
        raise InputError(
            f"{out} cannot be written: {error.strerror}. Give another --csv."
        ) from None
    note(f"Wrote {out}.")


def _title(what: str, document: Document) -> str:
    heading, start, end = (document[key] for key in ("heading_deg", "start", "end"))
    return (
        f"{what} of {document['turbine']} {document['weld']}"
        + ("" if heading is None else f" at {heading:g} degrees")
        + (f", from {_time(start)}" if start else "")
        + (f", until before {_time(end)}" if end else "")
    )


def _time(text: str) -> str:
    return text[:16].replace("T", " ").removesuffix(" 00:00")


def _amount(value: float | None) -> str:
    """Three significant digits, and all those before the point."""
    if value is None:
        return "-"
    if not 1e-3 <= abs(value) < 1e7:
        return f"{value:.2e}" if value else "0"
    return f"{value:,.{max(2 - floor(log10(abs(value))), 0)}f}"


def _percent(share: float | None) -> str:
    if share is None:
        return "-"
    return "<0.1%" if 0 < share < 0.001 else ">99.9%" if 0.999 < share < 1 else f"{share:z.1%}"


def _cycles_view(document: Document) -> Iterator[RenderableType]:
    yield _title("Rainflow cycles", document)
    if bins := document["bins"]:
        seconds = document["seconds"]
        spans = (f"{_amount(s / 3600)} hours {source}" for source, s in seconds.items() if s)
        yield f"{sum(each['count'] for each in bins):,.1f} cycles in {' and '.join(spans)}"
        yield from ("", _by_range(bins), "")
        if counted := sum(seconds.values()):
            loads = (f"{_amount((_powers(bins, m) / counted) ** (1 / m))} at {m}" for m in _SLOPES)
            yield f"Damage-equivalent range in MPa at 1 Hz, by slope: {', '.join(loads)}."
        yield "Ranges are nominal, before any stress concentration. The residue counts as half"
        yield "cycles. Share is of n x range^m. --json and --csv give every bin with its mean."
        if seconds["measured"]:
            yield "A gauge's zero is arbitrary, so measured means share an unknown offset."
    else:
        yield "There are no counted cycles."
    yield from document["notes"]


def _powers(bins: list[Document], slope: float) -> float:
    return float(sum(each["count"] * each["range_mpa"] ** slope for each in bins))


def _by_range(bins: list[Document]) -> Table:
    """In classes of a round width, the largest ranges first."""
    least = max(each["range_mpa"] for each in bins) / _CLASSES or 1.0
    decade = 10.0 ** floor(log10(least))
    width = next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)
    classes = defaultdict(list)
    for each in bins:
        classes[floor(each["range_mpa"] / width)].append(each)
    shares = (f"Share, m={slope}" for slope in _SLOPES[::2])
    table = new_table("Range, MPa", "Cycles", "Cumulative", "Means, MPa", *shares)
    cumulative, totals = 0.0, {slope: _powers(bins, slope) or 1.0 for slope in _SLOPES[::2]}
    for index, own in sorted(classes.items(), reverse=True):
        cumulative += (count := sum(each["count"] for each in own))
        means = sorted(each["mean_mpa"] for each in own)
        add_row(
            table,
            f"{index * width:g} to {(index + 1) * width:g}",
            f"{count:,.1f}",
            f"{cumulative:,.1f}",
            " to ".join(dict.fromkeys(f"{mean:z.0f}" for mean in (means[0], means[-1]))),
            *(_percent(_powers(own, slope) / total) for slope, total in totals.items()),
        )
    return table


def _breakdown_view(document: Document) -> Iterator[RenderableType]:
    from windtwin.twin.breakdown import STORM_HS, STORM_WIND

    yield _title("Damage", document)
    if document["rows"]:
        yield from ("", _parts(document), "")
        for kind, events in (document["costliest"] or {}).items():
            yield from (_events(kind, events) if events else f"No {kind} were found.", "")
        if document["costliest"]:
            yield f"A storm has a mean wind from {STORM_WIND:g} m/s, or Hs from {STORM_HS:g} m."
            yield "A stop lasts through the restart. Wind and Hs are an event's highest."
        yield "Days are days of design life, and Meas. is the part that gauges measured."
        yield "A dash is what the data does not tell, or a cost per MWh without energy."
    else:
        yield "There is nothing to break down."
    yield from document["notes"]


def _parts(document: Document) -> Table:
    headers = ("Hours", "Damage", "Share", "Meas.", "Days", "MWh", "Days/MWh")
    table = new_table(_LABELS[document["by"]], *headers)
    for row in document["rows"]:
        add_row(
            table,
            row["label"],
            *map(_amount, (row["hours"], row["damage"])),
            _percent(row["share"]),
            _percent(row["measured"] / row["damage"] if row["damage"] else None),
            *map(_amount, (row["design_life_days"], row["energy_mwh"])),
            _amount(row["design_life_days_per_mwh"]),
        )
    damage, days, energy = (document[key] for key in ("damage", "design_life_days", "energy_mwh"))
    add_row(table, "All", "", _amount(damage), "", "", _amount(days), _amount(energy), "")
    return table


def _events(kind: str, events: list[Document]) -> Table:
    headers = ("Damage", "Days", "Wind, m/s", "Hs, m")
    table = new_table(f"Costliest {kind}", "Until, UTC", *headers, names=2)
    for event in events:
        times = (event[key][:16].replace("T", " ") for key in ("start", "end"))
        figures = (event[key] for key in ("damage", "design_life_days", "wind_speed", "hs"))
        add_row(table, *times, *map(_amount, figures))
    return table
