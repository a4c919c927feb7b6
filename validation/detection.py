"""How soon a change raises an alert, and how often a healthy turbine raises one."""

from copy import deepcopy
from dataclasses import replace
from itertools import chain

import numpy as np
from matplotlib.figure import Figure

from validation.fleet import FIRST_DAY, SimulatedTurbine, farm
from windtwin.assimilation._changes import Baselines
from windtwin.assimilation._frequency_by_condition import terms_of
from windtwin.assimilation._modal_features import modal_features
from windtwin.assimilation._motion import motion_of
from windtwin.assimilation._operation import conditions_of
from windtwin.core.time import DAY, HOUR
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.results import Alert

FALL = 0.02
#: In per cent of a blade's moment, at right angles to the imbalance that was there.
ADDED_IMBALANCE = 1.5


def healthy(seed, days=365, days_after=3):
    """Signals in every window, through tracking and detection. Those do not depend on the filter,
    so the true structure stands in for its estimate. The turbine is then damaged, on copies."""
    turbine, baselines, alerts, hz = SimulatedTurbine(seed, seasons=True), Baselines(), [], []
    open_ = set()
    if seed % 2:
        turbine.start_in_a_storm()
    for day in range(days):
        for time, found, kinds in _watch(turbine, baselines, day):
            alerts += [(kind, (time - FIRST_DAY) / DAY) for kind in kinds - open_]
            open_ = kinds
            if day >= days - 4 and found.mode:
                hz.append(((time - FIRST_DAY) / DAY - days, found.mode.peak.frequency_hz))
    delays = {}
    for kind, harm in HARMS.items():
        harmed, watch = deepcopy(
            (turbine, baselines), {id(o): o for o in (turbine.asset, turbine.turbine)}
        )
        harm(harmed)
        steps = list(
            chain.from_iterable(_watch(harmed, watch, days + n) for n in range(days_after))
        )
        raised = (time for time, _, kinds in steps if kind in kinds)
        delays[kind] = _hours(next(raised, None), days)
        if kind == "stiffness_loss":
            hz += [
                ((t - FIRST_DAY) / DAY - days, f.mode.peak.frequency_hz)
                for t, f, _ in steps
                if f.mode
            ]
    return {"days": days, "alerts": alerts, "hours": delays, "tracked": hz}


def _watch(turbine, baselines, day):
    asset, windows = turbine.asset, [record.window for record in turbine.day(day)]
    conditions, _ = conditions_of(asset, [w.scada for w in windows], [w.sea for w in windows])
    for row, window in enumerate(windows):
        motion = motion_of(asset, window, window.scada.yaw)
        own = conditions[row : row + 1]
        found = modal_features(asset, motion, own, turbine.parameters, True)
        baselines.take(asset, window.start, found, terms_of(own, None))
        yield window.start, found, {change.kind for change in baselines.changes(asset)}


def through_the_stages(seed, kind):
    """Hours from a change to its alert, a day after the first data. None if it takes over a day."""
    turbine = SimulatedTurbine(seed)
    states = AssimilationState(), reliability.ReliabilityState()
    for day in (0, 1):
        for record in turbine.day(day):
            estimates = assimilation.step(farm(), turbine.asset.id, states[0], [record.window])
            said = reliability.step(farm(), states[1], estimates)
            if alerts := [a for a in said if isinstance(a, Alert) and a.kind == kind]:
                return _hours(alerts[0].time, 1)
        HARMS[kind](turbine)
    return None


def _hours(time, day):
    return None if time is None else (time - FIRST_DAY - day * DAY) / HOUR


def _unbalance(turbine):
    more = np.hypot(turbine.truth.rotor_imbalance_kg_m, ADDED_IMBALANCE * turbine.unit)
    turbine.truth = replace(turbine.truth, rotor_imbalance_kg_m=float(more))


HARMS = {
    "stiffness_loss": lambda turbine: turbine.lose_frequency(FALL),
    "rotor_imbalance": _unbalance,
}


def plot(year, path):
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(*np.array(year["tracked"]).T, ".", markersize=2)
    axes.axvline(0, color="black", linewidth=0.8, label=f"the frequency falls by {FALL:.0%}")
    if (hours := year["hours"]["stiffness_loss"]) is not None:
        axes.axvline(hours / 24, color="tab:red", linewidth=0.8, label="the alert fires")
    axes.set(xlabel="days after a healthy year", ylabel="tracked first mode, Hz")
    axes.legend()
    figure.savefig(path, dpi=90)
