"""The figures of the studies' pages."""

from plotly.graph_objects import Figure

from windtwin_services.cli.terminal import Document

# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = {"fore_aft": "#0072b2", "side_side": "#d55e00"}
_GREY = "#5b6773"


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


def _figure(x_title: str, y_title: str, height: int) -> Figure:
    return Figure(layout={"xaxis_title": x_title, "yaxis_title": y_title, "height": height})


def mode_shapes(document: Document) -> Figure:
    figure = _figure("Displacement, relative to the largest", "Elevation, m", 440)
    for mode in document["modes"]:
        figure.add_scatter(x=mode["shape"], y=document["elevations_m"], **_mode_line(mode))
    if document["water_depth_m"]:
        figure.add_hline(0, line={"color": _GREY, "width": 1}, annotation_text="Sea level")
    return figure


def campbell(document: Document) -> Figure:
    figure = _figure("Rotor speed, rpm", "Frequency, Hz", 520)
    slowest, fastest = document["rotor_speed_rpm"].values()
    speeds = [0, 1.15 * fastest]
    figure.add_vrect(slowest, fastest, fillcolor=_GREY, opacity=0.1, line_width=0)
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
            line={"color": _GREY, "width": 1},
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
    figure = _figure("Soil factor", "Frequency, Hz", 360)
    factors = [entry["factor"] for entry in document["soil"]]
    for plane in _COLOURS:
        frequencies = [entry["frequency_hz"][plane] for entry in document["soil"]]
        figure.add_scatter(x=factors, y=frequencies, **_mode_line({"plane": plane, "number": 1}))
    known = [hz for entry in document["soil"] for hz in entry["frequency_hz"].values() if hz]
    low, high = 0.95 * min(known), 1.05 * max(known)
    for name, band in {m["harmonic"]: m["band_hz"] for m in document["margins"]}.items():
        if band["low"] < high and band["high"] > low:
            edges = max(band["low"], low), min(band["high"], high)
            figure.add_hrect(
                *edges, fillcolor=_GREY, opacity=0.1, line_width=0, annotation_text=name
            )
    return figure.update_xaxes(type="log", tickvals=factors).update_yaxes(range=[low, high])


def indices(by_input: Document) -> Figure:
    figure = _figure("Total Sobol index, with its 95 % interval", "", 300)
    names = sorted(by_input, key=lambda name: by_input[name]["total"])
    entries = [by_input[name] for name in names]
    errors = {
        "array": [entry["high"] - entry["total"] for entry in entries],
        "arrayminus": [entry["total"] - entry["low"] for entry in entries],
    }
    totals = [entry["total"] for entry in entries]
    figure.add_bar(x=totals, y=names, orientation="h", error_x=errors, marker_color="#56b4e9")
    return figure.update_xaxes(range=[0, 1]).update_yaxes(ticklabelstandoff=8)
