"""A farm's estimates in, assessments and alerts out."""

from collections.abc import Iterable, Iterator

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.messages import Estimate
from windtwin.core.time import DAY
from windtwin.farm.assets import Asset, Farm
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.reliability._fleet_corrections import FleetCalibration
from windtwin.twin.reliability._alerting import Verdict, judge
from windtwin.twin.reliability._assessment import assess
from windtwin.twin.reliability._changes import change_verdicts, consumption_verdicts
from windtwin.twin.reliability._limits import life_verdicts, mismatch_verdict, uls_verdicts
from windtwin.twin.reliability.state import ReliabilityState, TurbineState, upgrade
from windtwin.twin.results import Alert, Assessment

__all__ = ["ReliabilityState", "step"]

# An assessment is refreshed on each new day of data, or sooner if booked damage has grown by this
# share of the weld's total, or the logarithm of a parameter has moved this far, or there is
# a new forecast, or a change or another sign has been found or has ended.
_DAMAGE_MOVED = 0.01
_PARAMETER_MOVED = 0.05


def step(
    farm: Farm, state: ReliabilityState, estimates: Iterable[Estimate]
) -> list[Assessment | Alert]:
    """Advances `state` in place."""
    upgrade(state)
    stage = _Step(farm, state)
    for estimate in estimates:
        stage.take(estimate)
    return stage.outputs


class _Step:
    def __init__(self, farm: Farm, state: ReliabilityState) -> None:
        self._farm, self._state, self._fleet = farm, state, FleetCalibration(farm, state.pairs_of)
        # Whether all turbines are known to be assessed at the farm's time, and with the newest
        # fleet calibration. Looking at each pause would cost the square of their number.
        self._timely = self._calibrated = False
        self.outputs: list[Assessment | Alert] = []

    def take(self, estimate: Estimate) -> None:
        state, asset = self._state, self._farm.assets[estimate.turbine]
        watch = self._watch(estimate)
        if estimate.as_of is not None:
            self._timely &= estimate.as_of <= (state.as_of or 0)
            state.began = state.began or estimate.as_of
            state.as_of = max(state.as_of or 0, estimate.as_of)
        heard = estimate.as_of or max(asset.commissioned, state.began or 0)
        new_signs = watch.signs.take(asset, estimate, behind=(state.as_of or 0) - heard)
        if estimate.window is None:
            self._pause(watch)
        elif new_signs or _has_moved(watch):
            as_of = max(estimate.as_of or 0, watch.assessed_at or 0)
            self.outputs += _refresh(self._farm, self._fleet, watch, as_of)
            self._timely &= as_of == state.as_of

    def _watch(self, estimate: Estimate) -> TurbineState:
        state, turbine = self._state, estimate.turbine
        has_new_pairs = not _same(estimate.ledger.pairs, state.pairs_of(turbine))
        if (watch := state.turbines.get(turbine)) is None:
            watch = state.turbines[turbine] = TurbineState(estimate)
        watch.latest = estimate
        if has_new_pairs:
            self._fleet.update_from(turbine)
            self._calibrated = False
        return watch

    def _pause(self, watch: TurbineState) -> None:
        """A silent turbine ages too, so a pause brings the whole farm to the same time. That of a
        turbine with gauges also passes on their calibration."""
        farm, state, fleet = self._farm, self._state, self._fleet
        passes_on = watch.latest.ledger.pairs is not None and not self._calibrated
        for other in [watch] if self._timely and not passes_on else state.turbines.peek_all():
            asset = farm.assets[other.latest.turbine]
            behind = other is watch or other.assessed_at != state.as_of
            if behind or (passes_on and other.corrections != fleet.corrections(asset)):
                self.outputs += _refresh(farm, fleet, state.turbines[asset.id], state.as_of)
        self._timely, self._calibrated = True, self._calibrated or passes_on


def _same(new: Floats | None, old: Floats | None) -> bool:
    return new is old or (new is not None and old is not None and np.array_equal(new, old))


def _has_moved(watch: TurbineState) -> bool:
    old, new = watch.assessed, watch.latest
    if old is None or (new.as_of or 0) // DAY > (old.as_of or 0) // DAY:
        return True
    if new.forecast is not old.forecast and new.forecast != old.forecast:
        return True
    if new.changes is not old.changes and _kinds(new) != _kinds(old):
        return True
    if (now := new.posterior.log_mean) != (then := old.posterior.log_mean) and any(
        abs(after - before) > _PARAMETER_MOVED for before, after in zip(then, now, strict=True)
    ):
        return True
    rise = new.ledger.modelled - old.ledger.modelled
    if any(new.ledger.measured_s):
        rise += new.ledger.measured - old.ledger.measured
    for more, had in zip(rise[..., NOMINAL].tolist(), watch.damage, strict=True):
        if max(more) > _DAMAGE_MOVED * had:
            return True
    return False


def _kinds(estimate: Estimate) -> set[str]:
    return {change.kind for change in estimate.changes}


def _refresh(
    farm: Farm, fleet: FleetCalibration, watch: TurbineState, as_of: int | None
) -> Iterator[Assessment | Alert]:
    asset = farm.assets[watch.latest.turbine]
    watch.assessments += 1
    watch.corrections = fleet.corrections(asset)
    assessment = assess(farm, asset, watch.latest, as_of, watch.assessments, watch.corrections)
    verdicts = () if as_of is None else _verdicts(asset, watch, assessment)
    concerns, news = judge(watch.open, verdicts, as_of or 0, asset.thresholds.hysteresis)
    watch.assessed, watch.assessed_at = watch.latest, as_of
    watch.damage = tuple(weld.damage or 0.0 for weld in assessment.welds.values())
    yield assessment.model_copy(
        update={"alerts": concerns, "sensors": watch.signs.sensors.health(asset)}
    )
    for state, concern in news:
        watch.alerts += 1
        yield Alert(
            turbine=asset.id, number=watch.alerts, time=as_of or 0, state=state, **dict(concern)
        )


def _verdicts(asset: Asset, watch: TurbineState, assessment: Assessment) -> Iterator[Verdict]:
    estimate, before = watch.latest, watch.assessed.ledger if watch.assessed else None
    for index, (name, weld) in enumerate(assessment.welds.items()):
        yield from life_verdicts(asset, name, weld, watch.open)
        yield mismatch_verdict(asset, index, watch.corrections[index])
        if not asset.turbine.welds[index].sized:  # Such a wall is sized to be near the target.
            yield from uls_verdicts(asset, name, weld)
    yield from consumption_verdicts(asset, watch.marks, before, estimate.ledger, assessment)
    yield from change_verdicts(asset, estimate)
    yield from watch.signs.verdicts(asset, estimate.as_of)
