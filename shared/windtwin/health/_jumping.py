"""A gauge that keeps making small jumps of its own, as a fibre's interrogator does when it hops
between two peaks. Each is far under a ring's tolerance, but together they count as cycles."""

import math
from collections.abc import Sequence

import numpy as np

from windtwin.core.arrays import Floats, Mask
from windtwin.core.time import SECOND
from windtwin.health._dead import Condition

#: In microstrain. A larger jump is a step of the zero, and is judged as one.
_LEAST, _MOST = 1.5, 30.0
#: A jump is so many times the gauge's usual roughness, its logger's least step, and what any other
#: gauge does at that moment.
_ROUGHNESS, _LEAST_STEPS, _OTHERS = 7.0, 2.5, 3.0
#: Jumps are forgotten over this time. A gauge is out from so many, until so few are left.
_MEMORY, _OUT, _BACK = 120 * SECOND, 12.0, 2.0


def jumping(strain: Floats, step: int, known: Sequence[Condition]) -> Mask:
    """The gauges that are out for this block. Brings `known` up to date."""
    span, jumps = strain.shape[1] * step / _MEMORY, _own_jumps(strain)
    for condition, count in zip(known, jumps.tolist(), strict=True):
        if count or condition.jumps:
            tally = condition.jumps * math.exp(-span) + count / (1 + span)
            condition.jumping = tally > (_BACK if condition.jumping else _OUT)
            condition.jumps = tally if tally > _BACK / 10 else 0.0
    return np.array([condition.jumping for condition in known])


def _own_jumps(strain: Floats) -> Floats:
    steps = np.diff(strain)
    before, own, after = steps[:, :-2], steps[:, 1:-1], steps[:, 2:]
    departure = np.abs(own - (before + after) / 2)
    if not (departure > _LEAST).any():
        return np.zeros(len(strain))
    departure = np.nan_to_num(departure)
    sample = departure[:, :: max(departure.shape[1] // 500, 1)]
    finest = np.where(np.abs(steps) > 1e-6, np.abs(steps), _MOST).min(axis=1)
    least = np.maximum(_ROUGHNESS * np.median(sample, axis=1), _LEAST_STEPS * finest)
    gauges, samples = (departure > np.maximum(least, _LEAST)[:, None]).nonzero()
    size = departure[gauges, samples]
    # A spike comes back at once, and a load shows at another gauge too.
    lasts = np.abs(after[gauges, samples] - before[gauges, samples]) < size / 2
    alone = np.sort(departure[:, samples], axis=0)[-2] < size / _OTHERS
    witnessed = np.isfinite(own[:, samples]).sum(axis=0) >= 3
    counted = gauges[lasts & alone & witnessed & (size < _MOST)]
    return np.bincount(counted, minlength=len(strain)).astype(float)
