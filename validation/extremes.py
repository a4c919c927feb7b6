"""Extreme loads against brute force, and contours against virocon."""

import math
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import HalfspaceIntersection
from scipy.special import ndtr, ndtri

from windtwin.climate._design import IEC_CLASSES, DesignClimate
from windtwin.climate._storms import WINDOWS_A_YEAR, StormClimate
from windtwin.io.farm_file.loading import BUILT_IN, read_model
from windtwin.reliability._maxima import Bending, weight_mpa
from windtwin.reliability._storm_windows import storm_windows
from windtwin.reliability._uls import UlsErrors, stress_levels, uls_risk
from windtwin.studies.climate.tails import direct_sampling, iform
from windtwin.studies.extreme._sequential import LINEAR_DOUBT, UNKNOWN_DOUBT, Estimate, Year, joined
from windtwin.studies.extreme.extremes import Simulator, sample
from windtwin.studies.extreme.record import read_record
from windtwin.turbine._generic import Datasheet, generic_model
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine, Weld

AS_DRAWN = Parameters()
HEADINGS = np.column_stack([part(np.radians(np.arange(0, 360, 10))) for part in (np.cos, np.sin)])


def case(model, elevation_m, iec_class):
    turbine = Turbine(model, [Weld("weld", elevation_m, *model.section_at(elevation_m), None)])
    return turbine, StormClimate.of_design(
        DesignClimate(IEC_CLASSES[iec_class], model.water_depth_m)
    )


def cases():
    def generic(kw, diameter, hub, depth):
        sheet = Datasheet(rated_power_kw=kw, rotor_diameter_m=diameter, hub_height_m=hub)
        return generic_model(sheet, depth)

    oc3 = read_model(BUILT_IN["nrel-5mw-oc3"])
    return {
        "5 MW, tower base": case(oc3, 10.0, "IB"),
        "5 MW, mudline": case(oc3, -20.0, "IB"),
        "2 MW on land": case(generic(2050, 82, 80, 0.0), 0.0, "IIA"),
        "15 MW in 45 m, mudline": case(generic(15000, 240, 150, 45.0), -45.0, "IIC"),
    }


def brute_force(turbine, storms, samples=1000):
    """The 50-year stress from time series, and from Rice's rate in each of 16,384 windows.

    Plain series would pass it once in 100,000 windows. Au and Beck's (2001) pass a level at a given
    instant and heading, and count less the more often they pass it. No law of maxima is assumed.
    """
    states = [storm_windows(storms, turbine.rotor, state, 8192) for state in (True, False)]
    windows = joined([state.conditions for state in states])
    per_year = np.concatenate([state.per_year for state in states])
    bending, weight = Bending(turbine, AS_DRAWN, windows), weight_mpa(turbine, AS_DRAWN)[0]

    def excess(level):
        passing = -np.expm1(-bending.crossings(np.full((1, len(windows)), level))[0])
        return math.log(50 * passing @ per_year)

    rice = brentq(excess, 20, 600, xtol=0.02)
    rng, simulator, level = np.random.default_rng(0), Simulator(turbine, AS_DRAWN, 0), 0.96 * rice
    chances = (per_year[:, None] * ndtr((bending._mean - level) / bending._std)[0]).ravel()
    drawn = rng.choice(len(chances), samples, p=chances / chances.sum())
    maxima, counts = np.transpose(
        [passing_series(simulator, windows[[i // 36]], i % 36, level, rng) for i in drawn]
    )
    stands_for = counts * per_year[drawn // 36] * chances.sum() / chances[drawn] / samples

    def counted(kept):
        order = kept[np.argsort(-maxima[kept])]
        return weight + np.interp(1 / 50, np.cumsum(stands_for[order]), maxima[order])

    found = counted(np.arange(samples))
    again = [counted(rng.integers(samples, size=samples)) for _ in range(100)]
    return {"series_mpa": found, "relative_error": np.std(again) / found, "rice_mpa": rice + weight}


def passing_series(simulator, window, heading, level, rng):
    """Its maximum, and the chance that it stands for."""
    along, across, cross = (part * simulator._mpa_per_nm**2 for part in simulator._spectra(window))
    mean = np.array([simulator._response.means(window)[0, 0] * simulator._mpa_per_nm, 0.0])
    first, second = rng.normal(size=(2, len(along))) + 1j * rng.normal(size=(2, len(along)))
    own = np.sqrt(np.maximum(across - np.abs(cross) ** 2 / along, 0))
    lines = np.array([first * np.sqrt(along), first * cross / np.sqrt(along) + second * own])
    cos, sin = axis = HEADINGS[heading]
    shared = np.array([along * cos + np.conj(cross) * sin, cross * cos + across * sin])
    free, covariance = (
        np.fft.irfft(np.pad(part, ((0, 0), (1, 0))) / 2, 12_000, norm="forward")
        for part in (lines, shared)
    )
    std = math.sqrt(axis @ covariance[:, 0])
    chance = ndtr((axis @ mean - level) / std)
    beyond = -std * ndtri(chance * rng.random())
    series = mean[:, None] + free + covariance * (beyond - axis @ free[:, 0]) / std**2
    series = np.roll(series, rng.integers(6000), axis=1)[:, :6000]
    return np.hypot(*series).max(), 6000 * chance / (HEADINGS @ series > level).sum()


def sequential(turbine, storms, simulate, doubt, truth, seeds=10):
    year, errors, held, widths = Year(turbine, storms, 50), [], [], []
    for seed in range(200, 200 + seeds):
        estimate = Estimate(year, sample(year, simulate, 60, doubt, seed, lambda *_: None), doubt)
        level, low, high = estimate.levels(np.array([50]), 100, np.random.default_rng(seed))[:, 0]
        errors.append(level / truth - 1)
        held.append(bool(low <= truth <= high))
        widths.append((high - low) / truth)
    return {
        "seeds": seeds,
        "mean_error": np.mean(errors),
        "worst_error": max(errors, key=abs),
        "within_3_percent": int((np.abs(errors) <= 0.03).sum()),
        "interval_held": sum(held),
        "interval_width": np.median(widths),
    }


def rough_load(conditions, seeds, rng, power=1.5):
    """A simulator in closed form that is not Gaussian: the greatest of 60 Weibull peaks."""
    wind, std = conditions.wind_speed, conditions.wind_speed_std
    running = 60 * np.exp(-(np.log(wind / 12) ** 2) / 0.5) + 20
    mean = np.where(conditions.producing, running, 10 + 0.03 * wind**2)
    swing = np.where(conditions.producing, 4 * std, 0.04 * wind * std)
    return mean + swing * (-np.log1p(-(rng.random(seeds) ** (1 / 60)))) ** (1 / power)


def plain_fifty_year_load(turbine, storms, load, years):
    """Every window of every year, drawn from the climate with no weights."""
    rng, highest, count = np.random.default_rng(0), [], round(WINDOWS_A_YEAR)
    for _ in range(years):
        wind = storms.wind_of(rng.exponential(size=count))
        producing = (wind >= turbine.rotor.cut_in) & (wind <= turbine.rotor.cut_out)
        producing &= rng.random(count) < storms.availability
        std = storms.turbulence(wind, rng.normal(size=count))
        windows = SimpleNamespace(wind_speed=wind, wind_speed_std=std, producing=producing)
        highest.append(np.partition(load(windows, count, rng), -5)[-5:])
    return np.sort(np.ravel(highest))[-years // 50]


def plain_yielding(turbine, storms, windows=5000):
    """Windows drawn plainly and simulated, against a steel so weak that some of them yield."""
    rng, simulator = np.random.default_rng(0), Simulator(turbine, AS_DRAWN, 0)
    wind = storms.wind_of(rng.exponential(size=windows))
    producing = (wind >= turbine.rotor.cut_in) & (wind <= turbine.rotor.cut_out)
    producing &= rng.random(windows) < storms.availability
    drawn = storms.conditions(turbine.rotor, wind, rng.normal(size=(windows, 4)), producing)
    maxima = np.array([simulator.maxima(drawn[[row]], 4, rng) for row in range(windows)])
    chances = np.array([1e-2, 1e-3])
    ours = stress_levels(turbine, AS_DRAWN, storms, 1 / (chances * WINDOWS_A_YEAR))[0]
    ratios = ours / np.quantile(maxima, 1 - chances)
    return dict(zip(("one_window_in_100", "one_in_1000"), ratios.tolist(), strict=True))


def in_virocon(joint):
    from virocon import (
        DependenceFunction,
        ExponentiatedWeibullDistribution,
        GlobalHierarchicalModel,
        LogNormalDistribution,
    )

    (a, b, c), (d, e, f) = joint.second.median, joint.second.deviation
    first = ExponentiatedWeibullDistribution(
        alpha=joint.first.scale, beta=joint.first.shape, delta=joint.first.exponent
    )
    parameters = {
        "mu": DependenceFunction(lambda x, a=a: np.log(a + b * x**c)),
        "sigma": DependenceFunction(
            lambda x, d=d: d + e / (1 + f * np.maximum(x, joint.second.least))
        ),
    }
    second = {"distribution": LogNormalDistribution(), "conditional_on": 0}
    return GlobalHierarchicalModel([{"distribution": first}, second | {"parameters": parameters}])


def reach_ratios(ours, theirs, centre):
    """How far two contours reach from a centre in 36 directions, one over the other."""
    angles = np.radians(np.arange(0, 360, 10))
    directions = np.array([np.cos(angles), np.sin(angles)])
    return ((ours - centre) @ directions).max(0) / ((theirs - centre) @ directions).max(0)


def virocon_sampling(model, chance, count):
    """What its half-planes enclose. Its own corners make loops where one cuts nothing off."""
    from virocon import DirectSamplingContour

    drawn = model.draw_sample(count, random_state=np.random.default_rng(0))
    corners = DirectSamplingContour(model, chance, deg_step=3, sample=drawn).coordinates[:-1]
    angles = np.radians(93 - 3 * np.arange(len(corners)))
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    planes = np.column_stack([normals, -(normals * corners).sum(axis=1)])
    return HalfspaceIntersection(planes, np.median(drawn, axis=0)).intersections


def contours(records):
    from virocon import GlobalHierarchicalModel, IFORMContour, get_OMAE2020_Hs_Tz

    record = read_record(records / "waves/A.txt", {}, None)
    joint = record.joint("hs", "tz")
    model, centre, figures = in_virocon(joint), joint.values_of(np.zeros((1, 2))), {}
    for years in (1, 20):
        chance = 1 / (years * 8766)
        pairs = {
            "iform": (iform(joint, chance), IFORMContour(model, chance, 360).coordinates),
            "direct": (direct_sampling(joint, chance), virocon_sampling(model, chance, 10_000_000)),
        }
        for name, (ours, theirs) in pairs.items():
            ratios = reach_ratios(ours, theirs, centre)
            figures[f"{name}, {years} years"] = float(np.abs(ratios - 1).max())
    description, fitting, _ = get_OMAE2020_Hs_Tz()
    own = GlobalHierarchicalModel(description)
    own.fit(np.column_stack([record.values["hs"], record.values["tz"]]), fitting)
    figures["highest hs and tz at 20 years"] = {
        "ours": iform(joint, chance).max(axis=0).tolist(),
        "virocon's own fit": IFORMContour(own, chance).coordinates.max(axis=0).tolist(),
    }
    return figures


def own_model(turbine, storms):
    found = brute_force(turbine, storms)
    start = time.process_time()
    (risk,) = uls_risk(turbine, AS_DRAWN, storms, (355.0,), UlsErrors())
    found |= {"live_mpa": risk.fifty_year_mpa, "live_seconds": time.process_time() - start}
    simulate = Simulator(turbine, AS_DRAWN, 0).maxima
    return found | sequential(turbine, storms, simulate, LINEAR_DOUBT, found["series_mpa"])


def other_simulators():
    turbine, storms = cases()["2 MW on land"]
    figures = {}
    for name, power in (("Rayleigh", 2.0), ("Weibull 1.5", 1.5), ("exponential", 1.0)):
        load = partial(rough_load, power=power)
        truth = plain_fifty_year_load(turbine, storms, load, 1500)
        figures[f"{name} peaks"] = sequential(turbine, storms, load, UNKNOWN_DOUBT, truth)
    return figures


def study(records):
    return {
        "contours": contours(records),
        "own model": {name: own_model(*given) for name, given in cases().items()},
        "other simulators": other_simulators(),
        "plain yielding": plain_yielding(*cases()["5 MW, tower base"]),
    }
