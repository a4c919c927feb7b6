"""Until when a weld may run: against exact answers, and on the plainest turbines."""

import math
from datetime import date

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from reliability.verdicts import DATASHEET, a_year_of, one_turbine, real_turbine, status_of, weld_of
from support import T0, table, windtwin, write
from windtwin import Twin
from windtwin.climate._design import IEC_CLASSES
from windtwin.core.errors import InputError
from windtwin.core.time import DAY, WINDOW
from windtwin.studies.current_state import FarmState

#: Slope, the site's load over the design's, and the ages at the design's damage, 5e-4 and 1e-3.
RELATIVE_TO_DESIGN = [
    (3, 0.9, 27.4, 31.1, 43.5),
    (3, 1.1, 15.0, 13.6, 17.9),
    (4, 0.9, 30.5, 38.4, 64.1),
    (4, 0.95, 24.6, 27.3, 43.1),
    (4, 1, 20.0, 20.0, 30.3),
    (4, 1.1, 13.7, 11.5, 16.4),
    (5, 0.85, 45.1, 92.1, math.inf),
    (5, 1.1, 12.4, 9.3, 14.8),
]
#: One error in stress, with a coefficient of variation of 0.2.
ONE_ERROR = {"stress_concentration_cov": 0.2, "modelled_cov": 0.01, "assumed_cov": 0.01}


def certificate(kn_m, slope=4):
    return {"design_del": {"kn_m": kn_m, "slope": slope, "cycles": 1e7}}


@pytest.mark.parametrize(
    ("slope", "ratio", "by_damage", "by_target", "extended"), RELATIVE_TO_DESIGN
)
def test_life_relative_to_design_meets_the_exact_answers(
    tmp_path, slope, ratio, by_damage, by_target, extended
):
    def weld(kn_m):
        keys = {"reliability": ONE_ERROR, "farm": {"extension_target_annual_pf": 1e-3}}
        return weld_of(real_turbine(tmp_path, certificate(kn_m, slope), age=4, **keys))

    found = weld(1e4 * weld(1e4)["del_ratio"] / ratio)
    life = found["permissible_life"]
    assert found["relative"] == pytest.approx(
        {"del_ratio": ratio, "life_used": 4 / 20 * ratio**slope}, rel=1e-3
    )
    assert 4 + life["by_damage_years"] == pytest.approx(by_damage, rel=0.02)
    assert 4 + life["by_target_years"] == pytest.approx(by_target, rel=0.02)
    assert 4 + found["extension_life"]["by_target_years"] == pytest.approx(
        min(extended, 104), rel=0.02
    )
    assert life["years"] == min(life["by_damage_years"], life["by_target_years"])
    assert life["years"] == pytest.approx(life[f"by_{life['governed_by']}_years"], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(IEC_CLASSES)))
def test_a_datasheet_turbine_without_data_lasts_its_design_life(tmp_path, seed):
    rng, name = np.random.default_rng(seed), list(IEC_CLASSES)[seed]
    site, design = (
        {"iec_class": name, "water_depth_m": 25 * (seed % 3 == 0)},
        int(rng.integers(15, 36)),
    )
    for age in (0.1, rng.uniform(1, design - 3), design - 2.05, design - 1.5, design + 1, 45):
        status = status_of(one_turbine(tmp_path, age, site, design_life_years=design))
        turbine = status["turbines"]["T"]
        assert turbine["permissible_life"]["years"] == pytest.approx(max(design - age, 0), abs=0.05)
        assert turbine["years_beyond_design_life"] == pytest.approx(0, abs=0.05)
        assert bool(status["alerts"]) == (age > design - 2)


@pytest.mark.slow
@pytest.mark.parametrize("scatter", [0, 0.11])
def test_a_year_in_the_design_s_own_wind_confirms_the_design_life(tmp_path, scatter):
    """Real turbulence lies mostly under its 90 % quantile. That is the standard's margin."""
    turbine = status_of(one_turbine(tmp_path), a_year_of(8.5, 0.16, scatter=scatter))["turbines"][
        "T"
    ]
    assert turbine["years_beyond_design_life"] == pytest.approx(0, abs=2)
    assert turbine["climate"]["mean_wind_m_s"] == pytest.approx(8.5, rel=0.02)
    if scatter:
        assert turbine["climate"]["reference_turbulence"] == pytest.approx(0.16, rel=0.05)


def test_neighbours_add_no_wakes_to_a_class(tmp_path):
    row = [
        {"id": id_, "model": DATASHEET, "commissioned": date(2020, 1, 1), "position_m": [x, 0]}
        for id_, x in (("T", 0), ("U", 250), ("V", -250))
    ]
    scada = table([T0], "T", {"wind_speed": [11.0], "wind_direction": [90.0]})
    waked = weld_of(one_turbine(tmp_path, farm={"turbines": row}), scada)
    assert waked == weld_of(one_turbine(tmp_path, farm={"turbines": row[:1]}), scada)
    assert waked["del_ratio"] == pytest.approx(1)


def test_on_a_real_wall_the_target_is_passed_when_a_closed_form_says(tmp_path):
    curve = {"m1": 4, "log_a1": 15}
    farm = one_turbine(tmp_path, 2, weld={"diameter_m": 4, "wall_mm": 22, "curve": curve})
    weld = weld_of(farm)
    doubt = FarmState(farm, {}, T0).monitored(farm.assets["T"]).weld_damages[0].outlook.parameters
    stress = sum(math.log1p(cov**2) for cov in (0.1, 0.25, 0.12))
    mean = -math.log1p(0.09) / 2 + 0.4 * math.log(10) + 4 * (stress / 2 - doubt.bias)
    stress += doubt.spread**2
    spread = math.sqrt(math.log1p(0.09) + (0.2 * math.log(10)) ** 2 + 16 * stress)
    rate = weld["damage_per_year"]["mean"]

    def hazard(age):
        before, after = norm.sf(np.log(rate * np.array([age - 1, age])), mean, spread)
        return 1 - after / before

    age = brentq(lambda age: hazard(age) - 5e-4, 1.5, 60)
    assert 2 + weld["permissible_life"]["by_target_years"] == pytest.approx(age, rel=0.03)
    assert weld["annual_beta"] == pytest.approx(norm.isf(weld["annual_pf"]))
    assert weld["target_year"] == int(2024.17 + age)
    assert (weld["relative"], weld["judged_by"], weld["inspect_heading_deg"]) == (
        None,
        "wall",
        None,
    )


def test_a_limit_that_has_been_passed_stays_passed_though_the_probability_falls(tmp_path):
    wide = {"wall_mm": 18, "reliability": {"modelled_cov": 0.6}, "target_annual_pf": 0.02}
    young, old = (status_of(real_turbine(tmp_path, wide, age=age)) for age in (3, 45))
    first, last = (status["turbines"]["T"]["welds"]["tower_base"] for status in (young, old))
    assert last["annual_pf"] < 0.02 < first["annual_pf"]
    assert last["permissible_life"]["by_target_years"] == 0
    assert last["remaining_life_years"]["p50"] > 10
    assert "annual_pf/T/tower_base" in [alert["id"] for alert in old["alerts"]]


def test_time_without_data_never_moves_the_date(tmp_path):
    entry = {"model": DATASHEET, "commissioned": date(2026, 1, 1)}
    farm = one_turbine(
        tmp_path, farm={"turbines": [entry | {"id": id_} for id_ in "TU"], "simulated": True}
    )
    twin, rough = (
        Twin(farm),
        {"wind_speed": np.full(200, 22.0), "wind_speed_std": np.full(200, 7.0)},
    )
    twin.feed(scada=table(T0 + WINDOW * np.arange(200), "T", rough))
    dates = [twin.status()["turbines"]["T"]["permissible_life"]["until"]]
    for years in (5, 15, 40):
        twin.feed(scada=table([T0 + years * 365 * DAY], "U", {"wind_speed": [1.0]}))
        dates.append(twin.status()["turbines"]["T"]["permissible_life"]["until"])
    assert len(set(dates)) == 1
    assert dates[0] < "2045-12"


@pytest.mark.parametrize("factor", [1, 3])
def test_damage_times_the_design_fatigue_factor_reaches_one(tmp_path, factor):
    keys = {"design_fatigue_factor": factor, "initial_damage": 0.05, "target_annual_pf": 0.5}
    bare = weld_of(real_turbine(tmp_path))
    weld = weld_of(real_turbine(tmp_path, keys | {"wall_mm": 42}))
    life, rate = weld["permissible_life"], weld["damage_per_year"]["mean"]
    assert weld["damage"] == pytest.approx(bare["damage"] + 0.05)
    assert weld["cumulative_pf"] > bare["cumulative_pf"]
    assert life["years"] == pytest.approx(min((1 / factor - weld["damage"]) / rate, 100), abs=1e-3)
    assert life["governed_by"] == "damage"


def test_a_weld_that_is_just_good_enough_was_designed_with_its_factor(tmp_path):
    weld = weld_of(one_turbine(tmp_path, weld={"design_fatigue_factor": 2}))
    assert weld["damage"] == pytest.approx(5 / 20 / 2, rel=1e-3)
    assert weld["permissible_life"]["years"] == pytest.approx(15, abs=0.01)
    driven = weld_of(
        one_turbine(tmp_path, weld={"design_fatigue_factor": 2, "initial_damage": 0.1})
    )
    assert driven["permissible_life"]["by_damage_years"] == pytest.approx(11, abs=0.01)
    assert driven["permissible_life"]["by_target_years"] < 15


def test_the_damage_limit_is_seen_coming_and_then_reached(tmp_path):
    lax = {"target_annual_pf": 0.5}
    kinds = [
        [
            (a["kind"], a["severity"])
            for a in status_of(one_turbine(tmp_path, age, weld=lax))["alerts"]
        ]
        for age in (17.9, 18.1, 20.1, 41)
    ]
    reached = "damage_limit_reached"
    coming = [("damage_limit_within_horizon", "warning")]
    assert kinds == [[], coming, [(reached, "warning")], [(reached, "critical")]]


def test_the_year_of_the_target_is_kept_where_damage_ended_the_life_before(tmp_path):
    weld = weld_of(one_turbine(tmp_path, 45, weld={"target_annual_pf": 1e-3}))
    assert (weld["permissible_life"]["governed_by"], weld["permissible_life"]["until"][:4]) == (
        "damage",
        "2001",
    )
    assert (
        weld["target_year"]
        == weld_of(one_turbine(tmp_path, 5, weld={"target_annual_pf": 1e-3}))["target_year"] - 40
    )


def test_a_certificate_s_del_is_of_the_site_s_own_cycles_at_its_slope(tmp_path):
    """On a curve of one slope, damage tells the sum of n x range^slope exactly."""
    scada, section = a_year_of(7.5, 0.13, months=1), {"diameter_m": 4, "wall_mm": 22}
    counted = weld_of(
        one_turbine(tmp_path, weld=section | {"curve": {"m1": 4, "log_a1": 15}}), scada
    )
    modulus_m3 = math.pi / 32 * (4**4 - 3.956**4) / 4
    kn_m = (20 * counted["damage_per_year"]["mean"] * 1e15 / 1e7) ** 0.25 * modulus_m3 * 1e3
    found = weld_of(one_turbine(tmp_path, weld=section | certificate(kn_m)), scada)
    assert found["relative"]["del_ratio"] == pytest.approx(1, abs=0.02)
    assert found["damage"] == weld_of(one_turbine(tmp_path, weld=section), scada)["damage"]


def test_a_real_model_can_be_judged_relative_to_design_too(tmp_path):
    weld = weld_of(real_turbine(tmp_path, {"relative": True}))
    assert weld["permissible_life"]["years"] == pytest.approx(15, abs=0.01)
    assert weld["damage"] == weld_of(real_turbine(tmp_path))["damage"]


def test_class_s_with_a_standard_class_s_figures_is_that_class(tmp_path):
    own = {"iec_class": "s", "class_s": {"mean_wind_m_s": 8.5, "reference_turbulence": 0.16}}
    scada = table([T0], "T", {"wind_speed": [12.0]})
    assert weld_of(one_turbine(tmp_path, site=own), scada) == weld_of(one_turbine(tmp_path), scada)


def test_class_s_has_its_own_weibull_law(tmp_path):
    own = {"mean_wind_m_s": 7.2, "reference_turbulence": 0.15, "weibull_shape": 2.6}
    asset = one_turbine(tmp_path, site={"iec_class": "S", "class_s": own}).assets["T"]
    cases, shares = asset.climate.cases(asset.turbine)
    mean, square = shares @ cases.wind_speed, shares @ cases.wind_speed**2
    assert mean == pytest.approx(7.2, rel=0.01)
    assert square / mean**2 == pytest.approx(
        math.gamma(1 + 2 / 2.6) / math.gamma(1 + 1 / 2.6) ** 2, rel=0.01
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"site": {"iec_class": "S"}}, "Add 'class_s'"),
        (
            {
                "site": {
                    "iec_class": "IA",
                    "class_s": {"mean_wind_m_s": 8, "reference_turbulence": 0.1},
                }
            },
            "has its own wind",
        ),
        (
            {
                "site": {
                    "iec_class": "S",
                    "class_s": {"mean_wind_m_s": 8, "reference_turbulence": 14},
                }
            },
            "reference_turbulence",
        ),
        ({"weld": {"relative": False}}, "Give wall_mm"),
        ({"weld": {"design_fatigue_factor": 0.5}}, "design_fatigue_factor"),
        ({"weld": {"initial_damage": 5}}, "initial_damage"),
        ({"weld": {"design_del": {"kn_m": 9000, "slope": 4}}}, "cycles"),
    ],
)
def test_criteria_that_make_no_sense_are_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        one_turbine(tmp_path, **keys)


@pytest.mark.parametrize(
    ("weld", "place"),
    [
        ({"elevation_m": 2}, "splash zone"),
        ({"elevation_m": -3, "curve": "ec3-2005/80"}, "splash zone"),
        ({"elevation_m": -15, "curve": "dnv-2016/D/air"}, "under water"),
        ({"elevation_m": 2, "curve": "dnv-2016/D/free-corrosion"}, None),
        ({"elevation_m": 10}, None),
    ],
)
def test_a_wet_weld_on_a_curve_for_air_gets_a_warning(tmp_path, weld, place):
    warnings = weld_of(real_turbine(tmp_path, weld))["warnings"]
    assert [place in warning for warning in warnings] == [True] * bool(place)
    rows = write(tmp_path / "scada.csv", "time,turbine,wind_speed\n2026-03-01T00:00Z,T,5\n")
    for command in (["check"], ["run", "--store", tmp_path / "store"]):
        printed = " ".join(windtwin(*command, tmp_path / "farm.yaml", rows).out.split())
        assert ("curve is for air" in printed) == bool(place)


def test_a_generic_model_against_a_certificate_gets_a_warning(tmp_path):
    (warning,) = weld_of(one_turbine(tmp_path, weld=certificate(2e4)))["warnings"]
    assert "design_del" in warning
    assert weld_of(real_turbine(tmp_path, certificate(2e4)))["warnings"] == []


def test_criteria_may_change_under_a_store(tmp_path):
    rows = write(tmp_path / "scada.csv", "time,turbine,wind_speed\n2026-03-01T00:00Z,T,5\n")
    start = "run", tmp_path / "farm.yaml", "--store", tmp_path / "store", "--json"
    one_turbine(tmp_path)
    assert windtwin(*start).code == 1
    before = windtwin(*start, rows).json["turbines"]["T"]
    one_turbine(tmp_path, weld={"initial_damage": 0.25, "target_annual_pf": 1e-2})
    after = windtwin(*start).json["turbines"]["T"]
    assert after["as_of"] == before["as_of"]
    assert after["permissible_life"]["years"] == pytest.approx(
        before["permissible_life"]["years"] - 5, abs=0.01
    )
