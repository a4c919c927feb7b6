"""The figures of the studies of a turbine and of a farm, and what all figures share."""

import math
from collections.abc import Iterable
from html import escape

from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from windtwin_services.cli.terminal import Document

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
VERMILION, ORANGE, PINK = "#d55e00", "#e69f00", "#cc79a7"
GREY = "#5b6773"
LEGEND_ABOVE = {"orientation": "h", "y": 1, "yanchor": "bottom"}
SHADE = {"fillcolor": GREY, "opacity": 0.1, "line_width": 0}


def titled(x_title: str, y_title: str, height: int) -> Figure:
    return Figure(layout={"xaxis_title": x_title, "yaxis_title": y_title, "height": height})


def error_bars(figures: Iterable[tuple[float, float, float]]) -> dict[str, list[float]]:
    """From each value with its low and its high."""
    reaches = [(high - value, value - low) for value, low, high in figures]
    return {"array": [up for up, _ in reaches], "arrayminus": [down for _, down in reaches]}


_BY_PLANE = {"fore_aft": BLUE, "side_side": VERMILION}


def _mode_line(mode: Document) -> Document:
    first = mode["number"] == 1
    return {
        "name": f"{'First' if first else 'Second'} {mode['plane'].replace('_', '-')}",
        "mode": "lines",
        "line": {
            "color": _BY_PLANE[mode["plane"]],
            "dash": "solid" if first else "dash",
            # The first modes all but coincide, and the one drawn later would hide the other.
            "width": 5 if first and mode["plane"] == "fore_aft" else 2,
        },
    }


def mode_shapes(document: Document) -> Figure:
    figure = titled("Displacement, relative to the largest", "Elevation, m", 440)
    for mode in document["modes"]:
        figure.add_scatter(x=mode["shape"], y=document["elevations_m"], **_mode_line(mode))
    if document["water_depth_m"]:
        figure.add_hline(0, line={"color": GREY, "width": 1}, annotation_text="Sea level")
    return figure


def campbell(document: Document) -> Figure:
    figure = titled("Rotor speed, rpm", "Frequency, Hz", 520)
    slowest, fastest = document["rotor_speed_rpm"].values()
    speeds = [0, 1.15 * fastest]
    figure.add_vrect(slowest, fastest, **SHADE)
    figure.add_annotation(
        x=(slowest + fastest) / 2, y=1, yref="paper", text="Operating speeds", showarrow=False
    )
    for order in (1, 3, 6):
        figure.add_scatter(
            x=speeds,
            y=[order * speed / 60 for speed in speeds],
            mode="lines+text",
            text=["", f" {order}P"],
            textposition="middle right",
            line={"color": GREY, "width": 1},
            name=f"{order}P",
            showlegend=False,
        )
    for mode in document["modes"]:
        figure.add_scatter(x=speeds, y=[mode["frequency_hz"]] * 2, **_mode_line(mode))
    crossings = [
        (speed, mode["frequency_hz"])
        for mode in document["modes"]
        for order in (1, 3, 6)
        if slowest <= (speed := 60 * mode["frequency_hz"] / order) <= fastest
    ]
    if crossings:
        x, y = zip(*crossings, strict=True)
        marker = {"symbol": "circle-open", "size": 13, "color": "black", "line_width": 2}
        figure.add_scatter(x=x, y=y, mode="markers", marker=marker, name="Crossing")
    return figure.update_xaxes(range=[0, 1.22 * fastest]).update_yaxes(rangemode="nonnegative")


def soil(document: Document) -> Figure:
    figure = titled("Soil factor", "Frequency, Hz", 360)
    factors = [entry["factor"] for entry in document["soil"]]
    for plane in _BY_PLANE:
        frequencies = [entry["frequency_hz"][plane] for entry in document["soil"]]
        figure.add_scatter(x=factors, y=frequencies, **_mode_line({"plane": plane, "number": 1}))
    known = [hz for entry in document["soil"] for hz in entry["frequency_hz"].values() if hz]
    low, high = 0.95 * min(known), 1.05 * max(known)
    for name, band in {m["harmonic"]: m["band_hz"] for m in document["margins"]}.items():
        if band["low"] < high and band["high"] > low:
            edges = max(band["low"], low), min(band["high"], high)
            figure.add_hrect(*edges, **SHADE, annotation_text=name)
    return figure.update_xaxes(type="log", tickvals=factors).update_yaxes(range=[low, high])


def indices(by_input: Document) -> Figure:
    figure = titled("Total Sobol index, with its 95 % interval", "", 300)
    names = sorted(by_input, key=lambda name: by_input[name]["total"])
    entries = [by_input[name] for name in names]
    errors = error_bars((entry["total"], entry["low"], entry["high"]) for entry in entries)
    totals = [entry["total"] for entry in entries]
    figure.add_bar(x=totals, y=names, orientation="h", error_x=errors, marker_color=SKY)
    return figure.update_xaxes(range=[0, 1]).update_yaxes(ticklabelstandoff=8)


_BY_EVENT = (BLUE, VERMILION, GREEN, PINK, ORANGE)
_LIMIT = {"color": GREY, "width": 1, "dash": "dash"}
_SERIES = {"wind_m_s": "Wind, m/s", "thrust_kn": "Thrust, kN", "bending_mpa": "Bending, MPa"}
_LEAST_SHOWN = 1e-12


def return_levels(weld: Document, labels: dict[str, str]) -> Figure:
    figure = Figure(layout={"height": 380})
    for (kind, own), colour in zip(weld["by_event"].items(), _BY_EVENT, strict=False):
        levels = {int(n): level for n, level in own["return_levels_mpa"].items() if level}
        errors = error_bars((one["value"], one["low"], one["high"]) for one in levels.values())
        stresses = [level["value"] for level in levels.values()]
        figure.add_scatter(
            x=list(levels), y=stresses, error_y=errors, name=labels[kind], line_color=colour
        )
    years = list(map(int, weld["return_levels_mpa"]))
    figure.update_xaxes(type="log", tickvals=years, title="Return period, years")
    return figure.update_yaxes(title="Stress, MPa, with its 95 % interval")


def courses(events: Document, labels: dict[str, str]) -> Figure:
    figure = make_subplots(len(_SERIES), shared_xaxes=True, vertical_spacing=0.04)
    for row, (series, title) in enumerate(_SERIES.items(), 1):
        figure.update_yaxes(title=title, row=row)
        for (kind, event), colour in zip(events.items(), _BY_EVENT, strict=False):
            course = event["typical"]["course"]
            line = {"name": labels[kind], "legendgroup": kind, "line_color": colour}
            x, y = course["time_s"], course[series]
            figure.add_scatter(x=x, y=y, showlegend=row == 1, row=row, col=1, **line)
    figure.update_xaxes(title="Time from the gust's middle or the loss, s", row=len(_SERIES))
    return figure.update_layout(height=620)


def constraints(document: Document, labels: dict[str, str]) -> Figure:
    designs = [d for d in (*document["sweep"], document["lightest"]) if d and d["stands"]]
    designs.sort(key=lambda design: design["scale"])
    scales = [design["scale"] for design in designs]
    figure = make_subplots(3, shared_xaxes=True, vertical_spacing=0.04)
    for (name, label), row, colour in zip(labels.items(), (1, 2, 2, 3, 3), _BY_EVENT, strict=True):
        values = [design["constraints"][name]["value"] for design in designs]
        if row == 1:
            label, values = "First mode", [design["frequency_hz"]["fore_aft"] for design in designs]
        figure.add_scatter(x=scales, y=values, name=label, line_color=colour, row=row, col=1)
    margin = document["as_drawn"]["constraints"]["frequency"]["limit"]
    for name, band in document["bands_hz"].items():
        shade = {**SHADE, "row": 1}
        figure.add_hrect(band["low"], band["high"], annotation_text=name, **shade)
        figure.add_hrect(band["low"] * (1 - margin), band["high"] * (1 + margin), **shade)
    figure.add_hline(document["target_annual_pf"], line=_LIMIT, row=2)
    figure.add_hline(1, line=_LIMIT, row=3)
    if best := document["lightest"]:
        figure.add_vline(best["scale"], line={"color": "black", "width": 1})
    lowest = math.log10(min(_LEAST_SHOWN, document["target_annual_pf"] / 100))
    figure.update_yaxes(title="Frequency, Hz", row=1)
    figure.update_yaxes(title="Annual probability", type="log", range=[lowest, 0.5], row=2)
    figure.update_yaxes(exponentformat="e", row=2)
    figure.update_yaxes(title="Utilisation", range=[0, 2], row=3)
    figure.update_xaxes(title="Scale" + ": the black line is the lightest" * bool(best), row=3)
    return figure.update_layout(height=720)


_COLOURS = (BLUE, GREEN, VERMILION, GREY, PINK, ORANGE, SKY, "#000000")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross")


def _map(document: Document) -> tuple[Figure, dict[str, tuple[float, float]]]:
    """Positions are in km from the farm's south-west corner."""
    places = {name: each["position_m"] for name, each in document["turbines"].items()}
    west, south = (min(axis) for axis in zip(*places.values(), strict=True))
    figure = titled("East, km", "North, km", 560).update_xaxes(zeroline=False)
    figure.update_yaxes(scaleanchor="x", zeroline=False)
    return figure, {n: ((x - west) / 1e3, (y - south) / 1e3) for n, (x, y) in places.items()}


def _points(places: dict[str, tuple[float, float]], names: list[str]) -> Document:
    x, y = zip(*(places[name] for name in names), strict=True)
    return {"x": x, "y": y, "text": [escape(name, quote=False) for name in names]}


def cluster_map(document: Document) -> Figure:
    figure, places = _map(document)
    for index, cluster in enumerate(document["clusters"]):
        marker = {"size": 13, "color": _COLOURS[index % 8], "symbol": _SYMBOLS[index % 5]}
        points = _points(places, cluster["turbines"])
        figure.add_scatter(**points, mode="markers", marker=marker, name=f"Cluster {index + 1}")
    return figure.add_scatter(
        **_points(places, document["instrument"]),
        mode="markers+text",
        textposition="top center",
        marker={"size": 25, "symbol": "circle-open", "color": "black", "line_width": 2},
        name="Worth instrumenting",
    )


def turbulence_map(document: Document) -> Figure:
    figure, places = _map(document)
    added = [100 * (each["turbulence_ratio"] - 1) for each in document["turbines"].values()]
    marker = {
        "size": 16,
        "color": added,
        "colorscale": "Viridis",
        "colorbar_title": "Turbulence added, %",
    }
    return figure.add_scatter(**_points(places, list(places)), mode="markers", marker=marker)


def perturbations(weld: Document) -> Figure:
    figure = make_subplots(cols=2, shared_yaxes=True).update_layout(height=400)
    for index, (name, variable) in enumerate(weld["variables"].items()):
        for column, (kind, same) in enumerate((("shifted", 0.0), ("scattered", 1.0)), start=1):
            known = [
                (e["by"], (100 * e["index"], 100 * e["low"], 100 * e["high"]))
                for e in variable[kind]
                if e["low"] is not None
            ]
            by, changes = zip(*sorted([*known, (same, (0.0, 0.0, 0.0))]), strict=True)
            figure.add_scatter(
                x=by,
                y=[change[0] for change in changes],
                error_y=error_bars(changes),
                name=name.replace("_", " "),
                line_color=_COLOURS[index],
                showlegend=column == 1,
                row=1,
                col=column,
            )
    figure.update_xaxes(title="Shift, in deviations", col=1).update_xaxes(
        title="Factor on the deviation", col=2
    )
    return figure.update_yaxes(title="Change in the probability, %", col=1)


def futures(turbine: Document, cases: Document, names: dict[str, str]) -> Figure:
    figure = titled("Age, years", "Annual failure probability", 360)
    age, shown = turbine["age_years"], turbine["years_ahead"] + 5
    for colour, (key, name) in zip(_COLOURS, names.items(), strict=False):
        by_year = [max(pf, 1e-12) for pf in cases[key].get("annual_pf_by_year", ())[:shown]]
        line = {"color": colour, "dash": "dot" if key == "design_only" else "solid"}
        figure.add_scatter(
            x=[age + n for n in range(len(by_year))], y=by_year, name=name, line=line, mode="lines"
        )
    figure.add_scatter(
        x=[age, age + shown - 1],
        y=[cases["as_is"]["target_annual_pf"]] * 2,
        name="Target",
        mode="lines",
        line={"color": "black", "dash": "dash", "width": 1},
    )
    end = age + turbine["years_ahead"]
    figure.add_vrect(
        max(turbine["design_life_years"], age),
        end,
        **SHADE,
        annotation_text="Extension",
        annotation_position="top right",
    )
    return figure.update_yaxes(type="log", dtick=1, tickformat=".0e")


def saw_tooth(weld: Document) -> Figure:
    figure, target = (
        titled("The year that ends on", "Annual failure probability", 360),
        weld["target_annual_pf"],
    )
    names = {"past": "So far", "planned": "As planned", "unplanned": "With no more inspections"}
    for colour, (key, name) in zip(_COLOURS, names.items(), strict=False):
        curve, line = (
            weld["annual_pf"][key],
            {"color": colour, "dash": "dot" if key == "unplanned" else "solid"},
        )
        chances = [max(chance, 1e-12) for chance in curve["value"]]
        figure.add_scatter(x=curve["date"], y=chances, name=name, line=line, mode="lines")
    days = [day for curve in weld["annual_pf"].values() for day in curve["date"]]
    level = {"color": "black", "dash": "dash", "width": 1}
    figure.add_scatter(
        x=[min(days), max(days)], y=[target] * 2, name="Target", mode="lines", line=level
    )
    highest = max(
        target, *(chance for curve in weld["annual_pf"].values() for chance in curve["value"])
    )
    span = [math.log10(target) - 3, math.log10(highest) + 0.3]
    return figure.update_yaxes(type="log", dtick=1, tickformat=".0e", range=span)
