import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import PchipInterpolator

from support import farm_in
from windtwin.climate._design import IEC_CLASSES, DesignClimate
from windtwin.climate._storms import WINDOWS_A_YEAR, StormClimate, facing_the_wind
from windtwin.reliability._maxima import Bending, weight_mpa, weld_moments
from windtwin.reliability._storm_windows import storm_windows
from windtwin.reliability._uls import UlsErrors, uls_risk
from windtwin.studies._simulation import simulate_window
from windtwin.turbine._structure import Parameters

AS_DRAWN = Parameters()
EXACT = UlsErrors(0.0, 1.0, 0.0, 0.0)
STORMS = StormClimate.of_design(DesignClimate(IEC_CLASSES["IB"], 20.0))


@pytest.fixture(scope="module")
def turbine(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm")).assets["A"].turbine


def risks(turbine, strength=355.0, errors=None, storms=STORMS):
    return uls_risk(turbine, AS_DRAWN, storms, (strength,) * 2, errors or UlsErrors())


@pytest.mark.parametrize(("name", "reference"), [("IA", 50), ("IIB", 42.5), ("IIIC", 37.5)])
def test_the_tail_has_the_class_s_yearly_and_fifty_year_winds(name, reference):
    storms = StormClimate.of_design(DesignClimate(IEC_CLASSES[name]))
    winds = storms.wind_of(np.log(np.array([1, 50]) * WINDOWS_A_YEAR))
    assert winds == pytest.approx([0.8 * reference, reference], rel=0.003)
    assert storms.wind_of(storms.rarity_of(np.arange(1.0, 80))) == pytest.approx(range(1, 80))


def test_the_turbulence_has_the_standard_s_representative_value():
    wind = np.array([5.0, 15.0, 25.0])
    expected = DesignClimate(IEC_CLASSES["IB"]).turbulence(wind)
    assert STORMS.turbulence(wind, stats.norm.ppf(0.9)) == pytest.approx(expected, rel=0.01)


def test_the_weighted_windows_make_up_a_year(turbine):
    running, parked = (storm_windows(STORMS, turbine.rotor, state, 8192) for state in (True, False))
    between = np.diff(stats.rayleigh(scale=10 / math.sqrt(math.pi / 2)).cdf([3, 25]))[0]
    assert running.per_year.sum() / WINDOWS_A_YEAR == pytest.approx(0.95 * between, rel=0.02)
    assert parked.per_year[parked.conditions.wind_speed > 50].sum() == pytest.approx(0.02, rel=0.1)


def test_the_weight_is_that_of_the_published_turbine(turbine):
    # NREL gives 350 t for rotor and nacelle, and 237 t for the tower on the OC3 monopile.
    base = [weld.name for weld in turbine.welds].index("base")
    expected = 587e3 * 9.81 / (math.pi * 5.975 * 0.025) / 1e6
    assert weight_mpa(turbine, AS_DRAWN)[base] == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("producing", "wind", "hs", "tp", "offset"), [(True, 12, 2, 6, 20), (False, 40, 9, 12, 50)]
)
def test_the_law_of_the_maxima_is_that_of_time_series(turbine, producing, wind, hs, tp, offset):
    weather = {"wind_speed": wind, "wind_speed_std": 0.14 * wind, "hs": hs, "tp": tp}
    weather = {k: np.array([float(v)]) for k, v in (weather | {"wave_offset_deg": offset}).items()}
    conditions = facing_the_wind(turbine.rotor, np.array([producing]), **weather)
    rng, outputs = np.random.default_rng(1), weld_moments(turbine)
    series = (simulate_window(turbine, AS_DRAWN, conditions, outputs, 10, rng) for _ in range(1000))
    found = np.array([np.hypot(*planes).max(axis=-1) for planes in series])
    found *= [weld.mpa_per_nm for weld in turbine.welds]
    law = Bending(turbine, AS_DRAWN, conditions).maxima()
    levels = law.level(stats.gumbel_r.ppf((np.arange(10_000) + 0.5) / 10_000))
    assert levels.mean(axis=1) == pytest.approx(found.mean(axis=0), rel=0.05)
    # The law is matched in its tail, by Rice's rate of crossings. That is an upper bound on the
    # chance of passing a level, so the count may be over it only by three binomial deviations.
    for reduced in (2.0, 4.0):
        level, chance = law.level(reduced)[:, 0], stats.gumbel_r.sf(reduced)
        passed = stats.binom(len(found), chance)
        assert ((found > level).sum(axis=0) <= passed.mean() + 3 * passed.std()).all()
        assert level == pytest.approx(np.quantile(found, 1 - chance, axis=0), rel=0.05)


def test_the_process_gives_what_the_model_gives_in_every_window(turbine):
    fifty = np.array([risk.fifty_year_mpa for risk in risks(turbine)])
    bending = (fifty - weight_mpa(turbine, AS_DRAWN))[:, None]
    rate = 0
    for producing in (True, False):
        windows = storm_windows(STORMS, turbine.rotor, producing, 1024)
        level = np.broadcast_to(bending, (2, 1024))
        crossings = Bending(turbine, AS_DRAWN, windows.conditions).crossings(level)
        rate += -np.expm1(-crossings) @ windows.per_year
    assert rate == pytest.approx(1 / 50, rel=0.35)


def test_a_strength_of_the_fifty_year_stress_fails_once_in_fifty_years(turbine):
    strengths = tuple(risk.fifty_year_mpa for risk in risks(turbine))
    for risk in uls_risk(turbine, AS_DRAWN, STORMS, strengths, EXACT):
        assert risk.annual_pf == pytest.approx(-math.expm1(-1 / 50), rel=0.01)
        assert risk.producing + risk.parked == pytest.approx(risk.annual_pf)


@pytest.mark.slow
def test_the_errors_are_drawn_once_a_life_as_in_plain_monte_carlo(turbine):
    strengths = np.array([100, 130, 140, 150, 160, 175, 200, 300.0])
    log_pf = np.log([risks(turbine, strength, EXACT)[0].annual_pf for strength in strengths])
    rng, weight = np.random.default_rng(2), weight_mpa(turbine, AS_DRAWN)[0]

    def factor(cov):
        return rng.lognormal(-math.log1p(cov**2) / 2, math.sqrt(math.log1p(cov**2)), 400_000)

    bearable = (180 * 1.125 * factor(0.07) - weight) / factor(0.15) / factor(0.1) + weight
    given = PchipInterpolator(strengths, log_pf)(np.clip(bearable, 100, 300))
    failed = np.log(rng.random(400_000)) < given
    assert risks(turbine, 180.0)[0].annual_pf == pytest.approx(failed.mean(), rel=0.03)


def test_tiny_and_certain_probabilities_keep_their_meaning(turbine):
    strong, stronger, crushed = (risks(turbine, s)[0].annual_pf for s in (2000.0, 3000.0, 5.0))
    assert 0 < stronger < strong < 1e-15
    assert crushed == pytest.approx(1)


@pytest.mark.parametrize(
    "change", [{"fifty_year_wind": 55.0}, {"turbulence_factor": 1.2}, {"wave_factor": 1.3}]
)
def test_a_harsher_climate_is_riskier(turbine, change):
    harsher = risks(turbine, 250.0, storms=replace(STORMS, **change))
    assert sum(r.annual_pf for r in harsher) > sum(r.annual_pf for r in risks(turbine, 250.0))


def test_a_calm_site_and_a_turbine_that_never_runs_have_figures(turbine):
    idle = replace(STORMS, availability=0.0, wave_factor=0.0, wind_scale=4.0, fifty_year_wind=5.0)
    for risk in risks(turbine, storms=idle):
        assert 0 < risk.producing < 1e-200 < risk.parked < 1e-15
