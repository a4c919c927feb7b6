"""The figures of the design studies' pages."""

import math

from plotly.graph_objects import Figure
from plotly.subplots import make_subplots

from windtwin_services.cli.studies.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    SHADE,
    VERMILION,
    error_bars,
)
from windtwin_services.cli.terminal import Document

_COLOURS = (BLUE, VERMILION, GREEN, PINK, ORANGE)
_LIMIT = {"color": GREY, "width": 1, "dash": "dash"}
_SERIES = {"wind_m_s": "Wind, m/s", "thrust_kn": "Thrust, kN", "bending_mpa": "Bending, MPa"}
_LEAST_SHOWN = 1e-12


def return_levels(weld: Document, labels: dict[str, str]) -> Figure:
    figure = Figure(layout={"height": 380})
    for (kind, own), colour in zip(weld["by_event"].items(), _COLOURS, strict=False):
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
        for (kind, event), colour in zip(events.items(), _COLOURS, strict=False):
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
    for (name, label), row, colour in zip(labels.items(), (1, 2, 2, 3, 3), _COLOURS, strict=True):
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
