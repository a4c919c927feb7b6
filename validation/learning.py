"""Fleet learning: a simulated farm whose loads exceed the model's, and measured loads."""

import numpy as np
import polars as pl

from validation.farms import farm_of
from windtwin.assimilation._operation import conditions_of
from windtwin.core.messages import Quiet, Rejected, Scada, SeaState, Signals
from windtwin.core.time import DAY, SECOND, WINDOW
from windtwin.farm._stochastic import log_spread
from windtwin.fatigue import count_cycles
from windtwin.fatigue._gauge_ring import plane_section
from windtwin.reliability._fleet_calibration import PAIR_SUMS, GaugedTurbines, calibrate, pair_sums
from windtwin.studies._simulation import simulate_window
from windtwin.turbine._conditions import REGIMES, regimes_of
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Parameters
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.results import Assessment

START, RATE_HZ = 20_500 * DAY, 5
#: How many consecutive rows of the measured record teach.
RUNS = (12, 24, 36, 48, 72)
FARM = """
name: learning
simulated: true
site: {iec_class: IIB, water_depth_m: 20}
defaults:
  model: nrel-5mw-oc3
  commissioned: 2024-01-01
  welds: {mudline: {elevation_m: -20}, tower_base: {elevation_m: 10}}
turbines:
  - id: gauged
    sensors:
      A: &gauge {kind: strain, weld: tower_base, heading_deg: 0, wall: outer, unit: microstrain}
      B: {<<: *gauge, heading_deg: 120}
      C: {<<: *gauge, heading_deg: 240}
  - id: bare
"""
_MEASURED = """
name: measured
site: {iec_class: IIA}
turbines:
  - id: T
    commissioned: 2009-01-01
    model: {rated_power_kw: 1500, rotor_diameter_m: 77, hub_height_m: 80}
"""


def through_the_stages(farm, observations):
    """Each turbine's last assessment. `observations` are by turbine."""
    state, latest = reliability.ReliabilityState(), {}
    for id_, batch in observations.items():
        windows = damage.step(farm, id_, DamageState(), [*batch, Quiet(turbine=id_)])
        windows = [window for window in windows if not isinstance(window, Rejected)]
        estimates = assimilation.step(farm, id_, AssimilationState(), windows)
        results = reliability.step(farm, state, estimates)
        latest |= {each.turbine: each for each in results if isinstance(each, Assessment)}
    return latest


def simulate(asset, seed, windows, excess):
    """What a turbine logs, and its true stress, (welds, north and east, samples)."""
    rng, rotor, hours = np.random.default_rng(seed), asset.turbine.rotor, np.arange(windows) / 6
    wind = 11 - 6 * np.cos(np.linspace(0, 2 * np.pi, windows)) + rng.normal(0, 0.4, windows)
    std = 0.11 * (0.75 * wind + 3.8) * np.exp(rng.normal(0, 0.15, windows))
    power, rpm = rotor.power_kw(wind, std), rotor.speed_rpm(wind, std)
    outputs = [Output("moment", weld.elevation_m) for weld in asset.turbine.welds]
    per_nm = np.array([weld.mpa_per_nm for weld in asset.turbine.welds])[:, None]
    logged, stress = [], []
    for row, facing in enumerate(230 + 20 * np.sin(hours / 5)):
        key = {"turbine": asset.id, "time": START + row * WINDOW}
        sea = SeaState(**key, hs=0.6 + 0.007 * wind[row] ** 2, tp=6.5, wave_direction=250)
        scada = Scada(
            **key,
            wind_speed=wind[row],
            wind_speed_std=std[row],
            yaw=facing,
            power=power[row],
            rotor_speed=rpm[row],
        )
        conditions, _ = conditions_of(asset, [scada], [sea])
        along, across = simulate_window(
            asset.turbine, Parameters(), conditions, outputs, RATE_HZ, rng
        )
        turned = excess * per_nm * (along + 1j * across) * np.exp(1j * np.radians(facing))
        stress.append(np.stack([turned.real, turned.imag], axis=1))
        logged += [sea, scada]
        for ring in asset.rings:
            strain = ring.design[:, 1:] @ stress[-1][1] / ring.mpa_per_microstrain
            strain += rng.normal(0, 0.2, strain.shape)
            times = key["time"] + np.arange(strain.shape[1]) * (SECOND // RATE_HZ)
            channels = dict(zip(ring.gauges, strain, strict=True))
            logged.append(Signals(**key, sample_times=times, channels=channels))
    return logged, np.concatenate(stress, axis=2)


def stress_ratio(weld, headings_deg, true_stress, assessed):
    """The factor on the true stress that would do the twin's damage, each at its worst heading."""
    counts = [count_cycles(row) for row in plane_section(headings_deg)[:, 1:] @ true_stress]
    worst = max(counts, key=lambda count: count.damage(weld.curve))
    factors = np.geomspace(0.5, 2, 200)
    damage = [
        weld.curve.damage(f * worst.closed) + weld.curve.damage(f * worst.halves) / 2
        for f in factors
    ]
    booked = max(heading.measured + heading.modelled for heading in assessed.headings)
    return float(np.interp(np.log(booked), np.log(damage), factors))


def in_a_simulated_farm(seed, windows=288, excess=1.2):
    """By weld, the turbine without gauges: its stress over the truth, with and without learning."""
    farm = farm_of(FARM)
    runs = {
        id_: simulate(a, [seed, n], windows, excess)
        for n, (id_, a) in enumerate(farm.assets.items())
    }
    taught = through_the_stages(farm, {id_: run[0] for id_, run in runs.items()})["bare"]
    alone = through_the_stages(farm, {"bare": runs["bare"][0]})["bare"]
    return {
        weld.name: {
            "learned": stress_ratio(weld, farm.headings_deg, truth, taught.welds[weld.name]),
            "alone": stress_ratio(weld, farm.headings_deg, truth, alone.welds[weld.name]),
            "correction": taught.welds[weld.name].model_correction.model_dump(),
        }
        for weld, truth in zip(farm.assets["bare"].turbine.welds, runs["bare"][1], strict=True)
    }


def _deviations(records):
    """Of the tower base's bending, measured and by a generic model, and each window's regime."""
    means, spreads = (
        pl.read_csv(records / f"load-statistics/data_loads_{name}.csv") for name in ("means", "std")
    )
    asset = farm_of(_MEASURED).assets["T"]
    rows = [
        Scada(turbine="T", time=0, wind_speed=wind, wind_speed_std=std, power=power)
        for wind, std, power in zip(
            means["uWind_80m"], spreads["uWind_80m"], means["ActivePower"], strict=True
        )
    ]
    conditions, _ = conditions_of(asset, rows, [None] * len(rows))
    response = asset.turbine.response(Parameters(), (Output("moment", 0.0),))
    spectra = response.spectra(conditions)
    modelled = np.sqrt((spectra.fore_aft[0] + spectra.side_side[0]) @ response.weights) / 1e3
    measured = np.hypot(spreads["TB_ForeAft"], spreads["TB_SideSide"]).to_numpy()
    return measured, modelled, regimes_of(conditions, asset.turbine.rotor.rated_wind)


def on_measured_loads(records, folds=5):
    """Each block of rows is corrected by the others. The record has deviations, and no cycles."""
    measured, modelled, regimes = _deviations(records)
    corrected = modelled.copy()
    for held in np.array_split(np.arange(len(measured)), folds):
        sums, fit = np.zeros((REGIMES, PAIR_SUMS)), np.setdiff1d(np.arange(len(measured)), held)
        np.add.at(sums, regimes[fit], pair_sums(measured[fit] ** 4, modelled[fit] ** 4))
        found = calibrate(
            GaugedTurbines({"T": (sums, False)}), "T", log_spread(0.25), log_spread(0.05)
        )
        corrected[held] *= np.exp(found.log_factor)[regimes[held]]
    return {
        name: {
            "rms_error_knm": float(np.sqrt(np.mean((values - measured) ** 2))),
            "rms_log_error": float(np.sqrt(np.mean(np.log(values / measured) ** 2))),
            "equivalent": float(((values**4).sum() / (measured**4).sum()) ** 0.25),
        }
        for name, values in (("model", modelled), ("corrected", corrected))
    }


def coverage_on_measured_loads(records, rows, own=True, starts=slice(None), least=1):
    """Each run of so many rows teaches, and the other rows give the truth for its 95 % intervals.

    A regime is judged where the other rows have at least `least` of it. A borrower has the same
    truth as the turbine itself, since the record is of one turbine.
    """
    measured, modelled, regimes = _deviations(records)
    counts = np.eye(REGIMES)[regimes]
    sums = counts[:, :, None] * pair_sums(measured**4, modelled**4)[:, None]
    judged = []
    for start in range(len(sums) - rows + 1)[starts]:
        run = slice(start, start + rows)
        taught, others = sums[run].sum(axis=0), np.delete(sums, run, axis=0).sum(axis=0)
        gauged = GaugedTurbines({"T": (taught, False)})
        found = calibrate(gauged, "T" if own else None, log_spread(0.25), log_spread(0.05))
        for regime in np.flatnonzero(np.delete(counts, run, axis=0).sum(axis=0) >= least):
            miss = np.log(others[regime, 0] / others[regime, 1]) / 4 - found.log_factor[regime]
            judged.append((miss, found.spread[regime], counts[run, regime].any()))
    misses, spreads, seen = map(np.array, zip(*judged, strict=True))
    return {
        name: {
            "covered": float(np.mean(np.abs(misses[chosen]) <= 1.96 * spreads[chosen])),
            "spread": float(spreads[chosen].mean()),
            "rms_miss": float(np.sqrt(np.mean(misses[chosen] ** 2))),
        }
        for name, chosen in (("seen", seen), ("all", slice(None)))
    }


def study(records):
    return {
        "simulated": [in_a_simulated_farm(seed) for seed in range(5)],
        "measured": on_measured_loads(records),
        "coverage": {
            name: {str(rows): coverage_on_measured_loads(records, rows, own) for rows in RUNS}
            for name, own in (("own", True), ("borrower", False))
        },
    }
