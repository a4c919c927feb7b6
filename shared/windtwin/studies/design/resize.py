"""The lightest scaling of a structure that meets its constraints (HIPERWIND D4.2, section 6.4).

The paper keeps the loads of the structure as drawn. Here each scale has its own modes and loads,
because fatigue hangs on resonance. The rotor's harmonics cut the feasible scales into stretches,
which an optimiser would not cross, so a lattice of scales is searched.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import cache

from windtwin.core.errors import InputError
from windtwin.studies.design._sizing_checks import Design
from windtwin.studies.modal import bands, masses_kg
from windtwin.studies.subject import Document, Progress, Steelwork, Subject

#: Scales are counted in steps of one part in so many.
_PARTS = 200
STEPS = range(100, 401)
#: Those at which every constraint is worked out, for the table.
SWEEP = (100, 120, 140, 160, 180, 200, 230, 260, 300, 350, 400)

DesignAt = Callable[[int], Design]


def study_resize(subject: Subject, margin: float, progress: Progress) -> Document:
    steel = Steelwork.of(subject)
    if steel.asset.generic:
        raise InputError(
            f"{steel.asset.id} has only a datasheet, so its tower is a guess that is sized to use "
            "up its life. Give it a model file with the real tower, and then resize that."
        )
    design = cache(lambda step: Design(steel, step / _PARTS, margin))
    sweep = []
    for done, step in enumerate(SWEEP):
        progress("Trying scales", done / (len(SWEEP) + 4))
        sweep.append(_figures(design(step)))
    best = _search(design)
    excited = bands(*steel.asset.turbine.rotor.speed_range_rpm)
    document = steel.heading() | {
        "design_life_years": steel.asset.design_life_years,
        "bands_hz": {f"{n}P": band._asdict() for n, band in excited.items()},
        "feasible": best is not None,
        "lightest": None if best is None else _lightest(design, best),
        "unknown": {} if best else {"lightest": _why_none(design)},
        "lightest_without": None if best else _if_waived(design),
        "as_drawn": _figures(design(_PARTS)),
        "sweep": sweep,
    }
    return document | {"warnings": [*steel.warnings(), *_warnings(document)]}


def lightest(clear: Callable[[int], bool], feasible: Callable[[int], bool]) -> int | None:
    """Tries the sweep and the ends of each stretch that is `clear` of harmonics, then bisects."""
    failed = STEPS[0] - 1
    for step in STEPS:
        if not clear(step):
            failed = step
        elif step in SWEEP or not clear(step - 1) or not clear(step + 1):
            if feasible(step):
                while step - failed > 1:
                    middle = (step + failed) // 2
                    failed, step = (failed, middle) if feasible(middle) else (middle, step)
                return step
            failed = step
    return None


def _search(design: DesignAt, waived: str | None = None) -> int | None:
    return lightest(lambda n: _clear(design(n), waived), lambda n: design(n).feasible(waived))


def _clear(design: Design, waived: str | None = None) -> bool:
    return design.frequencies_hz is not None and (waived == "frequency" or design.frequency.met)


def _if_waived(design: DesignAt) -> dict[str, float]:
    """The lightest scale without one constraint, for each whose waiver leaves any."""
    found = {name: _search(design, name) for name in design(_PARTS).checks}
    return {name: step / _PARTS for name, step in found.items() if step}


def _figures(design: Design) -> Document:
    masses, hz = masses_kg(design.model), design.frequencies_hz
    checks = design.checks if hz else {}
    return {
        "scale": design.scale,
        "steel_kg": masses["tower"] + masses["pile"],
        "stands": hz is not None,
        "frequency_hz": dict(zip(("fore_aft", "side_side"), hz, strict=True)) if hz else None,
        "constraints": {name: asdict(check) | {"met": check.met} for name, check in checks.items()},
    }


def _broken(design: Design) -> list[str]:
    if design.frequencies_hz is None:
        return ["column_buckling"]
    return [name for name, check in design.checks.items() if not check.met]


def _lightest(design: DesignAt, step: int) -> Document:
    """What binds is what the next lighter scale breaks."""
    figures, model = _figures(design(step)), design(step).model
    return figures | {
        "steel_change": figures["steel_kg"] / _figures(design(_PARTS))["steel_kg"] - 1,
        "binding": _broken(design(step - 1)),
        "tower": [can.model_dump() for can in model.tower],
        "pile": [can.model_dump() for can in model.pile],
        "foundation": model.foundation and model.foundation.model_dump(),
    }


def _why_none(design: DesignAt) -> str:
    span = f"No scale from {STEPS[0] / _PARTS:g} to {STEPS[-1] / _PARTS:g}"
    clear = [step for step in STEPS if _clear(design(step))]
    if not clear:
        return f"{span} keeps the first modes clear of 1P and 3P."
    broken = " and ".join(_broken(design(clear[-1]))).replace("_", " ")
    return (
        f"{span} meets every constraint. The heaviest that is clear of 1P and 3P, "
        f"{clear[-1] / _PARTS:g}, fails in {broken}."
    )


def _warnings(document: Document) -> Iterator[str]:
    drawn = document["as_drawn"]["constraints"]
    if broken := [name.replace("_", " ") for name, check in drawn.items() if not check["met"]]:
        yield f"As drawn, the structure fails in {' and '.join(broken)}."
    if document["lightest"] and not document["lightest"]["binding"]:
        yield "No constraint binds at the smallest scale that is tried. Check the model's loads."
