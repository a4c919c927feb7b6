"""The stochastic model of the farm file, by every method, against plain Monte Carlo."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm, truncnorm

from support import FARM, SCADA, farm_in, run, windtwin, write
from windtwin.core.time import YEAR_S
from windtwin.farm._stochastic import StochasticModel
from windtwin.fatigue._stress_scales import NOMINAL, STRESS_SCALES, damage_at, local_slopes
from windtwin.reliability._fls import DamageTerm, fls_risk, in_series
from windtwin.reliability._fls_sampling import FailsWithin, solve
from windtwin.reliability._outlook import doubts
from windtwin.reliability._resistance import resistance_of
from windtwin.studies.current_state import FarmState
from windtwin.studies.robustness import of_limit_state
from windtwin.turbine._conditions import RotorFaults
from windtwin.turbine._structure import Parameters

QUARTIC = np.array(STRESS_SCALES) ** 4
ERRORS = (0.1, 0.0, 0.12, 0.0, 0.0, 0.05, 0.0)
STRESS = 4 * math.hypot(*ERRORS)


def terms(so_far, per_year=0.0):
    return [DamageTerm(so_far * QUARTIC, per_year * QUARTIC, ERRORS)]


@pytest.mark.parametrize(
    ("keys", "critical", "log_curve"),
    [
        (
            {"critical_damage": "truncated_normal", "critical_damage_cov": 0.4},
            truncnorm(-2.5, np.inf, 1, 0.4),
            norm(0.4 * math.log(10), 0.2 * math.log(10)),
        ),
        (
            {"critical_damage": "truncated_normal", "curve_scatter_of": "n"},
            truncnorm(-1 / 0.3, np.inf, 1, 0.3),
            norm(2 * math.sqrt(math.log(1.04)), math.sqrt(math.log(1.04))),
        ),
    ],
)
@pytest.mark.slow
def test_a_truncated_critical_damage_agrees_with_monte_carlo(keys, critical, log_curve):
    rng, resistance = np.random.default_rng(0), resistance_of(StochasticModel(**keys))
    logs = rng.normal(-(STRESS**2) / 8, STRESS, 300_000) - log_curve.rvs(300_000, rng)
    for damage in (1e-9, 0.01, 0.5):
        exact = critical.cdf(damage * np.exp(logs)).mean()
        risk = fls_risk(terms(damage, damage / 10), resistance)
        assert risk.cumulative_pf == pytest.approx(exact, rel=0.02, abs=0)
        sampled = solve(terms(damage, damage / 10), resistance, risk, "form_is")
        assert sampled.risk.cumulative_pf == pytest.approx(exact, rel=0.05, abs=0)


@pytest.mark.parametrize("method", ["integration", "form", "form_is", "subset"])
def test_every_method_meets_the_lognormal_closed_form_and_names_itself(method):
    variances = {"critical_damage": math.log(1.09), "sn_curve": (0.2 * math.log(10)) ** 2}
    variances |= {"stress_concentration": 0.16, "model": 0.48**2, "climate": 0.04}
    total, median = sum(variances.values()), 0.4 * math.log(10) - math.log(1.09) / 2 + STRESS**2 / 8
    now, then = norm.cdf((np.log([0.1, 0.12]) - median) / math.sqrt(total))
    resistance = resistance_of(StochasticModel())
    integrated = fls_risk(terms(0.1, 0.02), resistance)
    solved = solve(terms(0.1, 0.02), resistance, integrated, method)
    assert solved.method == method
    assert (solved.cov is None) == (method == "form")
    error = max(3.5 * (solved.cov or 0), 1e-3)
    assert solved.risk.annual_pf == pytest.approx((then - now) / (1 - now), rel=error)
    for name, variance in variances.items():
        assert solved.importance[name] == pytest.approx(
            variance / total, abs=0.04 if method == "subset" else 1e-3
        )


def test_the_twin_moves_to_sampling_where_two_kinds_of_damage_could_each_break_the_weld():
    rivals = [
        DamageTerm(0.01 * QUARTIC, 0.001 * QUARTIC, errors)
        for errors in (0.3 * np.eye(7)[1:3]).tolist()
    ]
    resistance = resistance_of(StochasticModel())
    integrated = fls_risk(rivals, resistance)
    solved = solve(rivals, resistance, integrated, "form")
    assert solved.method != "form"
    assert "several design points" in solved.note
    assert solved.risk.annual_pf == pytest.approx(integrated.annual_pf, rel=3.5 * solved.cov)


def test_the_perturbed_laws_of_the_study_match_the_closed_form():
    found = of_limit_state(FailsWithin(terms(0.05, 0.01), resistance_of(StochasticModel()), 5), 0)
    beta, share = norm.isf(found["probability"]), found["variables"]["model"]["importance"]
    for entry in found["variables"]["model"]["shifted"]:
        exact = norm.sf(beta - entry["by"] * math.sqrt(share)) / norm.sf(beta) - 1
        assert entry["index"] == pytest.approx(exact, rel=0.02)
    for entry in found["variables"]["model"]["scattered"]:
        exact = norm.sf(beta / math.sqrt(1 + share * (entry["by"] ** 2 - 1))) / norm.sf(beta) - 1
        assert entry["index"] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("shared", [0.0, 0.5, 0.9])
def test_a_series_of_welds_is_the_multivariate_normal_s(shared):
    now, then = np.array([0.01, 0.02, 0.004]), np.array([0.015, 0.026, 0.007])
    law = multivariate_normal(cov=shared + (1 - shared) * np.eye(3), seed=0, abseps=1e-7)
    first, second = (1 - law.cdf(norm.isf(chances)) for chances in (now, then))
    so_far, (annual,) = in_series(now, ((then - now) / (1 - now))[:, None], [shared] * 3)
    assert (so_far, annual) == pytest.approx((first, (second - first) / (1 - first)), rel=3e-3)


def test_tiny_probabilities_of_a_series_add_up():
    so_far, (annual,) = in_series([0.0, 0.0], [[1e-14], [3e-14]], [0.3, 0.3])
    assert so_far < 1e-100
    assert annual == pytest.approx(4e-14, rel=1e-3, abs=0)


@pytest.mark.slow
def test_the_process_carries_the_posterior_as_the_model_itself_would(tmp_path):
    farm = farm_in(tmp_path)
    asset, rng = farm.assets["B"], np.random.default_rng(0)
    posterior = FarmState(farm, {}, None).monitored(asset).estimate.posterior

    def damage(logs, yaw):
        cases, shares = asset.climate.cases(asset.turbine)
        cases, parameters = cases.with_faults(RotorFaults(None, yaw)), Parameters(*np.exp(logs))
        rates = asset.turbine.damage_per_second(cases, parameters, np.zeros(1))[:, :, 0]
        return YEAR_S * np.einsum("c,cws->ws", shares, rates)

    draws = rng.normal(size=(20, 4))
    draws = np.vstack([draws, -draws])
    draws = draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / 40)).T * [0.3, 0.03, 0.4, 5]
    centre = damage(np.zeros(3), 0.0)
    logs = np.log(
        [damage(d[:3], d[3])[:, NOMINAL] / centre[:, NOMINAL] for d in draws]
    ) / local_slopes(centre)
    for doubt, at_weld in zip(doubts(asset.turbine, asset.climate, posterior), logs.T, strict=True):
        assert doubt.spread == pytest.approx(at_weld.std(), rel=0.08)
        assert doubt.bias == pytest.approx(at_weld.mean(), abs=0.01)
        assert doubt.q2 > 0.99


def test_with_equal_damage_measured_history_is_the_safer(tmp_path):
    farm = farm_in(tmp_path)
    asset = farm.assets["A"]
    (assumed, _) = (
        FarmState(farm, {}, asset.commissioned + 5 * 10**14).monitored(asset).weld_damages
    )
    seconds = {"measured": assumed.seconds["assumed"], "modelled": 0.0, "assumed": 0.0}
    measured = replace(assumed, measured=assumed.assumed, seconds=seconds)
    less, more = (fls_risk(a.terms(), resistance_of(a.stochastic)) for a in (measured, assumed))
    assert less.annual_pf < more.annual_pf
    assert less.cumulative_pf < more.cumulative_pf / 2
    assert damage_at(measured.terms()[0].so_far, np.zeros(1)) == pytest.approx(
        assumed.assumed[0, NOMINAL]
    )


def test_the_farm_file_sets_the_model_by_farm_turbine_and_weld(tmp_path):
    data, store = [write(tmp_path / "scada.csv", SCADA)], tmp_path / "store"
    before = run(write(tmp_path / "farm.yaml", FARM), data, store)["turbines"]
    text = FARM.replace("wall_mm: 25}", "wall_mm: 25, reliability: {yield_mpa: 150}}")
    text += (
        "    reliability: {method: form_is, assumed_cov: 0.3}\nreliability: {assumed_cov: 0.05}\n"
    )
    status = run(write(tmp_path / "farm.yaml", text), data, store)
    old, new = (
        {id_: t["welds"]["base"] for id_, t in each.items()}
        for each in (before, status["turbines"])
    )
    assert new["A"]["annual_pf"] < old["A"]["annual_pf"]
    assert new["B"]["cumulative_pf"] > old["B"]["cumulative_pf"]
    assert [new[id_]["solution"]["method"] for id_ in "AB"] == ["integration", "form_is"]
    assert old["A"]["extreme_annual_pf"] < 5e-4 < new["A"]["extreme_annual_pf"]
    yielding = [
        alert["id"] for alert in status["alerts"] if alert["kind"] == "extreme_pf_over_target"
    ]
    assert yielding == ["extreme_pf/A/base", "extreme_pf/B/base"]
    welds, system = status["turbines"]["A"]["welds"].values(), status["turbines"]["A"]["system"]
    assert (
        max(w["annual_pf"] for w in welds)
        < system["annual_pf"]
        < sum(w["annual_pf"] for w in welds)
    )
    assert windtwin("report", "--store", store, "--out", tmp_path / "report.html").code == 0
    assert (
        "The probability of yielding is over its target" in (tmp_path / "report.html").read_text()
    )


def test_a_model_without_scatter_is_refused(tmp_path):
    text = FARM + "reliability: {curve_scatter: 0, critical_damage_cov: 0.05}\n"
    outcome = windtwin("study", "robustness", write(tmp_path / "farm.yaml", text))
    assert (outcome.code, "which no weld does" in outcome.err) == (1, True)


def test_a_generic_tower_is_as_safe_from_yielding_as_the_standard_intends_and_does_not_alert(
    tmp_path,
):
    sheet = "{rated_power_kw: 2000, rotor_diameter_m: 82, hub_height_m: 80}"
    # A site whose storms need more section than its fatigue does.
    wind = "{mean_wind_m_s: 8.5, reference_turbulence: 0.12, fifty_year_wind_m_s: 57}"
    text = f"name: g\nsite: {{iec_class: S, class_s: {wind}}}\n"
    text += f"turbines: [{{id: B, commissioned: 2026-01-01, model: {sheet}}}]"
    status = run(
        write(tmp_path / "farm.yaml", text), [write(tmp_path / "s.csv", SCADA)], tmp_path / "s"
    )
    assert 2e-4 < status["turbines"]["B"]["welds"]["tower_base"]["extreme_annual_pf"] < 1e-3
    assert "extreme_pf_over_target" not in [alert["kind"] for alert in status["alerts"]]
