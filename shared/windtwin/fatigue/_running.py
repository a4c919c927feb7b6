"""The count of a signal that comes block by block, in order, and is too long to keep."""

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.fatigue._curves import SNCurve, constants
from windtwin.fatigue._kernels import CLOSED, DAMAGE, DEPTH, MISSING, RESIDUE, count_on
from windtwin.fatigue._rainflow import Cycles


class RunningCount:
    """Keeps the residue and the totals on one curve, where `Cycles` would keep every range."""

    def __init__(self, curve: SNCurve) -> None:
        self._curve = curve
        self._state = np.zeros(RESIDUE)
        self._state[:DAMAGE] = constants(curve)

    def add(self, samples: Floats) -> None:
        while not count_on(samples, self._state):
            used = RESIDUE + int(self._state[DEPTH])
            wider = np.empty(4 * (used + len(samples)))
            wider[:used] = self._state[:used]
            self._state = wider

    @property
    def missing(self) -> int:
        return int(self._state[MISSING])

    @property
    def count(self) -> float:
        return float(self._state[CLOSED]) + self._open.count

    @property
    def damage(self) -> float:
        """Miner's sum so far, with the residue as half cycles."""
        return float(self._state[DAMAGE]) + self._open.damage(self._curve)

    @property
    def _open(self) -> Cycles:
        return Cycles(np.empty(0), self._state[RESIDUE : RESIDUE + int(self._state[DEPTH])])
