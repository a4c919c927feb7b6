"""A weighted sample of the failure domain, which is what every sampling method yields."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from windtwin.core.arrays import Floats, Ints
from windtwin.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Sample:
    """It comes in independent sets, whose scatter gives the error whatever went on inside them."""

    #: Those that failed, in standard normal space.
    points: Floats
    #: They add up to the probability.
    weights: Floats
    set_of: Ints
    sets: int
    #: How many points were drawn, failed or not.
    drawn: int

    @cached_property
    def probability(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def shares(self) -> Floats:
        return self.weights / self.probability

    @cached_property
    def cov(self) -> float:
        return self.error_of(self.shares) if self.probability else math.inf

    @property
    def effective_size(self) -> float:
        """How many points of equal weight it is worth."""
        return float(1 / (self.shares @ self.shares)) if self.probability else 0.0

    @property
    def waste(self) -> float:
        """Points drawn for each effective one."""
        return self.drawn / self.effective_size if self.probability else math.inf

    @property
    def student(self) -> float:
        """Standard errors to either end of a 95 % interval."""
        return float(stdtrit(self.sets - 1, 0.975))

    def error_of(self, terms: Floats) -> float:
        """The standard error of a sum with one term a point.

        Even sets can agree by chance, so it is never less than what one point more would change.
        """
        totals = np.bincount(self.set_of, terms, self.sets)
        scatter = math.dist(totals.tolist(), [totals.sum() / self.sets] * self.sets)
        return math.hypot(scatter * math.sqrt(self.sets / (self.sets - 1)), np.abs(terms).max() / 2)


def refuse_undefined(undefined: float, probability: float, example: Floats) -> None:
    """A limit state may be NaN only where that cannot matter."""
    if undefined > 1e-3 * probability:
        raise InputError(
            f"The limit state is NaN with a probability of about {undefined:.1g}, for example at "
            f"{example[:8].tolist()}. Return a number there, negative if it fails."
        )
