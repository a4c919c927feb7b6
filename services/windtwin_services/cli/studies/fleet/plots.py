"""The figures of the farm's studies."""

from html import escape

from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from windtwin_services.cli.studies.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    SHADE,
    SKY,
    VERMILION,
    error_bars,
    titled,
)
from windtwin_services.cli.terminal import Document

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


def futures(turbine: Document, cases: Document, names: dict[str, str], target: float) -> Figure:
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
        y=[target] * 2,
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
