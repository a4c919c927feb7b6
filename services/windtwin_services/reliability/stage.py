"""A farm's estimates in, assessments and alerts out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from windtwin._farm.farm import Farm
from windtwin._messages import Alert, Assessment, Estimate
from windtwin._time import DAY
from windtwin.fatigue._scales import NOMINAL
from windtwin_services.reliability.assessment import assess
from windtwin_services.reliability.verdicts import Verdict, change_verdicts, risk_verdict

# An assessment is refreshed on each new day of data, or sooner if booked damage has grown by this
# share of the weld's total, or the logarithm of a parameter has moved this far, or there is
# a new forecast, or a change has been found or has ended.
_DAMAGE_MOVED = 0.01
_PARAMETER_MOVED = 0.05


@dataclass
class Watch:
    """One turbine: its latest estimate, and what its last assessment rested on."""

    latest: Estimate
    assessed: Estimate | None = None
    assessed_at: int | None = None
    damage: tuple[float, ...] = ()
    assessments: int = 0
    alerts: int = 0
    #: The message of each open alert, by weld.
    firing: dict[str, str] = field(default_factory=dict)
    #: The same for changes, by kind.
    changed: dict[str, str] = field(default_factory=dict)


@dataclass
class ReliabilityState:
    """This is a stored format."""

    version: Literal[1] = 1
    #: The end of the farm's newest window.
    as_of: int | None = None
    turbines: dict[str, Watch] = field(default_factory=dict)


def step(
    farm: Farm, state: ReliabilityState, estimates: Iterable[Estimate]
) -> list[Assessment | Alert]:
    """Advances `state` in place."""
    outputs: list[Assessment | Alert] = []
    for estimate in estimates:
        watch = state.turbines.setdefault(estimate.turbine, Watch(estimate))
        watch.latest = estimate
        if estimate.as_of is not None:
            state.as_of = max(state.as_of or 0, estimate.as_of)
        if estimate.window is None:
            # A silent turbine ages too, so a pause brings the whole farm to the same time.
            for other in state.turbines.values():
                if other is watch or other.assessed_at != state.as_of:
                    outputs += _refresh(farm, other, state.as_of)
        elif _has_moved(watch):
            outputs += _refresh(farm, watch, max(estimate.as_of or 0, watch.assessed_at or 0))
    return outputs


def _has_moved(watch: Watch) -> bool:
    old, new = watch.assessed, watch.latest
    if old is None or (new.as_of or 0) // DAY > (old.as_of or 0) // DAY:
        return True
    if new.forecast != old.forecast or _kinds(new) != _kinds(old):
        return True
    pairs = zip(old.posterior.log_mean, new.posterior.log_mean, strict=True)
    if any(abs(after - before) > _PARAMETER_MOVED for before, after in pairs):
        return True
    rise = new.ledger.measured + new.ledger.modelled - old.ledger.measured - old.ledger.modelled
    worst = rise[..., NOMINAL].max(axis=1).tolist()
    return any(more > _DAMAGE_MOVED * had for more, had in zip(worst, watch.damage, strict=True))


def _kinds(estimate: Estimate) -> set[str]:
    return {change.kind for change in estimate.changes}


def _refresh(farm: Farm, watch: Watch, as_of: int | None) -> Iterator[Assessment | Alert]:
    turbine = watch.latest.turbine
    watch.assessments += 1
    assessment = assess(farm, farm.assets[turbine], watch.latest, as_of, watch.assessments)
    watch.assessed, watch.assessed_at = watch.latest, as_of
    watch.damage = tuple(weld.damage or 0.0 for weld in assessment.welds.values())
    yield assessment
    if as_of is None:
        return
    risks = {name: risk_verdict(farm, turbine, name, w) for name, w in assessment.welds.items()}
    changes = change_verdicts(farm.assets[turbine], watch.latest)
    for firing, verdicts in ((watch.firing, risks), (watch.changed, changes)):
        for key, verdict in verdicts.items():
            yield from _alert(watch, firing, key, verdict, as_of)


def _alert(
    watch: Watch, firing: dict[str, str], key: str, verdict: Verdict, time: int
) -> Iterator[Alert]:
    """A change in an alert: it fires, its evidence moves, or it is resolved."""
    if firing.get(key) == (verdict.message if verdict.firing else None):
        return
    if verdict.firing:
        firing[key] = verdict.message
    else:
        del firing[key]
    watch.alerts += 1
    yield Alert(
        turbine=watch.latest.turbine,
        number=watch.alerts,
        id=verdict.id,
        time=time,
        state="firing" if verdict.firing else "resolved",
        kind=verdict.kind,
        severity="critical" if verdict.critical else "warning",
        message=verdict.message,
    )
