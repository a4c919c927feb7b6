"""The damage that lies between slow samples.

A tower moves mostly below 0.5 Hz, so even samples at 1 Hz fix its stress between them (Whittaker
and Shannon), though they miss its peaks. Faster motion folds back to a lower frequency but keeps
its amplitude, and so most of its part in the peaks.
"""

import math

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.core.time import SECOND
from windtwin.fatigue._streaming import count_section

#: Samples further apart than this are slower than 5 Hz, with room for a logger's clock.
SLOW_STEP = 0.21 * SECOND
#: Samples that miss more than this share of the damage were too slow.
TOLERATED_LOSS = 0.03
_RESTORED_HZ = 20
#: Nothing is drawn across a gap of more steps, since a new level after it would ring.
_BRIDGED_STEPS = 3.5


def counted_and_missed(
    section: Floats, times: Ints, terms: Floats, curves: Floats
) -> tuple[Floats, Floats]:
    """Miner's sums of the stress `section @ terms`, and what its peaks would add to them.

    `times` rise. Both are (headings, curves), and count the residue as half cycles.
    """
    steps = np.diff(times)
    step = float(np.median(steps)) if len(steps) else SLOW_STEP
    factor = math.ceil(_RESTORED_HZ * min(step / SECOND, 1.0) - 0.1)
    stretches = np.split(terms, np.flatnonzero(steps > _BRIDGED_STEPS * step) + 1, axis=1)
    restored = np.concatenate([_between(stretch, factor) for stretch in stretches], axis=1)
    counts = (count_section(section, series, curves) for series in (terms, restored))
    counted, whole = (count.closed + count.halves for count in counts)
    return counted, np.maximum(whole - counted, 0.0)


def _between(samples: Floats, factor: int) -> Floats:
    """Band-limited interpolation, with `factor` points a step."""
    if (steps := samples.shape[1] - 1) < 2 or factor < 2:
        return samples
    first, last = samples[:, :1], samples[:, -1:]
    level = first + (last - first) * np.linspace(0, 1, steps * factor + 1)
    swing = samples - level[:, ::factor]
    # Turned about its ends, the series repeats without a jump or a kink, either of which rings.
    transform = np.fft.rfft(np.hstack([swing, -swing[:, -2:0:-1]]), norm="forward")
    return level + np.fft.irfft(transform, 2 * steps * factor, norm="forward")[:, : level.shape[1]]
