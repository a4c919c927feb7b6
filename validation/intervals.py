"""How often the filter's 95 % intervals hold the truth."""

from dataclasses import asdict

import numpy as np
from matplotlib.figure import Figure

from validation.fleet import SimulatedTurbine, farm
from windtwin.twin.assimilation import stage
from windtwin.twin.assimilation.state import AssimilationState

INFLOW = ("wind_speed_error", "turbulence_error", "shear")


def follow(seed, days=10, signal_windows=12):
    """By name, the truth and its last interval. Each day ends with some windows of signals."""
    turbine, state = SimulatedTurbine(seed), AssimilationState()
    for day in range(days):
        records = list(turbine.day(day, slice(144 - signal_windows, None)))
        last = stage.step(farm(), turbine.asset.id, state, [r.window for r in records])[-1]
    found = {n: (true, last.posterior.parameters[n]) for n, true in asdict(turbine.truth).items()}
    if last.inflow.window == records[-1].window.start:  # Not in a calm.
        pairs = zip(INFLOW, records[-1].inflow, strict=True)
        found |= {name: (true, last.inflow.parameters[name]) for name, true in pairs}
    return {
        name: {"truth": true, **interval.model_dump()} for name, (true, interval) in found.items()
    }


def summarise(turbines):
    figures = {}
    for name in turbines[0] | dict.fromkeys(INFLOW):
        rows = [turbine[name] for turbine in turbines if name in turbine]
        figures[name] = {
            "turbines": len(rows),
            "covered": float(np.mean([row["low"] <= row["truth"] <= row["high"] for row in rows])),
            "estimated": float(np.mean([row["estimated"] for row in rows])),
            "median_width": float(np.median([row["high"] - row["low"] for row in rows])),
        }
    return figures


def plot(turbines, path):
    names = ("soil_stiffness", "damping", "rotor_imbalance_kg_m", "yaw_misalignment_deg")
    figure = Figure(figsize=(13, 3.5), layout="constrained")
    axes = figure.subplots(1, 4)
    for name, panel in zip(names, axes, strict=True):
        truth, low, high = (
            np.array([t[name][k] for t in turbines]) for k in ("truth", "low", "high")
        )
        held = (low <= truth) & (truth <= high)
        panel.vlines(truth, low, high, np.where(held, "tab:blue", "tab:red"), linewidth=0.8)
        panel.axline((truth[0], truth[0]), slope=1, color="black", linewidth=0.6)
        panel.set(title=f"{name}: {held.mean():.0%} held", xlabel="truth")
    axes[0].set_ylabel("95 % interval")
    figure.savefig(path, dpi=80)
