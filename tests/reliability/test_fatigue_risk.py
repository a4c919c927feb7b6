import math

import numpy as np
import pytest
from scipy.stats import norm

from windtwin.farm._stochastic import StochasticModel, log_spread
from windtwin.fatigue import sn_curve
from windtwin.fatigue._stress_scales import STRESS_SCALES, scaled_curves
from windtwin.reliability._fls import DamageTerm
from windtwin.reliability._fls import fls_risk as risk_against
from windtwin.reliability._outlook import Doubt
from windtwin.reliability._resistance import resistance_of
from windtwin.reliability._weld_damage import ModelError, damage_terms

TWO_FACTORS = (log_spread(0.1), log_spread(0.1))


def fls_risk(terms, years=1, **model):
    return risk_against(terms, resistance_of(StochasticModel(**model)), years)


def steady(slope, per_year, years):
    rate = per_year * np.array(STRESS_SCALES) ** slope
    return fls_risk([DamageTerm(years * rate, rate, TWO_FACTORS)])


def lognormal_failure(slope, damage):
    mean = 0.4 * math.log(10) - math.log(1.09) / 2 + slope * math.log(1.01)
    variance = (0.2 * math.log(10)) ** 2 + math.log(1.09) + 2 * slope**2 * math.log(1.01)
    return norm.cdf((math.log(damage) - mean) / math.sqrt(variance))


@pytest.mark.parametrize(
    ("slope", "damage", "cumulative", "annual"),
    [
        (3, 1, 0.0944, 0.0104),
        (3, 1 / 3, 1.84e-3, 3.2e-4),
        (5, 1, 0.149, 0.0121),
        (5, 1 / 3, 0.0116, 1.33e-3),
    ],
)
def test_fatigue_over_time_matches_the_reference_table(slope, damage, cumulative, annual):
    assert steady(slope, damage / 25, 25).cumulative_pf == pytest.approx(cumulative, rel=0.02)
    assert steady(slope, damage / 25, 24).annual_pf == pytest.approx(annual, rel=0.02)


@pytest.mark.parametrize("damage", [1e-4, 1e-3, 0.03, 30])
def test_the_tails_match_the_closed_form(damage):
    now, then = lognormal_failure(5, damage), lognormal_failure(5, 1.1 * damage)
    risk = steady(5, damage / 10, 10)
    assert risk.cumulative_pf == pytest.approx(now, rel=0.01, abs=0)
    assert risk.annual_pf == pytest.approx((then - now) / (1 - now), rel=0.01, abs=0)


def test_errors_that_bear_on_nothing_leave_the_index_alone():
    """In logarithms the limit state is a resistance less a load, both normal."""
    mean = 0.4 * math.log(10) - math.log(1.09) / 2 + 3 * math.log(1.01)
    variance = (0.2 * math.log(10)) ** 2 + math.log(1.09) + 18 * math.log(1.01)
    damage = math.exp(mean - 5 / math.sqrt(2) * math.sqrt(variance)) * np.array(STRESS_SCALES) ** 3
    risk = fls_risk([DamageTerm(damage, damage / 10, (*TWO_FACTORS, *[0.0] * 6))])
    assert norm.isf(risk.cumulative_pf) == pytest.approx(3.536, abs=0.002)


def test_remaining_life_is_given_survival():
    now = lognormal_failure(4, 2.0)
    for share, years in zip((0.1, 0.5, 0.9), steady(4, 0.1, 20).remaining_life_years, strict=True):
        failed = lognormal_failure(4, 2 + 0.1 * years) - now
        assert failed / (1 - now) == pytest.approx(share, rel=1e-3)


def test_no_damage_and_vast_damage_are_plain_numbers():
    none, vast = steady(3, 0, 10), steady(3, 1e5, 10)
    assert (none.cumulative_pf, none.annual_pf, none.remaining_life_years) == (0, 0, (None,) * 3)
    assert vast.cumulative_pf == pytest.approx(1)
    assert 0.5 < vast.annual_pf <= 1
    assert all(0 <= years < 2 for years in vast.remaining_life_years)


def mixed(booked, measured, modelled, assumed, generic=False, initial=0.0):
    return damage_terms(
        initial=initial * booked,
        measured=measured * booked,
        modelled=modelled * booked,
        assumed=assumed * booked,
        per_year=0.05 * booked,
        stochastic=StochasticModel(),
        model_errors=(ModelError(0.0, 0.25 if generic else 0.12, 0.0, 0.08),) * 2,
        parameters=Doubt(-(0.05**2) / 2, 0.05, None),
        guessed_shares=(0.5, 0.2),
        climate_spread=0.1,
    )


@pytest.mark.slow
def test_mixed_sources_on_two_slopes_agree_with_monte_carlo():
    rng, curve = np.random.default_rng(0), sn_curve("dnv-2016/D/air")
    ranges = 20 * rng.weibull(1.2, 5000)
    grid = np.linspace(-2, 2, 400)
    exact = np.log([curve.damage(math.exp(x) * ranges) / curve.damage(ranges) for x in grid])
    booked = np.array([scaled.damage(ranges) for scaled in scaled_curves(curve)])
    terms = mixed(booked / booked[1], 0.3, 0.2, 0.25, initial=0.05)

    errors = np.array([term.errors for term in terms])
    logs = errors @ rng.normal(size=(7, 2_000_000)) - (errors**2).sum(axis=1)[:, None] / 2
    factors = np.exp(np.interp(logs, grid, exact))
    now = np.array([0.3, 0.2, 0.05, 0.25]) @ factors
    resistance = 10 ** rng.normal(0.4, 0.2, len(now))
    resistance *= rng.lognormal(-math.log(1.09) / 2, math.sqrt(math.log(1.09)), len(now))
    life = ((resistance - now) / (0.05 * factors[3]))[resistance > now]

    risk = fls_risk(terms)
    assert risk.cumulative_pf == pytest.approx(np.mean(now >= resistance), rel=0.02)
    assert risk.annual_pf == pytest.approx(np.mean(life < 1), rel=0.02)
    assert risk.remaining_life_years == pytest.approx(np.quantile(life, [0.1, 0.5, 0.9]), rel=0.02)


def test_the_less_was_measured_the_higher_the_probability():
    booked = np.array(STRESS_SCALES) ** 4
    cases = [(0.2, 0, 0), (0, 0.2, 0), (0, 0, 0.2), (0, 0, 0.2, True)]
    chances = [fls_risk(mixed(booked, *case)).cumulative_pf for case in cases]
    assert (np.diff(chances) > 0).all()


def test_each_later_year_is_given_survival_until_it_begins():
    rate = 0.04 * np.array(STRESS_SCALES) ** 4
    by_year = fls_risk([DamageTerm(3 * rate, rate, TWO_FACTORS)], years=30).annual_pf_by_year
    failed = np.array([lognormal_failure(4, 0.04 * age) for age in range(3, 34)])
    assert by_year == pytest.approx(np.diff(failed) / (1 - failed[:-1]), rel=0.01, abs=0)
