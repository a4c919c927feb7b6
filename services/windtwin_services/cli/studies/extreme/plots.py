"""The figures of contours and of return levels."""

from collections.abc import Mapping, Sequence

import numpy as np
from plotly.graph_objects import Figure

from windtwin.studies.extreme.record import Record
from windtwin_services.cli.studies.drawing import (
    BLUE,
    GREY,
    LEGEND_ABOVE,
    VERMILION,
    titled,
)
from windtwin_services.cli.terminal import Document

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
