import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from validation.transients import NREL
from windtwin.studies.design._sizing_checks import (
    column_utilisation,
    critical_factor,
    scaled,
    shell_strength_mpa,
)
from windtwin.turbine._beam import Beam
from windtwin.turbine._model import Can, Foundation, TopMass, second_moment_m4
from windtwin.turbine._structure import Parameters
from windtwin.turbine._waves import GRAVITY


@pytest.mark.parametrize("top_kg", [1e-3, 1e5])
def test_a_tube_buckles_as_euler_and_greenhill_say(top_kg):
    density = 8000 if top_kg < 1 else 1e-3
    tube = {
        "tower": tuple(Can(elevation_m=z, diameter_m=2, wall_mm=10) for z in (0, 80)),
        "pile": (),
        "density_kg_m3": density,
        "top": TopMass(mass_kg=top_kg, fore_aft_inertia_kg_m2=1, side_side_inertia_kg_m2=1),
        "foundation": Foundation(lateral_n_m=1e16, rocking_nm_rad=1e16),
    }
    model, bending = NREL.model_copy(update=tube), 210e9 * second_moment_m4(2, 10)
    own_kg = density * math.pi * 1.99 * 0.01 * 80
    exact = bending / 80**2 / GRAVITY * (7.837 / own_kg if top_kg < 1 else math.pi**2 / 4 / top_kg)
    found = critical_factor(model, Beam(model).modes(Parameters())[0])
    assert found == pytest.approx(exact, rel=0.015)


def test_a_shell_has_the_strength_that_the_eurocode_gives_by_hand():
    # r/t = 100, omega = 150, Cx = 0.9333, critical 1186 MPa, alpha = 0.4105, lambda = 0.5471.
    reduction = 1 - 0.6 * (0.5471 - 0.2) / (1.0130 - 0.2)
    assert shell_strength_mpa(4.02, 20, 355, 210e3) == pytest.approx(355 * reduction, rel=1e-3)
    # r/t = 625, omega = 240, Cx = 1, alpha = 0.62 / 2.91: it buckles elastically.
    assert shell_strength_mpa(6.255, 5, 355, 210e3) == pytest.approx(203.28 * 0.62 / 2.91)


@pytest.mark.parametrize(("slenderness", "reduction"), [(0.5, 0.924), (1, 0.666), (2, 0.223)])
def test_a_column_follows_curve_a(slenderness, reduction):
    critical = 355 / slenderness**2 / 100
    allowance = min(0.25 * reduction * slenderness**2, 0.1)
    expected = 1.1 * 1.1 * 100 / (reduction * 355) + allowance
    assert column_utilisation(0, 100, 355, critical) == pytest.approx(expected, rel=2e-3)


@given(st.floats(0.5, 2))
def test_scaling_keeps_the_top_and_diameter_over_wall(scale):
    model = scaled(NREL, scale)
    assert model.tower[-1] == NREL.tower[-1]
    assert model.section_at(-20) == pytest.approx((6 * scale, 60 * scale))
    assert model.section_at(10) == pytest.approx((6 * scale, 27 * scale))
    for can in model.tower:
        drawn = np.divide(*NREL.section_at(can.elevation_m))
        assert can.diameter_m / can.wall_mm == pytest.approx(drawn)
