from itertools import pairwise

import numpy as np
import pytest
import rainflow

from windtwin.fatigue import sn_curve
from windtwin.fatigue._gauge_ring import plane_section
from windtwin.fatigue._streaming import count_joined, count_section, curve_table
from windtwin.fatigue._stress_scales import STRESS_SCALES


@pytest.mark.parametrize("name", ["dnv-2016/D/air", "ec3-2005/71"])
def test_pieces_at_all_headings_join_to_the_reference_count(name):
    curve, section = sn_curve(name), plane_section(np.arange(0.0, 360, 30))
    terms, curves = np.random.default_rng(1).normal(0, 30, (3, 600)), curve_table(curve)
    edges = pairwise([0, 1, 3, 250, 600])
    pieces = [count_section(section, terms[:, first:end], curves) for first, end in edges]
    joined = count_joined([piece.residues for piece in pieces], curves)
    sums = sum(piece.closed for piece in pieces) + joined.closed + joined.halves
    for found, stress in zip(sums, section @ terms, strict=True):
        ranges, counts = np.array(rainflow.count_cycles(stress)).T
        damage = [(counts / curve.cycles_to_failure(k * ranges)).sum() for k in STRESS_SCALES]
        assert found == pytest.approx([*damage, counts @ ranges**4], rel=1e-12, abs=0)
