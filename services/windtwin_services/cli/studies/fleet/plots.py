"""The figures of the farm's studies."""

from html import escape

from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from windtwin_services.cli.terminal import Document

# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ("#0072b2", "#009e73", "#d55e00", "#5b6773", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross")


def _map(document: Document) -> tuple[Figure, dict[str, tuple[float, float]]]:
    """Positions are in km from the farm's south-west corner."""
    places = {name: each["position_m"] for name, each in document["turbines"].items()}
    west, south = (min(axis) for axis in zip(*places.values(), strict=True))
    layout = {"xaxis_title": "East, km", "yaxis_title": "North, km", "height": 560}
    figure = (
        Figure(layout=layout)
        .update_yaxes(scaleanchor="x", zeroline=False)
        .update_xaxes(zeroline=False)
    )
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
                (e["by"], e["index"], e["low"], e["high"])
                for e in variable[kind]
                if e["low"] is not None
            ]
            by, change, low, high = zip(*sorted([*known, (same, 0.0, 0.0, 0.0)]), strict=True)
            bars = {
                "array": [100 * (b - a) for a, b in zip(change, high, strict=True)],
                "arrayminus": [100 * (a - b) for a, b in zip(change, low, strict=True)],
            }
            figure.add_scatter(
                x=by,
                y=[100 * value for value in change],
                error_y=bars,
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
    layout = {
        "xaxis_title": "Age, years",
        "yaxis_title": "Annual failure probability",
        "height": 360,
    }
    figure, age, shown = Figure(layout=layout), turbine["age_years"], turbine["years_ahead"] + 5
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
        fillcolor=_COLOURS[3],
        opacity=0.1,
        line_width=0,
        annotation_text="Extension",
        annotation_position="top right",
    )
    return figure.update_yaxes(type="log", dtick=1, tickformat=".0e")
