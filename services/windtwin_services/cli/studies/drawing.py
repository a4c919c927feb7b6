"""What the figures of all studies share."""

from collections.abc import Iterable

from plotly.graph_objects import Figure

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
