"""The figures of `study model` and `study sensitivity`."""

from plotly.graph_objects import Figure

from windtwin_services.cli.studies.drawing import (
    BLUE,
    GREY,
    SHADE,
    SKY,
    VERMILION,
    error_bars,
    titled,
)
from windtwin_services.cli.terminal import Document

_COLOURS = {"fore_aft": BLUE, "side_side": VERMILION}


def _mode_line(mode: Document) -> Document:
    first = mode["number"] == 1
    return {
        "name": f"{'First' if first else 'Second'} {mode['plane'].replace('_', '-')}",
        "mode": "lines",
        "line": {
            "color": _COLOURS[mode["plane"]],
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
    for plane in _COLOURS:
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
