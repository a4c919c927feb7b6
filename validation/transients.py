"""Transient events: the rotor against FAST and ROSCO, the sampling against plain Monte Carlo."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import savgol_filter

from windtwin.climate._storms import StormClimate
from windtwin.io.farm_file.loading import BUILT_IN, load_farm, read_model
from windtwin.reliability._maxima import weight_mpa
from windtwin.reliability._uls import UlsErrors
from windtwin.studies.design._controller import STEP_S
from windtwin.studies.design._event_kinds import VARIABLES, EventLaw, kinds
from windtwin.studies.design._event_peaks import Sampler, passed_once_in
from windtwin.studies.design._rosco_table import read_rotor_table
from windtwin.studies.design._transient import Transient
from windtwin.studies.design.transients import (
    GUST_RUNS,
    LOSS_RUNS,
    annual_probability,
    chance_of_yield,
)
from windtwin.turbine._model import Foundation
from windtwin.turbine._rotor_table import generic_table
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine, Weld

TABLE = "nrel-5mw/Cp_Ct_Cq.NREL5MW.txt"
NREL = read_model(BUILT_IN["nrel-5mw-oc3"])
#: Of the NREL 5 MW turbine, and of the record.
ROTOR_TONNES, SHAFT_TILT_DEG, HUB_M, LOST_S = 110, 5, 90, 60.0
SEEDS, PLAIN = 6, {"gust": 300_000, "grid_loss": 40_000, "gust_and_grid_loss": 20_000}


def against_fast(records, table=None):
    """The record's turbine floats, so only its rotor compares. Ours gets the wind it felt."""
    lines = (records / "simulator-files/DLC2.3_1.out").read_text("latin-1").splitlines()
    fast = dict(zip(lines[6].split(), np.loadtxt(lines[8:]).T, strict=True))
    hub = fast["PtfmSurge"] + HUB_M * np.sin(np.radians(fast["PtfmPitch"])) + fast["TTDspFA"]
    felt = fast["WindVxi"] - savgol_filter(hub, 61, 3, deriv=1, delta=0.05)
    # FAST's thrust holds the rotor's weight and inertia.
    leaning = 9.81 * np.sin(np.radians(SHAFT_TILT_DEG + fast["PtfmPitch"]))
    thrust_kn = fast["RotThrust"] - ROTOR_TONNES * (leaning - fast["NcIMUTAxs"])
    rock = Foundation(lateral_n_m=1e14, rocking_nm_rad=1e16)
    held = NREL.model_copy(update={"youngs_modulus_gpa": 1e6, "foundation": rock})
    times = np.arange(fast["Time"][0], fast["Time"][-1], STEP_S)
    wind, thrust_kn, rpm = (
        np.interp(times, fast["Time"], x) for x in (felt, thrust_kn, fast["RotSpeed"])
    )
    transient = Transient(Turbine(held, [Weld("base", 10, 6, 27, None)]), table)
    ours = transient.respond(wind[None], np.array([LOST_S - times[0]]))
    event, both = times > LOST_S, {}
    for name, (thrust, speed) in {
        "fast": (thrust_kn, rpm),
        "ours": (ours.thrust_n[0] / 1e3, ours.speed_rad_s[0] * 30 / np.pi),
    }.items():
        both[name] = {
            "fall_of_thrust_kn": float(np.ptp(thrust[event])),
            "lowest_thrust_kn": float(thrust.min()),
            "lowest_after_s": float(times[thrust.argmin()] - LOST_S),
            "highest_rpm": float(speed[event].max()),
            "half_speed_after_s": float(times[(speed < speed[event][0] / 2).argmax()] - LOST_S),
        }
    return both


def against_rosco(records):
    """Where a rotor runs and begins to stop: tip-speed ratios of 3 to 9, and 0 to 20 degrees."""
    places = np.meshgrid(np.arange(3, 9.1, 0.5), np.arange(0, 21.0))
    theirs, ours = (
        table.at(*places)
        for table in (read_rotor_table(records / TABLE), generic_table(NREL.rotor))
    )
    misses = np.sqrt(((ours - theirs) ** 2).mean(axis=(1, 2))) / np.ptp(theirs, axis=(1, 2))
    return dict(zip(("thrust_rms_of_range", "torque_rms_of_range"), misses.tolist(), strict=True))


def plain_peaks(sampler, count):
    """Bending stress in events drawn as they come."""
    batches = (sampler.rng.standard_normal((1000, VARIABLES)) for _ in range(count // 1000))
    return np.vstack([sampler.bending_mpa(sampler.with_phases(batch)) for batch in batches])


def against_monte_carlo(asset, kind):
    """At the last weld. Plain runs cannot reach the 50-year gust, so there seeds are compared."""
    turbine, weights = asset.turbine, weight_mpa(asset.turbine, Parameters())
    law = EventLaw(turbine, StormClimate.of_design(asset.climate), kind)
    sampler = Sampler(Transient(turbine), law, np.random.default_rng(0))
    years = [50, 10] if kind.loss else [50, 1, 0.1]
    names = ["annual_pf", *(f"{n}-year bending" for n in years)]

    def figures(yields, peaks, rates):
        return np.append(annual_probability(yields, rates), passed_once_in(years, peaks, rates))

    def for_peaks(peaks):
        return partial(figures, chance_of_yield(peaks, weights[-1], 355, UlsErrors()))

    plain = np.sort(plain_peaks(sampler, PLAIN[kind.name])[:, -1])[::-1]
    rates = law.per_year * np.arange(1, len(plain) + 1) / len(plain)
    truth, found, alone = for_peaks(plain)(plain, rates), [], []
    for _ in range(SEEDS):
        sampled = sampler.sample(355 - weights, LOSS_RUNS if kind.loss else GUST_RUNS)
        peaks = sampled.peaks.bending_mpa[:, -1]
        found.append(sampled.peaks.estimate(peaks, for_peaks(np.sort(peaks)[::-1])))
        alone.append(np.exp(sampled.forecast.levels(np.array([0.02]))[0]) * (355 - weights[-1]))
    value, low, high = np.transpose(found)
    if not kind.loss:
        truth[:2] = value[:2].mean(axis=1)
    return {"process_alone_50_years": [min(alone), max(alone)]} | {
        name: {
            "plain" if kind.loss or row > 1 else "mean_of_seeds": truth[row],
            "sampled": [value[row].min(), value[row].max()],
            "covered": int(((low[row] <= truth[row]) & (truth[row] <= high[row])).sum()),
        }
        for row, name in enumerate(names)
    }


def study(records: Path) -> dict:
    asset = load_farm(records / "oc3/farm.yaml").assets["T01"]
    return {
        "fast_built_in": against_fast(records),
        "fast_with_table": against_fast(records, read_rotor_table(records / TABLE)),
        "rosco": against_rosco(records),
        "monte_carlo": {kind.name: against_monte_carlo(asset, kind) for kind in kinds(10)},
    }
