"""The cycles that span windows: starts, stops, a turning wind and a passing storm.

Only a window's highest and lowest stress can belong to a cycle that reaches beyond it, so counting
those two stands in for counting the joined signal.
"""

from collections.abc import Sequence

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.fatigue._curves import SNCurve, constants
from windtwin.fatigue._kernels import joining_damage
from windtwin.fatigue._scales import STRESS_SCALES, scaled_curves

#: Open reversals kept at a point. Their number grows with the logarithm of the age.
_DEPTH = 48


def no_residues(welds: int, headings: int) -> Floats:
    return np.full((welds, headings, _DEPTH), np.nan)


def slow_damage(residues: Floats, extremes_mpa: Floats, curves: Sequence[SNCurve]) -> Floats:
    """The damage that joining adds, (windows, welds, headings, scales).

    A window's own damage is that among others like it, in which its residue closes too.
    `extremes_mpa` is (windows, welds, headings, lowest and highest), in time order. `residues` is
    advanced in place. One window's share can be below zero, where its next one makes up for it.
    """
    extremes = np.ascontiguousarray(np.moveaxis(extremes_mpa, 0, 2))
    added = np.empty((*extremes.shape[:3], len(STRESS_SCALES)))
    for weld, curve in enumerate(curves):
        scales = np.array([constants(scaled) for scaled in scaled_curves(curve)])
        joining_damage(residues[weld], extremes[weld], scales, added[weld])
    return np.moveaxis(added, 2, 0)
