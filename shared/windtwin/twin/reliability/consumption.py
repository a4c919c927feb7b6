"""Whether life is being used faster than designed.

Damage that was measured or modelled is held against the allowance for a whole period, a year by
default. Nothing is extrapolated, so a stormy week counts for what it did and no more.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from windtwin.core.arrays import Floats, Packed
from windtwin.core.messages import Ledger
from windtwin.core.time import DAY, SECOND, YEAR_S, iso
from windtwin.farm._farm import Asset
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.twin.reliability.alerting import Verdict
from windtwin.twin.results import Assessment

_MARKS_A_PERIOD = 12


@dataclass
class Mark:
    """The damage that had been booked before the assessment at `time`, (welds, headings)."""

    time: int
    damage: Packed


def _booked(ledger: Ledger) -> Floats:
    return (ledger.measured + ledger.modelled)[..., NOMINAL]


def consumption_verdicts(
    asset: Asset, marks: list[Mark], before: Ledger | None, ledger: Ledger, assessment: Assessment
) -> Iterator[Verdict]:
    """Also moves `marks` on. `before` is the ledger of the last assessment."""
    limits, now = asset.thresholds, _booked(ledger)
    time, period = assessment.as_of or 0, limits.life_rate_days * DAY
    if not marks or time >= marks[-1].time + period / _MARKS_A_PERIOD:
        marks.append(Mark(time, np.zeros_like(now) if before is None else _booked(before)))
    marks[:] = [mark for mark in marks if mark.time >= time - period]
    allowed = period / SECOND / YEAR_S / asset.design_life_years
    since = iso(marks[0].time)
    rises = (now - marks[0].damage).max(axis=1)
    for weld, rise, booked in zip(asset.turbine.welds, rises, now.sum(axis=1), strict=True):
        # The ledger is not corrected by gauges, and the assessment is.
        corrected = sum(h.measured + h.modelled for h in assessment.welds[weld.name].headings)
        used = rise * corrected / booked if booked and corrected else rise
        yield Verdict(
            f"life_rate/{asset.id}/{weld.name}",
            "life_used_faster_than_designed",
            used / allowed / limits.life_rate,
            f"{asset.id} {weld.name}: the data since {since[:10]} has used {used:.2%} of the "
            f"fatigue life. The design life allows {allowed:.2%} in {limits.life_rate_days:g} "
            "days." + " The model is generic." * asset.generic,
            {
                "weld": weld.name,
                "damage": float(used),
                "counted_from": since,
                "design_damage": allowed,
                "threshold_damage": allowed * limits.life_rate,
                "period_days": limits.life_rate_days,
            },
            "Look for the cause in the turbine's history: turbulence, waves, yaw error, imbalance, "
            "stops or a faulty gauge. If it lasts, review the remaining life.",
        )
