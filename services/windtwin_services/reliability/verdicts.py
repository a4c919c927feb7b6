"""For each alert that a turbine can have, whether it fires now, and in what words."""

from dataclasses import dataclass

from windtwin._farm.farm import Asset, Farm
from windtwin._messages import Change, Estimate, WeldAssessment
from windtwin._time import iso
from windtwin.assimilation._priors import imbalance_unit_kg_m

_CRITICAL_OVER_TARGET = 10
_CRITICAL_FALL = 0.05
#: In per cent of one blade's moment.
_CRITICAL_IMBALANCE = 3.0
_AT_BASELINE = "is in line with its baseline."


@dataclass(frozen=True)
class Verdict:
    id: str
    kind: str
    firing: bool
    critical: bool
    message: str


def risk_verdict(farm: Farm, turbine: str, name: str, weld: WeldAssessment) -> Verdict:
    target, annual = farm.target_annual_pf, weld.annual_pf or 0.0
    firing = annual > target
    message = (
        f"{turbine} {name}: the annual failure probability is {annual:.1e}, "
        f"{'over' if firing else 'within'} the target of {target:.1e}."
    )
    if firing and weld.damage:
        message += (
            f" Damage is {weld.damage:.2g}, worst at {weld.worst_heading_deg:g} degrees, and "
            f"{int(100 * weld.headings[0].assumed / weld.damage)}% of it is assumed."
        )
        message += " The model is generic." * farm.assets[turbine].generic
    critical = annual > _CRITICAL_OVER_TARGET * target
    return Verdict(
        f"annual_pf/{turbine}/{name}", "annual_pf_over_target", firing, critical, message
    )


def change_verdicts(asset: Asset, estimate: Estimate) -> dict[str, Verdict]:
    found: dict[str, Change] = {change.kind: change for change in estimate.changes}
    verdicts = {}
    for kind, subject, describe in (
        ("stiffness_loss", "the first frequency", _stiffness_loss),
        ("rotor_imbalance", "the rotor's imbalance", _rotor_imbalance),
    ):
        critical, words = describe(asset, found[kind]) if kind in found else (False, _AT_BASELINE)
        message = f"{asset.id}: {subject} {words}"
        verdicts[kind] = Verdict(f"{kind}/{asset.id}", kind, kind in found, critical, message)
    return verdicts


def _stiffness_loss(_: Asset, change: Change) -> tuple[bool, str]:
    fall = 1 - change.now / change.before
    return fall > _CRITICAL_FALL, (
        f"has fallen by {fall:.0%} from {change.before:.3f} Hz, first seen at {iso(change.since)}. "
        "Survey the seabed or the foundation, and check the flanges. Ice does this too."
    )


def _rotor_imbalance(asset: Asset, change: Change) -> tuple[bool, str]:
    unit = imbalance_unit_kg_m(asset.turbine.model.rotor)
    # Half a unit is about what the readings resolve, and a finer figure would change every hour.
    now, before = (round(2 * value / unit) / 2 for value in (change.now, change.before))
    return now > _CRITICAL_IMBALANCE, (
        f"has risen from about {before:g}% to {now:g}% of a blade's moment "
        f"({now * unit:,.0f} kg m), first seen at {iso(change.since)}. "
        "Check the blades for ice, water, damage and pitch offsets."
    )
