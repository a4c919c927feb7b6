import numpy as np
import pytest
from scipy.stats import norm

from windtwin.reliability._resistance import Law, Nodes, survivors

#: The score is the logarithm of damage, and holds beyond 12.
LAW = Law(np.array([-12.0, 12.0]), np.array([[0.0, 0.0, 1.0, -12.0]]))


@pytest.mark.parametrize("score", [-20.0, -7.3013, -0.0007, 0.4321, 5.002, 11.9, 20.0])
def test_the_sound_share_and_its_fall_are_the_normal_laws(score):
    node = Nodes(np.ones(1), np.zeros(1), np.ones(1))
    sound, fall = survivors(LAW, node, score, np.empty(1))
    assert sound == pytest.approx(norm.sf(np.clip(score, -12, 12)), rel=1e-10, abs=0)
    assert fall == pytest.approx(norm.pdf(score) * (abs(score) < 12), rel=1e-3, abs=0)
