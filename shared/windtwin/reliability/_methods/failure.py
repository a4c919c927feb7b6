"""The probability that a limit state fails, by the method that suits it."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError, suggest
from windtwin.reliability._methods.design_points import Survey, survey
from windtwin.reliability._methods.mixture import Bell
from windtwin.reliability._methods.sampling import (
    FEWEST,
    LEARNING,
    Sample,
    about,
    descend,
    draw,
    draw_enough,
    learn,
    subset_simulation,
)
from windtwin.reliability._methods.space import FURTHEST, Inputs, LimitState, Space

Method = Literal["auto", "form", "form_is", "subset"]
_METHODS = get_args(Method)

_SCOUTING_CHAINS = 400
#: A learned law that needs more points than this for each effective one has not found the domain.
_MOST_WASTE = 200.0
#: FORM within this share of the sampled figure has described the surface.
_FLAT_ENOUGH = 0.1


@dataclass(frozen=True, eq=False)
class Failure:
    probability: float
    #: "form", "form_is", "adaptive_is" or "subset": the one that gave the figure.
    method: str
    #: The coefficient of variation, and a 95 % interval. FORM alone knows none of them.
    cov: float | None
    low: float | None
    high: float | None
    #: One factor an input. They add up to one.
    importance: Floats
    #: A row each, the likeliest first, as the limit state takes its points.
    design_points: Floats
    evaluations: int
    #: Why FORM would not do, and any other doubt.
    note: str | None
    #: What `perturbed` reweights.
    sample: Sample | None = field(repr=False)
    space: Space = field(repr=False)


def failure_probability(
    limit_state: LimitState,
    dimensions: Inputs,
    method: Method = "auto",
    seed: int = 0,
    target_cov: float = 0.01,
) -> Failure:
    """The probability that `limit_state` is below zero.

    It takes an array of (points, dimensions) and returns one of (points,). `dimensions` is a count
    of standard normal inputs, or a frozen scipy.stats distribution for each. They are independent.

    >>> from scipy.stats import norm
    >>> failure = failure_probability(lambda x: x[:, 0] - x[:, 1], [norm(50, 4), norm(20, 3)])
    >>> f"{failure.probability:.0e}"
    '1e-09'
    """
    if method not in _METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(str(method), _METHODS)}")
    if not 0 < target_cov < 1:
        raise InputError(f"target_cov is {target_cov}. Give a share between 0 and 1, such as 0.01.")
    sample: Sample | None
    space, rng = Space(limit_state, dimensions), np.random.default_rng(seed)
    if method == "subset":
        nothing = Survey([], np.empty((0, space.dimensions)), all_converged=True)
        sample = subset_simulation(space, target_cov, rng)
        return _sampled(space, nothing, sample, "subset", None, target_cov)
    found = survey(space, rng)
    if found.simple and found.design_points[0].beta > FURTHEST:
        note = "The probability is below 1e-307, the least that a float holds."
        return replace(_first_order(space, found), note=note)
    if method == "form" and found.simple:
        return _first_order(space, found)
    if found.simple or (method == "form_is" and found.design_points):
        sample = _about_design_points(space, found, target_cov, rng, insist=method == "form_is")
        if sample is not None:
            return _sampled(space, found, sample, "form_is", _doubt(found, sample), target_cov)
    sample, used = _without_form(space, found, target_cov, rng)
    return _sampled(space, found, sample, used, _doubt(found, sample), target_cov)


def _about_design_points(
    space: Space, found: Survey, cov: float, rng: np.random.Generator, *, insist: bool
) -> Sample | None:
    """None if the weights are far more uneven than a flat surface would make them."""
    most_waste = math.inf if insist else 2 * (2 + 1.3 * found.design_points[0].beta)
    bells = about(found.landmarks)
    if (pilot := draw(space, bells, FEWEST, rng)).waste > most_waste:
        return None
    sample = draw_enough(space, bells, pilot, cov, rng)
    return sample if sample.probability and sample.waste <= most_waste else None


def _without_form(
    space: Space, found: Survey, cov: float, rng: np.random.Generator
) -> tuple[Sample, str]:
    """Subset simulation finds the domain, and stands in if no mixture can be fitted to it."""
    scouted = descend(space, rng, _SCOUTING_CHAINS)
    guards = about(found.landmarks) if len(found.landmarks) else []
    guards.append(Bell(0.05, np.zeros(space.dimensions)))
    bells = learn(space, guards, scouted.failing, rng)
    pilot = draw(space, bells, LEARNING, rng)
    if pilot.waste < _MOST_WASTE:
        sample = draw_enough(space, bells, pilot, cov, rng)
        if sample.waste < _MOST_WASTE and sample.probability > scouted.probability / 10:
            return sample, "adaptive_is"
    descended = subset_simulation(space, cov, rng)
    # Chains cannot cross a plateau, and lose a mode that the limit state's slope does not lead to.
    if pilot.effective_size > 10 and pilot.probability > 3 * descended.probability:
        return draw_enough(space, bells, pilot, cov, rng), "adaptive_is"
    return descended, "subset"


def _doubt(found: Survey, sample: Sample) -> str | None:
    points, moved = found.design_points, "so the figure comes from sampling."
    if len(points) > 1:
        return f"The limit state has several design points ({len(points)} found), {moved}"
    if not points or not found.all_converged:
        return f"FORM did not converge{' from every start' if points else ''}, {moved}"
    if points[0].beta <= 0:
        return f"The limit state fails at the inputs' medians, {moved}"
    if abs(points[0].probability - sample.probability) > _FLAT_ENOUGH * sample.probability:
        return f"The surface is not flat: FORM gives {points[0].probability:.3g}, {moved}"
    return None


def _first_order(space: Space, found: Survey) -> Failure:
    end = found.design_points[0]
    return Failure(
        probability=end.probability,
        method="form",
        cov=None,
        low=None,
        high=None,
        importance=end.importance,
        design_points=space.physical(end.point[None]),
        evaluations=space.evaluations,
        note=None,
        sample=None,
        space=space,
    )


def _sampled(
    space: Space, found: Survey, sample: Sample, method: str, doubt: str | None, target_cov: float
) -> Failure:
    probability, cov = min(sample.probability, 1.0), sample.cov
    notes = [doubt]
    if not probability:
        notes.append("No point that fails was found, which does not prove that there is none.")
    elif cov > target_cov:
        notes.append(f"Sampling ended at a coefficient of variation of {cov:.2g}, over the target.")
    reach = math.exp(sample.student * cov)
    points = np.array([end.point for end in found.design_points]).reshape(-1, space.dimensions)
    return Failure(
        probability=probability,
        method=method,
        cov=cov if probability else None,
        low=min(sample.probability / reach, 1.0) if probability else None,
        high=min(sample.probability * reach, 1.0) if probability else None,
        importance=found.design_points[0].importance if found.simple else _importance(sample),
        design_points=space.physical(points),
        evaluations=space.evaluations,
        note=" ".join(filter(None, notes)) or None,
        sample=sample,
        space=space,
    )


def _importance(sample: Sample) -> Floats:
    """How far failure moves each input's first two moments. On a plane these are FORM's factors."""
    moved = np.ones(sample.points.shape[1])
    if sample.probability:
        mean, square = sample.shares @ sample.points, sample.shares @ sample.points**2
        moved = np.maximum(mean**2, np.abs(square - 1))
    return moved / moved.sum()
