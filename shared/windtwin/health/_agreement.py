"""Whether a ring's gauges agree. Strains are in microstrain, (gauges, samples), NaN if missing.

Load bends a tower and hardly changes its axial strain. So whatever part of a change no bending
explains is a fault. With four gauges or more, part of that is explained by no plane section at all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from windtwin.core.arrays import Floats, Ints, Mask, filled
from windtwin.core.time import HOUR

#: No smaller change is a fault.
LEAST = 10.0
#: Real gauges are off in gain and heading, so that this share of bending may look like a fault.
MOST_CROSSTALK, _LEAST_CROSSTALK = 0.25, 0.05
#: A share of bending that is judged on this many samples, evenly spread, gains little from more.
_ENOUGH_SAMPLES = 3000
#: What temperature may do in an hour without data: to all gauges, and between them.
_AXIAL_WANDER, _PARITY_WANDER, _MOST_PARITY_WANDER = 40.0, 10.0, 100.0


@dataclass(frozen=True, eq=False)
class Checks:
    """Projections for one set of gauges. The other gauges' rows and columns are zero."""

    gauges: Mask
    #: To the two bending terms.
    bending: Floats
    #: To what bending does not explain.
    unbent: Floats
    #: To what no plane section explains; for three gauges, where that is nothing, `unbent`.
    lasting: Floats

    @property
    def has_spare(self) -> bool:
        return bool(self.gauges.sum() > 3)

    def read(self, strain: Floats) -> Floats:
        """Samples in which all of these gauges read, with zeros for what the others miss."""
        return strain if self.gauges.all() else filled(strain, 0)


def checks_of(design: Floats, gauges: Mask) -> Checks:
    return _checks(design.tobytes(), gauges.tobytes())


@lru_cache(maxsize=1024)
def _checks(design: bytes, chosen: bytes) -> Checks:
    gauges = np.frombuffer(chosen, bool)
    rows = np.frombuffer(design).reshape(-1, 3) * gauges[:, None]
    unbent = np.diag(gauges * 1.0) - rows[:, 1:] @ np.linalg.pinv(rows[:, 1:])
    parity = np.diag(gauges * 1.0) - rows @ np.linalg.pinv(rows)
    return Checks(gauges, np.linalg.pinv(rows)[1:], unbent, parity if gauges.sum() > 3 else unbent)


def by_gauges(design: Floats, strain: Floats) -> Iterator[tuple[Checks, Ints]]:
    """Each set of three or more gauges that read together, with its samples."""
    reading = np.isfinite(strain)
    if reading.all():
        yield checks_of(design, np.ones(len(design), dtype=bool)), np.arange(strain.shape[1])
        return
    codes = (reading.T.astype(np.int64) << np.arange(len(reading))).sum(axis=1)
    for code, first in zip(*np.unique(codes, return_index=True), strict=True):
        if reading[:, first].sum() >= 3:
            yield checks_of(design, reading[:, first]), np.flatnonzero(codes == code)


def size(strain: Floats) -> Floats:
    return np.sqrt(np.einsum("g...,g...->...", strain, strain))


def typical(values: Floats) -> Floats:
    """Under the median, so that a step half-way through does not move it."""
    index = int(0.4 * (values.shape[-1] - 1))
    return np.partition(values, index, axis=-1)[..., index]


def median(values: Floats) -> float:
    """As numpy's, in a quarter of the time."""
    lower, upper = (len(values) - 1) // 2, len(values) // 2
    parted = np.partition(values, upper)
    return float(parted[: lower + 1].max() + parted[upper]) / 2


def about_level(strain: Floats) -> Floats:
    middle = (strain.shape[1] - 1) // 2
    return strain - np.partition(strain, middle, axis=1)[:, middle, None]


def crosstalk(checks: Checks, strain: Floats) -> float:
    """The share of bending to allow, from how well these samples agree."""
    strain = strain[:, :: max(strain.shape[1] // _ENOUGH_SAMPLES, 1)]
    fault, bent = (
        float(typical(size(about_level(projection @ strain))))
        for projection in (checks.lasting, np.diag(checks.gauges * 1.0) - checks.unbent)
    )
    return min(max(4 * fault / max(bent, 1e-9), _LEAST_CROSSTALK), MOST_CROSSTALK)


@dataclass(frozen=True, eq=False)
class Tolerance:
    design: Floats
    floor: float
    crosstalk: float
    #: Made-up signals may have none.
    has_noise: bool

    def exceeded(self, changes: Floats, apart: Ints, *, lasting: bool = False) -> Mask:
        """Which changes, each over the time `apart`, cannot be real.

        A `lasting` change that is the same at all gauges passes, since it may be temperature.
        """
        exceeded = np.zeros(len(apart), dtype=bool)
        for checks, samples in by_gauges(self.design, changes):
            change, hours = checks.read(changes.take(samples, axis=1)), apart[samples] / HOUR
            unbent = checks.unbent @ change
            allowed = self.floor + self.crosstalk * size(change - unbent)
            over = np.zeros(len(samples), dtype=bool)
            if checks.has_spare:
                wander = np.minimum(_PARITY_WANDER * hours, _MOST_PARITY_WANDER)
                over = size(checks.lasting @ change) > allowed + wander
            if not (lasting and checks.has_spare):
                axial = size(unbent) > allowed + _AXIAL_WANDER * hours
                if lasting:
                    axial &= np.ptp(change[checks.gauges], axis=0) > self.floor
                over |= axial
            exceeded[samples] = over
        return exceeded

    def passes(self, change: Floats, apart: int, *, lasting: bool = False) -> bool:
        return not self.exceeded(change[:, None], np.array([apart]), lasting=lasting)[0]
