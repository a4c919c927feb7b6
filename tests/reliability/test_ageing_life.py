"""The assumed past and the projection of a weld that loses its protection or its wall."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from reliability.verdicts import OFFSHORE, a_year_of, one_turbine, real_turbine, weld_of
from support import T0
from windtwin.core.time import to_datetime
from windtwin.studies.current_state import FarmState
from windtwin.studies.design._sizing_checks import Design
from windtwin.studies.extension import study_extension
from windtwin.studies.robustness import study_robustness
from windtwin.studies.subject import Steelwork, find_subject
from windtwin.twin.reliability._assessment import assess

FREE = "dnv-2016/D/free-corrosion"
CUBIC, QUINTIC = {"m1": 3, "log_a1": 12.6}, {"m1": 5, "log_a1": 15.8}
FOURFOLD = CUBIC | {"log_a1": 12.6 - float(np.log10(4))}
TENFOLD = CUBIC | {"log_a1": 11.6}
CERTIFICATE = {"kn_m": 9e4, "slope": 3, "cycles": 1e7}
#: A whole number of days, as are the ages below that are multiples of four years.
AGE = 8


def at(age):
    return to_datetime(T0).date() + timedelta(round(365.25 * (age - AGE)))


def later(age, curve):
    return {"later_curves": [{"since": at(age), "curve": curve}]}


def corrodes(age, mm_per_year, wall="outer"):
    return {"corrosion": [{"since": at(age), "mm_per_year": float(mm_per_year), "wall": wall}]}


def figures(farm):
    """Of a turbine that has sent no data."""
    asset = farm.assets["T"]
    estimate = FarmState(farm, {}, T0).monitored(asset).estimate
    return assess(farm, asset, estimate, T0, 1, [None])[0].welds["tower_base"]


@pytest.fixture
def weld(tmp_path):
    return lambda **keys: figures(real_turbine(tmp_path, keys, age=AGE))


@pytest.mark.parametrize("lost_at", [-4, 4, 12])
def test_a_curve_of_four_times_the_damage_counts_from_its_date(weld, lost_at):
    rate = weld(curve=CUBIC).damage_per_year.mean
    found = weld(curve=CUBIC, **later(lost_at, FOURFOLD))

    def damage(age):
        return rate * (age + 3 * max(age - max(lost_at, 0), 0))

    assert found.damage == pytest.approx(damage(AGE), rel=1e-9)
    assert found.damage_per_year.mean == pytest.approx(damage(AGE + 1) - damage(AGE), rel=1e-9)
    assert found.lifetime_damage.mean == pytest.approx(damage(20), rel=1e-9)
    end = brentq(lambda age: damage(age) - 1, 0, 200)
    assert AGE < end < 100
    assert found.permissible_life.by_damage_years == pytest.approx(end - AGE, abs=1e-3)


@pytest.mark.parametrize("curve", [CUBIC, QUINTIC])
@pytest.mark.parametrize("start", [4, 12])
def test_corrosion_gives_the_integral_of_the_walls_ratio(weld, curve, start):
    """A thin tube's stress goes with 1 / wall. That holds for this one until much is lost."""
    rate, m = weld(curve=curve).damage_per_year.mean, curve["m1"]
    found = weld(curve=curve, **corrodes(start, 0.3))

    def damage(age):
        left = 1 - 0.3 * max(age - start, 0) / 42
        return rate * (min(age, start) + 42 / 0.3 * (left ** (1 - m) - 1) / (m - 1))

    assert found.damage == pytest.approx(damage(AGE), rel=0.003)
    assert found.damage_per_year.mean == pytest.approx(damage(AGE + 1) - damage(AGE), rel=0.003)
    assert found.lifetime_damage.mean == pytest.approx(damage(20), rel=0.003)

    def on_the_tube(age):
        outer = 6 - 0.6e-3 * max(age - start, 0)
        return rate * (outer / (outer**4 - 5.916**4) * (6**4 - 5.916**4) / 6) ** m

    end = brentq(lambda age: quad(on_the_tube, 0, age, points=[start])[0] - 1, 13, 120)
    assert found.permissible_life.by_damage_years + AGE == pytest.approx(end, rel=0.003)


def test_on_a_curve_with_a_knee_it_is_the_model_run_on_each_years_wall(weld):
    def on_wall(age):
        keys = {"wall_mm": 42 - 0.6 * float(age), "thickness_exponent": 0}
        return weld(**keys).damage_per_year.mean

    found = weld(thickness_exponent=0, **corrodes(0, 0.6, "inner"))
    nodes, weights = np.polynomial.legendre.leggauss(3)
    expected = 10 * weights @ [on_wall(10 + 10 * node) for node in nodes]
    assert found.lifetime_damage.mean == pytest.approx(expected, rel=0.01)


def test_yielding_is_on_the_wall_that_the_coming_year_leaves(weld):
    found, thinner = weld(**corrodes(0, 1, "inner")), weld(wall_mm=42 - (AGE + 1))
    assert found.yielding.fifty_year_mpa == pytest.approx(thinner.yielding.fifty_year_mpa, rel=2e-3)
    assert found.extreme_annual_pf == pytest.approx(thinner.extreme_annual_pf, rel=0.05)
    assert found.extreme_annual_pf > 10 * weld().extreme_annual_pf


@pytest.mark.parametrize("age", [AGE, 40])
def test_no_life_outlasts_the_wall(tmp_path, age):
    strong = {"curve": {"m1": 3, "log_a1": 17}}
    strong["corrosion"] = [{"since": at(AGE - age), "mm_per_year": 1.5}]
    found = figures(real_turbine(tmp_path, strong, age=age))
    left = max(42 / 1.5 - age, 0)
    assert left - 1 < found.permissible_life.years <= left
    assert found.remaining_life_years["p50"] <= left + 0.1
    assert "no wall is left" in found.warnings[0]
    assert (found.extreme_annual_pf > 0.99) == (age == 40)


def simulated_lives(first, second, parameters):
    """The ages at which two million welds break, given each curve's damage in a year as built."""
    rng, count = np.random.default_rng(0), 2_000_000

    def lognormal(cov):
        spread = np.sqrt(np.log1p(cov**2))
        return np.exp(spread * rng.normal(size=count) - spread**2 / 2)

    strength = lognormal(0.3) * 10 ** (0.4 + 0.2 * rng.normal(size=count))
    stress = lognormal(0.1) * lognormal(0.15) * lognormal(0.12)
    stress *= np.exp(parameters.bias + parameters.spread * rng.normal(size=count))
    before, after = first * stress**5, second * stress**3
    # From 12 years on, the integral of (1 - loss / wall)^-3 is solved for the time.
    needed = np.maximum(strength - 12 * before, 0) / after
    corroding = 42 / 0.4 * (1 - (1 + 2 * needed * 0.4 / 42) ** -0.5)
    return np.where(needed > 0, 12 + corroding, strength / before)


SIMULATED = {
    "curve": QUINTIC,
    "reliability": {"modelled_cov": 0.15, "assumed_cov": 0.12},
    "target_annual_pf": 0.01,
    **later(12, TENFOLD),
    **corrodes(12, 0.4),
}


def test_probabilities_and_lives_are_those_of_a_simulation(tmp_path, weld):
    rates = [weld(curve=curve).damage_per_year.mean for curve in (QUINTIC, TENFOLD)]
    found, farm = weld(**SIMULATED), real_turbine(tmp_path, SIMULATED, age=AGE)
    current = FarmState(farm, {}, T0).monitored(farm.assets["T"])
    lives = np.sort(simulated_lives(*rates, current.weld_damages[0].outlook.parameters))

    def failed(age):
        return lives.searchsorted(age) / len(lives)

    def annual(end):
        return (failed(end) - failed(end - 1)) / (1 - failed(end - 1))

    assert found.cumulative_pf == pytest.approx(failed(AGE), rel=0.05)
    expected = annual(AGE + 1 + np.arange(len(found.annual_pf_by_year)))
    assert found.annual_pf_by_year == pytest.approx(expected, rel=0.05)
    remaining = np.quantile(lives[lives > AGE], [0.1, 0.5, 0.9]) - AGE
    assert list(found.remaining_life_years.values()) == pytest.approx(remaining, rel=0.01)
    passed = brentq(lambda age: annual(age) - 0.01, 1, 30)
    assert found.permissible_life.by_target_years + AGE == pytest.approx(passed, abs=0.1)
    sampled = study_robustness(current, 20, 0)["welds"]["tower_base"]["probability"]
    assert sampled == pytest.approx(failed(20), rel=0.02)


@pytest.mark.parametrize(("method", "tolerance"), [("form_is", 0.08), ("subset", 0.25)])
def test_sampling_sees_a_change_within_the_coming_year(weld, method, tolerance):
    keys = later(3, "dnv-2016/D/cathodic")
    keys["later_curves"] += later(AGE + 0.5, "dnv-2016/F/free-corrosion")["later_curves"]
    integrated, sampled = weld(**keys), weld(**keys, reliability={"method": method})
    assert sampled.solution.method != "integration"
    assert sampled.annual_pf == pytest.approx(integrated.annual_pf, rel=tolerance)
    assert integrated.annual_pf > 2 * weld(**later(3, "dnv-2016/D/cathodic")).annual_pf


@pytest.mark.parametrize("judged", [{}, {"relative": True}, {"design_del": CERTIFICATE}])
def test_a_later_curve_that_is_the_same_changes_no_figure(tmp_path, judged):
    keys, scada = judged | {"initial_damage": 0.02}, a_year_of(8, 0.14, months=1)
    plain, dated = (
        weld_of(real_turbine(tmp_path, keys | more, age=AGE), scada)
        for more in ({}, corrodes(4, 0))
    )
    for key in ("damage", "annual_pf_by_year", "lifetime_damage", "remaining_life_years"):
        assert dated[key] == pytest.approx(plain[key], rel=1e-3)
    assert dated["permissible_life"] == pytest.approx(plain["permissible_life"], abs=0.01)


def test_a_limit_that_was_passed_before_the_change_keeps_its_date(weld):
    keys = {"wall_mm": 27, "design_fatigue_factor": 2}
    plain, dated = weld(**keys).permissible_life, weld(**keys, **later(6, FREE)).permissible_life
    assert plain.until < at(6)
    assert dated.until == plain.until


@pytest.mark.parametrize("judged", [{"relative": True}, {"design_del": CERTIFICATE}])
def test_the_design_does_not_age_with_the_site(weld, judged):
    plain = weld(curve=CUBIC, **judged)
    found = weld(curve=CUBIC, **judged, **later(4, FOURFOLD), **corrodes(4, 0.5))
    growth = (4 + 4 * quad(lambda years: (1 - 0.5 * years / 42) ** -3, 0, 4)[0]) / AGE
    assert found.relative.life_used == pytest.approx(growth * plain.relative.life_used, rel=0.003)
    assert found.del_ratio == plain.del_ratio


def test_a_datasheets_weld_is_sized_for_its_first_curve(tmp_path):
    farm = one_turbine(tmp_path, AGE, weld={"curve": CUBIC, **later(12, FOURFOLD)})
    found = figures(farm)
    assert found.relative.life_used == pytest.approx(AGE / 20, rel=1e-3)
    assert found.permissible_life.by_damage_years == pytest.approx(12 + 8 / 4 - AGE, abs=0.01)


def test_the_studies_follow_the_dates(tmp_path, weld):
    keys = {"curve": CUBIC, **later(12, FOURFOLD), **corrodes(4, 0.3)}
    found, farm = weld(**keys), real_turbine(tmp_path, keys, age=AGE)
    study = study_extension(FarmState(farm, {}, T0), [farm.assets["T"]], 0, 1.0, 0.7)
    as_is, _, scoured, _ = study["turbines"]["T"]["welds"]["tower_base"].values()
    assert as_is["damage_at_end"] == pytest.approx(found.lifetime_damage.mean)
    assert as_is["extreme_annual_pf"] == pytest.approx(found.extreme_annual_pf)
    still_to_come = (found.lifetime_damage.mean - found.damage) * scoured["stress_factor"] ** 3
    assert scoured["damage_at_end"] == pytest.approx(found.damage + still_to_come)
    design = Design(Steelwork.of(find_subject(str(farm.files[0]), None)), 1.0, 0.1)
    assert design.fatigue.value == pytest.approx(found.annual_pf_by_year[19 - AGE], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_more_or_earlier_ageing_never_lengthens_a_life(tmp_path, seed):
    rng = np.random.default_rng(seed)
    judged = [{}, {"relative": True}, {"design_del": CERTIFICATE | {"slope": 4}}, None][seed % 4]
    keys = {"design_fatigue_factor": float(rng.uniform(1, 2)), "elevation_m": 10}
    scada = a_year_of(rng.uniform(6, 10), 0.13, seed, 0.2, months=1)[:800] if seed > 3 else None
    wall = {"wall_mm": float(rng.uniform(45, 60))}

    def lives(lost_at, start, rate):
        dated, options = keys | later(lost_at, FREE), {"age": AGE}
        options["farm"] = {"extension_target_annual_pf": 5e-3}
        if judged is None:
            farm = one_turbine(tmp_path, site=OFFSHORE, weld=dated, **options)
        else:
            farm = real_turbine(tmp_path, dated | judged | wall | corrodes(start, rate), **options)
        found = weld_of(farm, scada)
        both = found["permissible_life"], found["extension_life"]
        years = [life[key] for life in both for key in ("by_target_years", "by_damage_years")]
        return [life["until"] for life in both], years, found["damage"]

    course = [np.array([30.0, 30.0, 0.05])]
    for turn in range(9):
        changed = np.eye(3)[turn % 3] * [-rng.uniform(4, 12), -rng.uniform(4, 12), rng.random() / 4]
        course.append(course[-1] + changed)
    found = [lives(*case) for case in course]
    for (dates, years, damage), (later_dates, later_years, more) in pairwise(found):
        assert all(after <= before for before, after in zip(dates, later_dates, strict=True))
        assert np.all(np.array(later_years) <= np.array(years) + 1e-3)
        assert more >= damage * (1 - 1e-6)
    assert found[-1][0][1] < found[0][0][1]
