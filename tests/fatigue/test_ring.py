import numpy as np
import pytest

from support import GAUGES, ring_strain
from windtwin.fatigue._gauge_ring import fit_ring, plane_section

DESIGN = plane_section(np.array(list(GAUGES.values()), dtype=float))
UNSEEN = np.full(4, np.nan)


def strain_of(seed):
    return np.array(list(ring_strain(seed, 400)[0].values()))


def same_but_for_a_constant(first, second):
    return np.ptp(first - second, axis=1).max() < 1e-9


def test_three_gauges_give_axial_strain_and_bending():
    design = plane_section(np.array([0.0, 120, 240]))
    fit = fit_ring(design, np.array([[110.0], [-40], [-40]]), np.full(3, np.nan))
    assert fit.terms[:, 0] == pytest.approx([10, 100, 0], abs=1e-9)


def test_a_gauges_zero_means_nothing():
    strain = strain_of(0)
    shifted = strain + np.array([[1500], [0], [0], [0]])
    assert same_but_for_a_constant(*(fit_ring(DESIGN, s, UNSEEN).terms for s in (strain, shifted)))


@pytest.mark.parametrize("dead", [slice(0, 250), slice(120, 130), slice(180, 400), slice(0, 400)])
def test_a_gauge_that_drops_out_causes_no_step(dead):
    strain = strain_of(1)
    faulty = strain.copy()
    faulty[3, dead] = np.nan
    first = fit_ring(DESIGN, faulty[:, :200], UNSEEN)
    second = fit_ring(DESIGN, faulty[:, 200:], first.zeros)
    clean = fit_ring(DESIGN, strain, UNSEEN).terms
    assert same_but_for_a_constant(np.hstack([first.terms, second.terms]), clean)


def test_two_gauges_give_nothing():
    strain = strain_of(2)
    strain[:2, 5] = np.nan
    assert np.flatnonzero(np.isnan(fit_ring(DESIGN, strain, UNSEEN).terms[0])).tolist() == [5]
