"""The figures of the site's studies."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from plotly.graph_objects import Figure
from plotly.subplots import make_subplots
from scipy.stats import rankdata

from windtwin.core.arrays import Floats
from windtwin.core.quantities import BEARINGS, METOCEAN
from windtwin.studies._climate.copulas import Marginal, some_rows
from windtwin_services.cli.studies.drawing import (
    BLUE,
    GREY,
    LEGEND_ABOVE,
    ORANGE,
    titled,
)
from windtwin_services.cli.terminal import Document

_RECORD, _MODEL = GREY, ORANGE
#: Of each sample, over all panels. A browser draws that many at once.
_DOTS = 15_000


def copulogram(record: Mapping[str, Floats], sample: Mapping[str, Floats], model: str) -> Figure:
    """Fekhari et al. (2024), figure 4."""
    names, size = list(record), len(record)
    figure = make_subplots(size, size, horizontal_spacing=0.012, vertical_spacing=0.012)
    spans = {name: _span(name, record[name]) for name in names}
    for values, label, colour in ((record, "Record", _RECORD), (sample, f"Model: {model}", _MODEL)):
        rows = some_rows(len(values[names[0]]), min(1500, _DOTS // size**2))
        dots = {name: values[name][rows] for name in names}
        ranks = {name: rankdata(column) / (len(column) + 1) for name, column in dots.items()}
        for (row, up), (column, along) in product(enumerate(names, 1), repeat=2):
            if row == column:
                x = np.linspace(*spans[along], 200)
                y = Marginal(along, values[along]).density(x)
                trace = {"x": x, "y": y, "mode": "lines", "line_color": colour}
            else:
                shown = dots if row > column else ranks
                marker = {"color": colour, "size": 2.5, "opacity": 0.55}
                trace = {"x": shown[along], "y": shown[up], "mode": "markers", "marker": marker}
            first = row == column == 1
            figure.add_scatter(
                **trace, name=label, legendgroup=label, showlegend=first, row=row, col=column
            )
    _label(figure, spans)
    return figure.update_layout(height=880, legend=LEGEND_ABOVE, font_size=11, hovermode=False)


def _span(name: str, values: Floats) -> tuple[float, float]:
    return (0.0, 360.0) if name in BEARINGS else (float(values.min()), float(values.max()))


def _label(figure: Figure, spans: Mapping[str, tuple[float, float]]) -> None:
    frame = {"showline": True, "mirror": True, "linecolor": "#d5dbe1", "showgrid": False}
    frame["zeroline"] = False
    titles = {name: f"{name}<br>{METOCEAN[name].unit}".removesuffix("<br>-") for name in spans}
    for (row, up), (column, along) in product(enumerate(spans, 1), repeat=2):
        place, bottom, left = {"row": row, "col": column}, row == len(spans), column == 1
        x: Document = {"range": spans[along] if row >= column else (0, 1), "showticklabels": bottom}
        y: Document = {
            "range": spans[up] if row > column else (0, 1),
            "showticklabels": left and row > 1,
        }
        for axis, name, measured in ((x, along, row >= column), (y, up, row > column)):
            axis["tickvals"] = (90, 180, 270) if name in BEARINGS and measured else None
        if row == column:
            y |= {"range": None, "rangemode": "tozero"}
        figure.update_xaxes(**x, **frame, **place, title=titles[along] if bottom else None)
        figure.update_yaxes(**y, **frame, **place, title=titles[up] if left else None)
    figure.update_xaxes(title_font_size=11).update_yaxes(title_font_size=11)


def damage_by_wind(output: Document) -> Figure:
    figure = titled("Wind speed, m/s", "Share of the damage, %", 380)
    for key, name, colour in (
        ("site", "Site", BLUE),
        ("design_class", "Design class", _MODEL),
    ):
        if output[key] and (bins := output[key]["by_wind_speed"]):
            edges = np.array(bins["edges_m_s"])
            middles, shares = (edges[1:] + edges[:-1]) / 2, 100 * np.array(bins["shares"])
            figure.add_bar(x=middles, y=shares, name=name, marker_color=colour)
    return figure
