"""Mean damage from 200 herded cases, against that of every hour of a record.

One design can be lucky, so each record is also halved at random many times, and each half is a
site of its own.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from windtwin.studies.climate.herding import Herd, kernel_for
from windtwin.studies.climate.integral import estimator
from windtwin.studies.climate.kernels import KERNELS
from windtwin.studies.climate.space import Space
from windtwin.studies.site._own_damage import guide_of
from windtwin.studies.site.climate import MODELS, JointClimate
from windtwin.studies.site.record import read_site
from windtwin.studies.subject import find_subject
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

METHODS = ("quadrature", "pce", "bootstrap")
RECORDS = {"anemoc": "wind_waves_ANEMOC_1H.csv", "coastdat2": "coastDat2_oneyear.csv"}
CASES, REPEATS = 200, 20
#: The deviation of the logarithm of one seed's damage.
SEED_SCATTER = 0.4


class Softer(Turbine):
    """What the guide does not know: a first mode 14 % lower, less damping, less turbulence."""

    def damage_per_second(self, conditions, parameters, headings_deg):
        calmer = replace(conditions, wind_speed_std=0.8 * conditions.wind_speed_std)
        softer = Parameters(soil_stiffness=0.4, damping=0.8)
        return super().damage_per_second(calmer, softer, headings_deg)


def damages(asset, values):
    """By family, (rows, functions). Those of a model are its welds at four headings."""
    wind, hs, period = values["wind_speed"], values["hs"], values.get("tp", values.get("tz"))
    thrust = np.minimum(wind / 11, np.sqrt(11 / np.maximum(wind, 1)))
    stress = np.hypot(0.15 * wind * thrust, 6 * hs / period)
    softer = replace(asset, turbine=Softer(asset.turbine.model, asset.turbine.welds))
    own, other = (guide_of(each, values, lambda *_: None) for each in (asset, softer))
    return {"formula": np.column_stack([stress**3, stress**5]), "own": own, "softer": other}


def trial(values, families, guided, random, methods=METHODS, kernel="energy"):
    """Yields a family, a method, and each function's relative (estimate, low, high)."""
    guide = families["own"] if guided else None
    site = Space(values, guide).place(values, guide)
    herd = Herd(site, kernel_for(kernel, site, CASES))
    rows = herd.choose(CASES, site.points[:0])
    weights = herd.weights(site[rows])
    results = {name: damage[rows] / damage.mean(axis=0) for name, damage in families.items()}
    seeds = random.lognormal(-(SEED_SCATTER**2) / 2, SEED_SCATTER, results["softer"].shape)
    results["softer, one seed"] = results["softer"] * seeds
    plain = Space(values).place(values)
    reweighed = Herd(plain, kernel_for("energy", plain, CASES)).weights(plain[rows], weights)
    for family, damage in results.items():
        yield family, "weights", [(mean, np.nan, np.nan) for mean in weights @ damage]
        # Surfaces are slow to fit, so they take every third heading, which has both welds.
        some = damage.T[:: 3 if damage.shape[1] > 2 else 1]
        for method in methods:
            yield family, method, _integrals(method, site, rows, weights, some)
        if guided and methods and family == "softer":
            for method in ("quadrature", "bootstrap"):
                found = _integrals(method, plain, rows, reweighed, some)
                yield family, f"{method} without the guide", found


def _integrals(method, site, rows, weights, damages):
    found = (estimator(method, site[rows], damage).over(site, weights) for damage in damages)
    return [(each.mean, each.low, each.high) for each in found]


def _summary(found):
    mean, low, high = np.array(found).T
    errors = np.abs(mean - 1)
    summary = {
        "rms_error": np.sqrt(np.mean(errors**2)),
        "worst": errors.max(),
        "within_2_percent": np.mean(errors <= 0.02),
    }
    if np.isfinite(low).all():
        summary |= {"covered": np.mean((low <= 1) & (high >= 1))}
        summary |= {"half_width": np.median(high - low) / 2}
    return {name: round(float(figure), 4) for name, figure in summary.items()}


def on_record(values, families, repeats=REPEATS, methods=METHODS):
    found, rows = defaultdict(list), len(values["hs"])
    for seed in range(repeats + 1):
        random = np.random.default_rng(seed)
        half = random.permutation(rows)[: rows // 2] if seed else slice(None)
        site, damage = ({k: v[half] for k, v in each.items()} for each in (values, families))
        scope = "halves" if seed else "whole"
        for steering, guided in (("plain", False), ("guided", True)):
            for family, method, figures in trial(site, damage, guided, random, methods):
                found[f"{scope}; {steering}; {family}; {method}"] += figures
        for kernel in KERNELS[1:]:
            for family, _, figures in trial(site, damage, False, random, (), kernel):
                found[f"{scope}; {kernel}; {family}; weights"] += figures
    at_random = {
        family: round(float(np.sqrt(np.mean(d.var(axis=0) / d.mean(axis=0) ** 2) / CASES)), 4)
        for family, d in families.items()
    }
    return {"random_rms_error": at_random} | {key: _summary(found[key]) for key in sorted(found)}


def of_fits(record, asset, families):
    """The relative error of mean damage over a sample of each fitted climate: least and most."""
    climate, errors = JointClimate(record), {}
    for model in MODELS:
        drawn = damages(asset, climate.sample(model, 20_000))
        ratios = {name: drawn[name].mean(axis=0) / d.mean(axis=0) for name, d in families.items()}
        errors[model] = {
            name: [round(float(f(ratio)) - 1, 3) for f in (np.min, np.max)]
            for name, ratio in ratios.items()
        }
    return errors


def study(records: Path) -> dict:
    asset = find_subject(str(records / "oc3/farm.yaml"), None).asset
    found = {}
    for name, file in RECORDS.items():
        record = read_site(records / "waves" / file, {})
        families = damages(asset, record.values)
        found[name] = on_record(record.values, families)
        found[name]["fits"] = of_fits(record, asset, families)
    return found
