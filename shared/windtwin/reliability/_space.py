"""A limit state seen from standard normal space, where every method works."""

from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from windtwin._arrays import Floats
from windtwin._errors import InputError

#: From (points, dimensions) to (points,). It fails below zero.
LimitState = Callable[[Floats], Floats]
#: A count of standard normal inputs, or a frozen scipy.stats distribution for each input.
Inputs = int | Sequence[Any]

MOST_DIMENSIONS = 1000
#: The normal tail beyond this underflows.
FURTHEST = 37.5
_BITS = 30


class Space:
    """Calls the limit state, and counts the points at which it did."""

    def __init__(self, limit_state: LimitState, inputs: Inputs) -> None:
        self.laws = _laws(inputs)
        self.dimensions = len(self.laws) if self.laws else int(np.asarray(inputs))
        if not 1 <= self.dimensions <= MOST_DIMENSIONS:
            raise InputError(f"Give 1 to {MOST_DIMENSIONS} inputs, not {self.dimensions}.")
        self.evaluations = 0
        self._limit_state = limit_state
        self._maps = [_from_normal(law) for law in self.laws]

    def physical(self, points: Floats) -> Floats:
        """Points as the limit state takes them. Always a copy, which it is free to change."""
        if not self._maps:
            return points.copy()
        with np.errstate(all="ignore"):
            return np.array([to(row) for to, row in zip(self._maps, points.T, strict=True)]).T

    def __call__(self, points: Floats) -> Floats:
        """Any leading shape is kept. Searches go far out, where overflow is no fault."""
        flat = points.reshape(-1, self.dimensions)
        self.evaluations += len(flat)
        with np.errstate(all="ignore"):
            values = np.asarray(self._limit_state(self.physical(flat)))
        if values.shape not in ((len(flat),), (len(flat), 1)) or values.dtype.kind not in "fi":
            raise InputError(
                f"The limit state got points of shape {flat.shape} and returned {values.dtype} of "
                f"shape {values.shape}. Return one number a row, negative where it fails."
            )
        return values.astype(np.float64, copy=False).reshape(points.shape[:-1])


def _laws(inputs: Any) -> tuple[Any, ...]:
    if isinstance(inputs, Integral):
        return ()
    mend = "a frozen continuous scipy.stats distribution, such as norm(10, 2)"
    if not isinstance(inputs, Sequence | np.ndarray) or not len(inputs):
        raise InputError(f"Give the number of inputs, or a list that has for each {mend}.")
    for number, law in enumerate(inputs):
        if not hasattr(getattr(law, "dist", None), "pdf"):
            raise InputError(f"Input {number} is a {type(law).__name__}. Give {mend}.")
        if np.ndim(ends := law.support()) != 1 or np.isnan(ends).any():
            raise InputError(f"Input {number} has impossible or several parameters. Give {mend}.")
    return tuple(inputs)


def parameters_of(law: Any) -> dict[str, float]:
    """A frozen distribution's shapes, `loc` and `scale`, however they were passed."""
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0.0, "scale": 1.0} | dict(zip(names, law.args, strict=False)) | law.kwds


def _from_normal(law: Any) -> Callable[[Floats], Floats]:
    given = parameters_of(law)
    loc, scale = given["loc"], given["scale"]
    if law.dist.name == "norm":
        return lambda normal: loc + scale * normal
    if law.dist.name == "lognorm":
        return lambda normal: loc + scale * np.exp(given["s"] * normal)

    # Rounding must not put a point on or past a bound, where the density may be zero.
    low, high = law.support()
    margin = [
        4 * np.spacing(max(abs(end), abs(loc))) if np.isfinite(end) else 0 for end in (low, high)
    ]
    inside = low + margin[0], high - margin[1]

    def by_the_nearer_tail(normal: Floats) -> Floats:
        tail, upper = ndtr(-np.minimum(np.abs(normal), FURTHEST)), normal > 0
        values = np.empty_like(normal)
        values[upper], values[~upper] = law.isf(tail[upper]), law.ppf(tail[~upper])
        return values.clip(*inside)

    return by_the_nearer_tail


def even_normals(rng: np.random.Generator, sets: int, count: int, dimensions: int) -> Floats:
    """Independent sets of Sobol' points. Each has a random digital shift, so none is biased."""
    power = max(count - 1, 1).bit_length()
    # Only the small nets, which every call needs, are worth their memory.
    net = (_net if dimensions << power <= 1 << 16 else _net.__wrapped__)(dimensions, power)
    shifts = rng.integers(1 << _BITS, size=(sets, 1, dimensions), dtype=np.int32)
    return ndtri(((net[:count] ^ shifts) + 0.5) / (1 << _BITS))


@cache
def _net(dimensions: int, power: int) -> NDArray[np.int32]:
    from scipy.stats import qmc  # Half a second to import, which FORM alone need not pay.

    points = qmc.Sobol(dimensions, bits=_BITS, seed=0).random_base2(power)
    return (points * (1 << _BITS)).astype(np.int32)
