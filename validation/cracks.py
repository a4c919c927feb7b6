"""The crack model against simulated welds whose cracks are known.

The truth is integrated apart from the twin: Paris's law with two straight branches, range by range
over a known spectrum, with the error in stress inside the law. It shares with the twin the geometry
factors and the initial flaw. Its constant is fitted to the S-N curve's probabilities on its own.
"""

import math
import tempfile
from dataclasses import replace
from datetime import date
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import least_squares
from scipy.special import ndtr

from windtwin.core.inspections import BUILT_IN_CURVES, Inspection
from windtwin.core.time import midnight_of
from windtwin.farm.events import event_of
from windtwin.fatigue._stress_scales import NOMINAL, STRESS_SCALES
from windtwin.io.farm_file.loading import load_farm
from windtwin.reliability._crack_growth import WeldToe
from windtwin.reliability._crack_risk import CrackRisk
from windtwin.reliability._fls import ERRORS
from windtwin.reliability._shared_errors import SiblingFindings, main_error
from windtwin.studies.current_state import FarmState

FARM = """
name: cracks
site: {{iec_class: IIB, water_depth_m: 20}}
turbines:
  - id: T
    model: nrel-5mw-oc3
    commissioned: 2010-01-01
    welds: {{base: {{elevation_m: 10, wall_mm: {wall_mm}, curve: {curve}}}}}
"""
TODAY, AGE = date(2026, 1, 1), 16.0
TRANSITION = 195.0
#: Between two turbines, as the manual states them.
SHARED = {"stress_concentration": 0.5, "model": 0.8, "climate": 0.8}
_LOG_STRESSES = np.linspace(-1.2, 1.4, 14)


class Weld:
    """With 1e7 cycles a year from a Weibull law, whose scale gives the `yearly` damage."""

    def __init__(self, yearly, shape=1.0, wall_mm=50, curve="dnv-2016/D/air"):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "farm.yaml").write_text(
                FARM.format(wall_mm=wall_mm, curve=curve)
            )
            farm = load_farm(path)
        asset = farm.assets["T"]
        (state,) = FarmState(farm, {}, midnight_of(TODAY)).monitored(asset).limit_states
        self.curve, self.wall_mm = asset.turbine.welds[0].curve, wall_mm
        reduced = np.linspace(0.02, 30, 1500)
        self.counts, self.ranges = 1e7 * np.exp(-reduced) * 0.02, reduced ** (1 / shape)
        for _ in range(40):
            self.ranges *= (yearly / self.damage(1.0)) ** 0.2
        per_year = np.tile([self.damage(scale) for scale in STRESS_SCALES], (12, 1))
        self.state = replace(state, account=replace(state.account, per_year=per_year))
        self.term = self.state.account.terms()[-1]
        assert math.isclose(self.term.per_year[NOMINAL], yearly, rel_tol=1e-6)
        self.model = self.state.record.model
        self._depths = np.geomspace(0.002, wall_mm, 200)
        left = [self._years_left(math.exp(log)) for log in _LOG_STRESSES]
        self._left = RegularGridInterpolator(
            (_LOG_STRESSES, np.log(self._depths)), np.log(np.array(left) + 1e-12)
        )

    def damage(self, factor):
        return float(self.counts @ (1 / self.curve.cycles_to_failure(factor * self.ranges)))

    def _rate(self, intensity):
        reduced = intensity * self.ranges / TRANSITION
        return self.counts @ reduced ** np.where(
            reduced > 1, self.curve.m1, self.curve.m2 or self.curve.m1
        )

    def _years_left(self, factor):
        """At each depth, but for Paris's constant."""
        toe = WeldToe(self.wall_mm)

        def growth(log_depth, now):
            depth = math.exp(log_depth)
            shape = 0.62 if depth < 0.15 else depth / max(now[1], depth)
            deep, ends = (self._rate(factor * k) for k in toe.intensities(depth, shape))
            return depth / deep, depth / 0.62 if depth < 0.15 else depth * ends / deep

        logs = np.log(self._depths)
        path = solve_ivp(
            growth,
            logs[[0, -1]],
            [0, 0.002 / 0.62],
            t_eval=logs,
            rtol=1e-7,
            atol=1e-30,
            first_step=0.01,
        )
        return path.y[0, -1] - path.y[0]

    def log_years(self, log_stress, depth_mm):
        """To the wall, where the constant is 1."""
        raised = 1.5 * float(np.linalg.norm(main_error([self.term])))
        usual = math.exp(self.model.flaw[0])
        # There, a crack uses up its growth in step with the damage, as the calibration has it.
        unit = self.model.growth.log_left(usual) - math.log(self.damage(math.exp(raised)))
        points = np.column_stack(
            [np.clip(log_stress, -1.2, 1.4), np.log(np.clip(depth_mm, 0.002, self.wall_mm))]
        )
        return self._left(points) - self._left([raised, math.log(usual)])[0] + unit

    def depth_mm(self, log_stress, log_years):
        low, high = np.full((2, len(log_stress)), np.log([[0.002], [self.wall_mm]]))
        for _ in range(14):
            is_deeper = self.log_years(log_stress, np.exp(middle := (low + high) / 2)) > log_years
            low, high = np.where(is_deeper, middle, low), np.where(is_deeper, high, middle)
        return np.exp(low)

    def log_stress(self, normals):
        errors = np.array(self.term.errors)
        return normals @ errors + self.term.bias - errors @ errors / 2

    @cached_property
    def lives(self):
        """`log_years` on a lattice of loads and flaws, with its weights."""
        scores = np.arange(-6, 6.01, 0.15)
        loads, flaws = (grid.ravel() for grid in np.meshgrid(scores, scores))
        weights, errors = np.exp(-(loads**2 + flaws**2) / 2), np.array(self.term.errors)
        stress = self.log_stress(np.outer(loads, errors / np.linalg.norm(errors)))
        return self.log_years(stress, self.model.flaw_mm(flaws)), weights / weights.sum()

    def seen(self, depth_mm, siblings=None):
        """Its limit state after an inspection today. 0 is no crack, and None no inspection."""
        state = replace(self.state, account=replace(self.state.account, siblings=siblings))
        if depth_mm is None:
            return state
        work = Inspection(date=TODAY, weld="base", method="acfm", crack_depth_mm=depth_mm)
        return replace(state, events=(event_of("T", work),))

    def chances(self, depth_mm, siblings, years):
        """Of a failure within so many years: by the update alone, and as the twin publishes it."""
        state = self.seen(depth_mm, siblings)
        risks = [state.risk(years)] * 2
        if depth_mm:
            record, account = state.record, state.account
            terms, toes = account.own_terms(), [record.cracks[0].toe]
            alone = CrackRisk(record.model, terms, account.timeline, toes, record.places, siblings)
            risks[0] = alone.risk(years)
        return [1 - np.prod(1 - np.array(risk.annual_pf_by_year)) for risk in risks]


def against_the_curve(weld, constant):
    """With no inspection, the truth's annual probability over the S-N curve's, in the years when
    that is from 1e-5 to 1e-2. `constant` is the mean and the deviation of its logarithm."""
    logs, weights = weld.lives
    ages, (mean, spread) = np.arange(1.0, 61), constant
    failed = np.append(0, ndtr((np.log(ages)[:, None] - logs + mean) / spread) @ weights)
    by_curve = weld.state.annual(ages)
    return (np.diff(failed) / (1 - failed[:-1]) / by_curve)[(by_curve > 1e-5) & (by_curve < 1e-2)]


def fitted_constant(weld):
    bounds = [-np.inf, 0.2], np.inf
    return least_squares(
        lambda c: np.log(against_the_curve(weld, c)), weld.model.rate, bounds=bounds
    ).x


def without_inspection(weld):
    ratios = {"twins_constant": weld.model.rate, "own_constant": fitted_constant(weld)}
    ratios = {name: against_the_curve(weld, constant) for name, constant in ratios.items()}
    return {name: [round(float(f(own)), 2) for f in (min, max)] for name, own in ratios.items()}


def in_a_fleet(weld, fleets, seed, turbines=5, inspected=3, horizon=5):
    """Failures within `horizon` years of an inspection, against those that the twin expects."""
    rng, shape = np.random.default_rng(seed), (fleets, turbines)
    common = np.sqrt([SHARED.get(name, 0.0) for name in ERRORS])
    normals = common * rng.normal(size=(fleets, 1, len(ERRORS)))
    normals = normals + np.sqrt(1 - common**2) * rng.normal(size=(*shape, len(ERRORS)))
    stress, flaws = (
        weld.log_stress(normals).ravel(),
        weld.model.flaw_mm(rng.normal(size=shape).ravel()),
    )
    constant = rng.normal(*fitted_constant(weld), size=len(stress))
    left = np.exp(weld.log_years(stress, flaws) - constant) - AGE
    depth = weld.depth_mm(stress, np.log(np.maximum(left, 1e-9)) + constant)
    curve = BUILT_IN_CURVES["normal"]
    is_found = rng.random(len(depth)) > 1 / (1 + (depth / curve.x0_mm) ** curve.exponent)
    sized = np.maximum(depth + np.maximum(0.5, 0.15 * depth) * rng.normal(size=len(depth)), 0.1)
    # Sizes are reported in steps, so that few limit states serve all the fleets.
    reported = np.where(is_found, np.round(1.2 ** np.round(np.log(sized) / np.log(1.2)), 2), 0.0)
    likelihood = cache(lambda size: weld.seen(size).log_likelihood())
    chances = cache(lambda size, siblings: weld.chances(size, siblings, horizon))
    rows = []
    for sizes, years in zip(reported.reshape(shape).tolist(), left.reshape(shape), strict=True):
        standing = np.flatnonzero(years > 0).tolist()
        told = {own: sizes[own] for own in standing if own < inspected}
        for own in standing:
            others = [size for turbine, size in told.items() if turbine != own]
            known = SiblingFindings.of(sum(map(likelihood, others)), 0, 0) if others else None
            known = known and replace(
                known, mean=round(4 * known.mean) / 4, spread=round(known.spread, 1)
            )
            group = _group(told.get(own), max(others, default=0))
            rows.append((group, *chances(told.get(own), known), years[own] <= horizon))
    groups, expected, published, failed = map(np.array, zip(*rows, strict=True))
    return {
        group: {
            "welds": int((own := groups == group).sum()),
            "expected": round(float(expected[own].sum()), 1),
            "published": round(float(published[own].sum()), 1),
            "failed": int(failed[own].sum()),
        }
        for group in sorted(set(groups.tolist()))
    }


def _group(own, deepest_elsewhere):
    if own is None:
        return (
            f"uninspected, {'a' if deepest_elsewhere >= 1.5 else 'no'} sibling with 1.5 mm or more"
        )
    return (
        "nothing found"
        if not own
        else f"a crack {'of 1.5 mm or more' if own >= 1.5 else 'under 1.5 mm'}"
    )


WELDS = {
    "curve D in air": {"yearly": 0.02},
    "light loads, thick wall": {"yearly": 0.005, "wall_mm": 90},
    "narrow spectrum": {"yearly": 0.02, "shape": 2.0},
    "cathodic protection": {"yearly": 0.02, "curve": "dnv-2016/D/cathodic"},
    "free corrosion": {"yearly": 0.02, "curve": "dnv-2016/D/free-corrosion", "shape": 0.8},
}


def study(_records=None):
    return {
        "without_inspection": {
            name: without_inspection(Weld(**own)) for name, own in WELDS.items()
        },
        "fleet": in_a_fleet(Weld(0.02), 60_000, seed=2),
    }
