"""The figures of the studies of a site: climate, lifetime damage, contours and return levels."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from plotly.graph_objects import Figure
from plotly.subplots import make_subplots
from scipy.stats import rankdata

from windtwin.core.arrays import Floats
from windtwin.core.quantities import BEARINGS, METOCEAN
from windtwin.studies.climate.copulas import Marginal, some_rows
from windtwin.studies.extreme.record import Record
from windtwin_services.cli.studies.plots import (
    BLUE,
    GREY,
    LEGEND_ABOVE,
    ORANGE,
    VERMILION,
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


_LINES = {"iform": {"color": BLUE}, "direct_sampling": {"color": VERMILION, "dash": "dash"}}
#: One row is drawn from each cell of such a grid, so that no outlier is thinned away.
_CELLS = 90


def contours(
    pair: Document, record: Record, axes: Sequence[str], names: Mapping[str, str]
) -> Figure:
    figure, rows = titled(axes[0], axes[1], 460), record.rows_with(*pair["quantities"])
    seen = np.column_stack([record.values[name][rows] for name in pair["quantities"]])
    cells = np.round(seen / seen.max(axis=0) * _CELLS)
    x, y = seen[np.unique(cells, axis=0, return_index=True)[1]].T.tolist()
    dots = {"size": 3, "color": GREY, "opacity": 0.6}
    figure.add_scatter(x=x, y=y, mode="markers", marker=dots, name="The record, thinned")
    for method, contour in pair["contours"].items():
        x, y = zip(*contour["points"], contour["points"][0], strict=True)
        figure.add_scatter(x=x, y=y, mode="lines", line=_LINES[method], name=names[method])
    return figure.update_layout(legend=LEGEND_ABOVE)


def stress(pair: Document, weld: str, axis: str, names: Mapping[str, str]) -> Figure:
    figure = titled(f"{axis}, round the contour", "90 % quantile of the stress, MPa", 340)
    for method, contour in pair["contours"].items():
        x, y = [point[0] for point in contour["points"]], contour["response"][weld]["p90_mpa"]
        line = {"mode": "lines", "line": _LINES[method], "name": names[method]}
        figure.add_scatter(x=x + x[:1], y=y + y[:1], **line)
    return figure.update_layout(legend=LEGEND_ABOVE)


def return_levels(document: Document) -> Figure:
    levels, axis = document["return_levels"], "Stress, MPa" if document["unit"] else "Load"
    figure, years = titled("Return period, years", axis, 420), [e["years"] for e in levels]
    bands = (
        ("interval", "95 %, from the runs", "rgba(0, 114, 178, 0.2)"),
        ("climate_interval", "95 %, from the record", "rgba(230, 159, 0, 0.45)"),
    )
    for key, name, colour in bands:
        if levels[0][key]:
            edge = [e[key]["low"] for e in levels] + [e[key]["high"] for e in reversed(levels)]
            fill = {"fill": "toself", "fillcolor": colour, "mode": "none", "name": name}
            figure.add_scatter(x=years + years[::-1], y=edge, **fill)
    lines = (("level", "Simulated", "iform"), ("outcrossing", "From spectra", "direct_sampling"))
    for key, name, style in lines:
        if levels[0][key]:
            y = [entry[key] for entry in levels]
            figure.add_scatter(x=years, y=y, mode="lines", line=_LINES[style], name=name)
    return figure.update_xaxes(type="log", dtick=1).update_layout(legend=LEGEND_ABOVE)


def runs(document: Document) -> Figure:
    at_sea = any(run["hs"] for run in document["runs"])
    second, axis = ("hs", "Hs, m") if at_sea else ("wind_speed_std", "Turbulence, m/s")
    figure = titled("Wind, m/s", axis, 380)
    for producing, name, colour in ((True, "Producing", BLUE), (False, "Parked", VERMILION)):
        own = [run for run in document["runs"] if run["producing"] == producing]
        x, y = ([run[key] for run in own] for key in ("wind_speed", second))
        figure.add_scatter(x=x, y=y, mode="markers", marker_color=colour, name=name)
    return figure.update_layout(legend=LEGEND_ABOVE)
