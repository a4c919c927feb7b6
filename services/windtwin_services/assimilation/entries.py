"""What one window adds to the ledger, from the best that any of its revisions brought."""

import numpy as np

from windtwin._arrays import Floats
from windtwin._farm.farm import Asset
from windtwin._messages import SensedBy, Window
from windtwin._time import WINDOW_S
from windtwin.reliability._fleet import PAIR_SUMS, pair_sums
from windtwin.turbine._regimes import AS_BOOKED, REGIMES
from windtwin_services.assimilation.bookings import Entry, in_regimes, tally
from windtwin_services.assimilation.learning import Lesson
from windtwin_services.assimilation.modelling import Job, guessed_inputs

#: A ring that saw less of a window has missed its slowest cycles.
_TEACHES_FROM_S = 0.9 * WINDOW_S


def entry_of(
    asset: Asset,
    shape: tuple[int, int, int],
    window: Window,
    lesson: Lesson,
    job: Job | None,
    earlier: Entry | None,
) -> Entry:
    welds, shares = asset.turbine.welds, window.measured
    within, sensed_by = _within(lesson, job, earlier)
    measured_s = tuple(shares[w.name].seconds if w.name in shares else 0.0 for w in welds)
    modelled_s = tuple(0.0 if within is None else WINDOW_S - s for s in measured_s)
    whole, sensed_s = np.zeros(shape) if within is None else within, (0.0,) * len(welds)
    if sensed_by:  # Sensors on the tower tell nothing of a blade.
        blades = asset.turbine.blades
        sensed_s = tuple(np.where(blades, 0.0, modelled_s).tolist())
        modelled_s = modelled_s if job else sensed_s
        whole = np.where(
            blades[:, None, None], job.within if job and job.within is not None else 0.0, whole
        )
    slow = job.slow if job and job.in_order else earlier.slow if earlier else None
    whole = whole if slow is None else np.maximum(whole + slow, 0.0)
    # A week of windows is kept for revision, and the model is not good to seven digits.
    modelled = (whole * np.array(modelled_s)[:, None, None] / WINDOW_S).astype(np.float32)
    mode, sensed_power = lesson.mode, _sensed_power(lesson, earlier)
    guessed = guessed_inputs(asset, window) if within is not None else (False, False)
    outside = bool(job and job.outside_surrogate)
    return Entry(
        modelled=modelled,
        measured_s=measured_s,
        modelled_s=modelled_s,
        counts=tuple(map(int, (1, within is not None, *guessed, outside))),
        inflow=job.inflow if job else (),
        sensed_s=sensed_s,
        operations=tally(job and job.operation),
        by_regime=in_regimes(modelled, job.regime if job and not sensed_by else AS_BOOKED),
        pairs=_pairs(asset, window, job, sensed_power) if job else None,
        slow=None if slow is None else slow.astype(np.float32),
        sensed_by=sensed_by,
        peak=(mode.peak.frequency_hz, mode.axis) if mode else earlier.peak if earlier else None,
        sensed_power=sensed_power,
    )


def _within(
    lesson: Lesson, job: Job | None, earlier: Entry | None
) -> tuple[Floats | None, SensedBy | None]:
    """The window's own damage, without the cycles that reach beyond it."""
    sensed, before = lesson.sensed, earlier and earlier.sensed_by
    if sensed is not None and (sensed.by_gauges or before != "gauges"):
        return sensed.damage, "gauges" if sensed.by_gauges else "accelerometers"
    if earlier and before:
        return earlier.within(), before
    return job.within if job else None, None


def _sensed_power(lesson: Lesson, earlier: Entry | None) -> tuple[float, ...]:
    if lesson.sensed is not None and lesson.sensed.by_gauges:
        return tuple(lesson.sensed.range_power.tolist())
    return earlier.sensed_power if earlier else ()


def _pairs(
    asset: Asset, window: Window, job: Job, sensed_power: tuple[float, ...]
) -> Floats | None:
    """Like with like: both count the window alone, at one slope, as the mean round the wall."""
    if job.range_power is None:
        return None
    seen = np.array(sensed_power) if sensed_power else np.zeros(len(job.range_power))
    for index, weld in enumerate(asset.turbine.welds):
        if share := window.measured.get(weld.name):
            whole = share.sum_range_power.mean() * WINDOW_S / max(share.seconds, 1.0)
            seen[index] = whole if share.seconds >= _TEACHES_FROM_S else 0.0
    pairs = np.zeros((REGIMES, len(seen), PAIR_SUMS))
    pairs[job.regime] = pair_sums(seen, job.range_power) * (seen > 0)[:, None]
    return pairs
