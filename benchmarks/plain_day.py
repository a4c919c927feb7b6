"""A gauged turbine's day as one would write it with rainflow, filterpy and OpenTURNS.

It borrows the twin's physical model, its S-N curves and its catalogue of winds, and knows that the
data is whole and sound. It has one ring of gauges, at the first of two welds.
"""

import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import openturns as ot
import rainflow
from filterpy.kalman import EnsembleKalmanFilter
from scipy import signal
from scipy.spatial import KDTree

from benchmarks.analog import MEMBERS, plain_forecast
from benchmarks.gateway import RATE_HZ
from windtwin.assimilation._catalogue import _synthetic
from windtwin.assimilation._operation import conditions_of, with_inflow
from windtwin.core.time import SECOND, WINDOW_S, YEAR_S
from windtwin.farm._stochastic import log_spread
from windtwin.fatigue._stress_scales import NOMINAL, STRESS_SCALES
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Parameters

#: The rate at which the twin too counts the weld without gauges.
SLOW_HZ = 10
WINDOWS_AN_HOUR = 6
#: Of log soil, log thickness and the model's error in frequency: the twin's own priors.
SPREADS, MEMORY_YEARS = np.array([0.3, 0.03, 0.006]), np.array([1, 20, 20])
#: Of the logarithms of the frequency, the wind and its deviation.
SCATTER = np.array([0.006, 0.03, 0.12])


@dataclass
class Answers:
    #: The day's, (welds, headings).
    damage: np.ndarray
    #: The mean and the bounds of 95 %.
    soil: np.ndarray
    #: At the day's end, (welds; so far, and in the coming year).
    pf: np.ndarray
    #: Processor time, by part of the job.
    seconds: Counter


@contextmanager
def timed(seconds, part):
    start = time.process_time()
    yield
    seconds[part] += time.process_time() - start


def plain_day(asset, headings_deg, scada, channels):
    """`scada` has a row a window, and `channels` each sensor's samples of the whole day."""
    seconds, (gauged, other) = Counter(), asset.turbine.welds
    angles = np.radians(headings_deg)
    round_the_wall = np.column_stack([np.cos(angles), np.sin(angles)])
    with timed(seconds, "rainflow"):
        (ring,) = asset.rings
        strain = np.array([channels[name] for name in ring.gauges])
        terms = np.linalg.pinv(ring.design) @ strain * ring.mpa_per_microstrain
        stresses = (terms[0] + heading @ terms[1:] for heading in round_the_wall)
        measured = [counted(stress, gauged.curve, len(scada)) for stress in stresses]
    with timed(seconds, "spectra"):
        peaks_hz = first_mode_hz(asset, channels["TOP_side_side"].reshape(len(scada), -1))
    with timed(seconds, "the filter"):
        ensembles = list(filtered(asset, scada, peaks_hz))
    with timed(seconds, "the weld without gauges"):
        moments = signal.resample_poly(terms[1:], SLOW_HZ, RATE_HZ, axis=1, padtype="line")
        windows = np.split(moments / gauged.mpa_per_nm, len(scada), axis=1)
        rng = np.random.default_rng(0)
        bending = np.hstack(
            [carried(asset, *each, rng) for each in zip(scada, windows, ensembles, strict=True)]
        )
        # Without an axial term, opposite sides of the wall see the same ranges.
        stresses = round_the_wall[: len(angles) // 2] @ bending * other.mpa_per_nm
        sensed = 2 * [counted(stress, other.curve, len(scada)) for stress in stresses]
    so_far = np.cumsum([measured, sensed], axis=2)
    with timed(seconds, "OpenTURNS and a year's damage"):
        for last in range(WINDOWS_AN_HOUR - 1, len(scada), WINDOWS_AN_HOUR):
            pf = assessed(asset, scada[0].time, so_far[:, :, last], ensembles[last])
    soil = ensembles[-1][:, 0]
    bounds = np.exp(soil.mean() + np.array([0, -1.96, 1.96]) * soil.std())
    return Answers(so_far[:, :, -1, NOMINAL], bounds, pf, seconds)


def counted(stress, curve, windows):
    """Damage by the window in which a cycle ends, (windows, stress scales)."""
    ranges, _, counts, _, ends = np.array(list(rainflow.extract_cycles(stress.tolist()))).T
    window = (ends * windows // len(stress)).astype(int)
    damage = (counts / curve.cycles_to_failure(scale * ranges) for scale in STRESS_SCALES)
    return np.column_stack([np.bincount(window, each, windows) for each in damage])


def first_mode_hz(asset, accelerations):
    """The centre of each window's tallest peak near the model's side-side frequency."""
    hz, spectra = signal.welch(accelerations, RATE_HZ, nperseg=200 * RATE_HZ)
    near = np.abs(hz / asset.turbine.frequencies_hz(Parameters())[1] - 1) < 0.3
    bins = (spectra * near).argmax(axis=1)[:, None] + np.arange(-2, 3)
    return np.average(hz[bins], axis=1, weights=np.take_along_axis(spectra, bins, axis=1))


def filtered(asset, scada, peaks_hz):
    """Each window's ensemble, of the three slow states and then the catalogue's three."""
    np.random.seed(0)  # noqa: NPY002 (filterpy draws from the global generator)
    catalogue, rng = _synthetic(), np.random.default_rng(0)
    scale = catalogue._analogs.std(axis=0)
    pairs = catalogue._analogs / scale, catalogue._successors / scale
    tree = KDTree(pairs[0])

    def forecast(member, _):
        inflow = plain_forecast(member[None, 3:] / scale, *pairs, rng.normal(size=(1, 3)), tree)
        return np.concatenate([member[:3], inflow[0] * scale])

    def seen(member):
        return at_centre + slopes @ (member[:2] - centre) + member[2], member[3], member[4]

    winds = np.log([(row.wind_speed, row.wind_speed_std) for row in scada])
    start, spread = np.r_[0, 0, 0, winds[0], 0.14], np.r_[SPREADS, SCATTER[1:], 0.1]
    peer = EnsembleKalmanFilter(start, np.diag(spread**2), 3, WINDOW_S, MEMBERS, seen, forecast)
    peer.Q = np.diag(np.r_[2 * SPREADS**2 * WINDOW_S / YEAR_S / MEMORY_YEARS, 0, 0, 0])
    peer.R = np.diag(SCATTER**2)
    for hz, wind in zip(peaks_hz, winds, strict=True):
        peer.predict()
        # As in the twin, the beam is solved three times, and not for each member.
        centre = peer.x[:2]
        probes = np.exp(centre + 0.05 * np.eye(3, 2, -1))
        at_centre, *moved = np.log(
            [asset.turbine.frequencies_hz(Parameters(*p))[1] for p in probes]
        )
        slopes = (moved - at_centre) / 0.05
        peer.update(np.r_[np.log(hz), wind])
        yield peer.sigmas.copy()


def structure_of(ensemble):
    return Parameters(*np.exp(ensemble[:, :2].mean(axis=0)))


def carried(asset, row, moments, ensemble, rng):
    """A window's moments at the weld without gauges, from those at the ring. In each plane they
    are a regression by the model's spectra, and a random series for what that leaves."""
    inflow = ensemble[:, 3:].mean(axis=0) - [np.log(row.wind_speed), np.log(row.wind_speed_std), 0]
    conditions = with_inflow(conditions_of(asset, [row], [None])[0], inflow[None])
    outputs = tuple(Output("moment", weld.elevation_m) for weld in asset.turbine.welds)
    response = asset.turbine.response(structure_of(ensemble), outputs)
    loads, hz = (
        list(response.excitations(conditions)),
        np.fft.rfftfreq(moments.shape[1], 1 / SLOW_HZ),
    )
    cos, sin = np.cos(np.radians(row.yaw)), np.sin(np.radians(row.yaw))
    turn, planes = np.array([[cos, sin], [-sin, cos]]), []
    for plane, transform in zip(
        ("fore_aft", "side_side"), np.fft.rfft(turn @ moments, norm="forward"), strict=True
    ):
        acting = [load for load in loads if getattr(load, plane) is not None]
        ring, weld = np.hstack([getattr(load, plane) * np.sqrt(load.spectrum) for load in acting])
        gain = (weld * ring.conj()).sum(axis=0) / (np.abs(ring) ** 2).sum(axis=0)
        left = (np.abs(weld - gain * ring) ** 2).sum(axis=0)
        gain, left = (np.interp(hz, response.frequency_hz, each, right=0) for each in (gain, left))
        drawn = np.sqrt(left / (2 * WINDOW_S)) * np.exp(2j * np.pi * rng.random(len(hz)))
        planes.append(np.fft.irfft(gain * transform + drawn * (hz > 0), norm="forward"))
    return turn.T @ planes


def assessed(asset, start, days_damage, ensemble):
    """The years before the day, and the one to come, are the model's in the design climate."""
    conditions, shares = asset.climate.cases(asset.turbine)
    rates = asset.turbine.damage_per_second(conditions, structure_of(ensemble), np.zeros(1))
    per_year = YEAR_S * np.tensordot(shares, rates[:, :, 0], 1)
    age, found = (start - asset.commissioned) / SECOND / YEAR_S, []
    for today, yearly, laws in zip(days_damage, per_year, asset.stochastic, strict=True):
        covs = (
            laws.stress_concentration_cov,
            laws.measured_cov,
            laws.model_cov(False),
            laws.assumed_cov,
        )
        weld, gauges, model, climate = map(log_spread, covs)
        seen = today[today[:, NOMINAL].argmax()], [weld, gauges, 0, 0], 0.0
        errors = [weld, 0, model, climate]
        now, later = (
            failure_probability([seen, (years * yearly, errors, 0.0)], laws)
            for years in (age, age + 1)
        )
        found.append((now, (later - now) / (1 - now)))
    return np.array(found)


def openturns(seed, function, laws):
    """FORM, and then importance sampling to 1 %."""
    ot.RandomGenerator.SetSeed(seed)
    output = ot.CompositeRandomVector(function, ot.RandomVector(laws))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(laws.getMean())
    form = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
    form.run()
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setBlockSize(1000)
    sampling.setMaximumOuterSampling(1000)
    sampling.setMaximumCoefficientOfVariation(0.01)
    sampling.run()
    result = sampling.getResult()
    return result.getProbabilityEstimate(), result.getCoefficientOfVariation()


def failure_probability(terms, laws):
    """FORM with importance sampling. Each term is its damage at the stress scales, the weights of
    unit normal errors in its log stress, and a bias of that."""
    names, parts = [f"u{index}" for index in range(len(terms[0][1]))], []
    for damage, errors, bias in terms:
        summed = " + ".join(
            f"{weight} * {name}" for weight, name in zip(errors, names, strict=True)
        )
        log_stress = f"({summed} + ({bias - np.dot(errors, errors) / 2}))"
        a, b, c = np.polyfit(np.log(STRESS_SCALES), np.log(damage), 2)
        parts.append(f"exp((({a}) * {log_stress} + {b}) * {log_stress} + ({c}))")
    critical, curve = log_spread(laws.critical_damage_cov), laws.curve_spread
    strength = f"{critical} * (miner - {critical / 2}) + {curve} * (sn + {laws.curve_margin})"
    margin = ot.SymbolicFunction(
        ["miner", "sn", *names], [f"{strength} - log({' + '.join(parts)})"]
    )
    inputs = ot.Normal(2 + len(names))
    # With one seed, most of the sampling error drops out of the difference between two years.
    return openturns(0, margin, inputs)[0]
