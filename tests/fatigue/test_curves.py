import csv

import numpy as np
import pytest

from windtwin import InputError
from windtwin.fatigue import SNCurve, count_cycles, sn_curve
from windtwin.fatigue._stress_scales import damage_at, scaled_curves

ENVIRONMENTS = {"air": "air", "seawater_cp": "cathodic", "free_corrosion": "free-corrosion"}


def test_every_standard_curve_matches_the_published_constants(shared):
    rows = list(csv.DictReader((shared / "reference/sn-curves.csv").read_text().splitlines()))
    assert len(rows) == 59
    for row in rows:
        dnv = row["standard"].startswith("DNV")
        name = f"dnv-2016/{row['curve']}/{ENVIRONMENTS[row['environment']]}"
        curve = sn_curve(name if dnv else f"ec3-2005/{row['curve']}")
        for size in np.geomspace(3, 600, 41):
            expected = 10 ** float(row["log_a1"]) / size ** float(row["m1"])
            if row["knee_cycles"] and expected > float(row["knee_cycles"]):
                expected = 10 ** float(row["log_a2"]) / size ** float(row["m2"])
            if size < float(row["cutoff_stress_mpa"] or 0):
                expected = np.inf
            # Eurocode's constants are listed to three decimals, and derived exactly here.
            assert curve.cycles_to_failure(size) == pytest.approx(expected, 1e-9 if dnv else 2e-3)
            assert curve.damage([size]) == pytest.approx(
                1 / curve.cycles_to_failure(size), abs=0, rel=1e-12
            )
        if dnv:
            assert curve.thickness_exponent == float(row["thickness_exponent_k"])
            assert curve.reference_thickness_mm == float(row["t_ref_mm"])


def test_damage_takes_ranges_and_not_amplitudes():
    damage = count_cycles([-50, 50, -50]).damage(sn_curve("dnv-2016/D/air"))
    assert 1 / damage == pytest.approx(1.459e6, rel=1e-3)


def test_cathodic_protection_has_its_own_knee():
    assert sn_curve("dnv-2016/D/cathodic").cycles_to_failure(40) == pytest.approx(3.94e7, rel=1e-3)


def test_a_small_damage_still_adds_to_a_large_one():
    unit = SNCurve(m1=1, log_a1=0)
    assert unit.damage([0.5, 1e-8]) - 0.5 == pytest.approx(1e-8, rel=1e-6)


@pytest.mark.parametrize("name", ["dnv-2016/D/air", "dnv-2016/F/free-corrosion", "ec3-2005/71"])
@pytest.mark.parametrize("wall_mm", [12, 60])
def test_concentration_and_thickness_raise_the_stress(name, wall_mm):
    curve, ranges = sn_curve(name), np.geomspace(1, 300, 50)
    factor = 1.3 * (max(wall_mm, 25) / 25) ** curve.thickness_exponent
    at_weld = curve.at_weld(wall_mm=wall_mm, scf=1.3)
    assert at_weld.cycles_to_failure(ranges) == pytest.approx(
        curve.cycles_to_failure(factor * ranges)
    )


def test_an_own_curve_is_continuous_at_its_knee():
    curve = SNCurve(m1=3, log_a1=12, m2=5, knee_cycles=1e6)
    assert curve.cycles_to_failure([100, 50]) == pytest.approx([1e6, 32e6])


def test_slopes_that_do_not_meet_are_refused():
    with pytest.raises(InputError, match=r"should be near 16\.000"):
        SNCurve(m1=3, log_a1=12, m2=5, log_a2=15, knee_cycles=1e6)


@pytest.mark.parametrize("name", ["dnv-2016/D/air", "ec3-2005/71"])
def test_damage_between_the_booked_scales_follows_the_curve(name):
    curve = sn_curve(name)
    ranges = 25 * np.random.default_rng(0).weibull(1.2, 200_000)
    booked = np.array([scaled.damage(ranges) for scaled in scaled_curves(curve)])
    factors = np.linspace(0.7, 2, 14)
    exact = [curve.damage(factor * ranges) for factor in factors]
    assert damage_at(booked, np.log(factors)) == pytest.approx(exact, rel=0.005)
