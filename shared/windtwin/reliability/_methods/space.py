"""A limit state seen from standard normal space, where every method works."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError

#: From (points, dimensions) to (points,). It fails below zero.
LimitState = Callable[[Floats], Floats]
#: A count of standard normal inputs, or a frozen scipy.stats distribution for each input.
Inputs = int | Sequence[Any]

MOST_DIMENSIONS = 1000
#: The normal tail beyond this underflows.
FURTHEST = 37.5
#: Of each coordinate of a Sobol' point.
_BITS = 30
_A_LAW = "a frozen continuous scipy.stats distribution, such as norm(10, 2)"


class Space:
    """Calls the limit state, and counts the points at which it did."""

    def __init__(self, limit_state: LimitState, inputs: Inputs) -> None:
        self.laws = _laws(inputs)
        self.dimensions = len(self.laws) if self.laws else int(np.asarray(inputs))
        if not 1 <= self.dimensions <= MOST_DIMENSIONS:
            raise InputError(f"Give 1 to {MOST_DIMENSIONS} inputs, not {self.dimensions}.")
        self.evaluations = 0
        self._limit_state = limit_state
        self._transforms = [_transform(number, law) for number, law in enumerate(self.laws)]

    @np.errstate(all="ignore")
    def physical(self, points: Floats) -> Floats:
        """Points as the limit state takes them. Always a copy, which it is free to change."""
        rows = points.T.copy()
        for axis, transform in enumerate(self._transforms):
            rows[axis] = transform(rows[axis])
        return rows.T

    @np.errstate(all="ignore")
    def __call__(self, points: Floats) -> Floats:
        """Any leading shape is kept. Searches go far out, where overflow is no fault."""
        flat = points.reshape(-1, self.dimensions)
        self.evaluations += len(flat)
        values = np.asarray(self._limit_state(self.physical(flat)))
        if values.shape not in ((len(flat),), (len(flat), 1)) or values.dtype.kind not in "fi":
            raise InputError(
                f"The limit state got points of shape {flat.shape} and returned {values.dtype} of "
                f"shape {values.shape}. Return one number a row, negative where it fails."
            )
        return values.astype(np.float64, copy=False).reshape(points.shape[:-1])


def _laws(inputs: Any) -> tuple[Any, ...]:
    if isinstance(inputs, int | np.integer):
        return ()
    if not isinstance(inputs, list | np.ndarray | Sequence) or not len(inputs):
        raise InputError(f"Give the number of inputs, or a list that has for each {_A_LAW}.")
    for number, law in enumerate(inputs):
        if not hasattr(getattr(law, "dist", None), "pdf"):
            raise InputError(f"Input {number} is a {type(law).__name__}. Give {_A_LAW}.")
    return tuple(inputs)


def parameters_of(law: Any) -> dict[str, float]:
    """A frozen distribution's shapes, `loc` and `scale`, however they were passed."""
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0.0, "scale": 1.0} | dict(zip(names, law.args, strict=False)) | law.kwds


def _transform(number: int, law: Any) -> Callable[[Floats], Floats]:
    """From a standard normal variable. The two commonest laws have a closed form."""
    given = parameters_of(law)
    if any(map(np.ndim, given.values())) or not _is_possible(law, given):
        raise InputError(f"Input {number} has impossible or several parameters. Give {_A_LAW}.")
    if law.dist.name == "norm":
        return lambda normals: given["loc"] + given["scale"] * normals
    if law.dist.name == "lognorm":
        return lambda normals: given["loc"] + given["scale"] * np.exp(given["s"] * normals)
    return partial(_by_the_nearer_tail, law, _inside(law, given["loc"]))


def _is_possible(law: Any, given: dict[str, float]) -> bool:
    """A shape may be infinite, as the bound of a truncated normal law is."""
    finite = [given["loc"], given["scale"], given.get("s", 1.0)]
    return bool(np.isfinite(finite).all()) and not np.isnan(law.support()).any()


def _inside(law: Any, loc: float) -> tuple[float, float]:
    """Rounding must not put a point on or past a bound, where the density may be zero."""
    ends = law.support()
    low, high = (4 * math.ulp(abs(end) + abs(loc)) if math.isfinite(end) else 0 for end in ends)
    return ends[0] + low, ends[1] - high


def _by_the_nearer_tail(law: Any, inside: tuple[float, float], normals: Floats) -> Floats:
    tail, upper = ndtr(-np.minimum(np.abs(normals), FURTHEST)), normals > 0
    found = np.empty(len(normals))
    found[upper], found[~upper] = law.isf(tail[upper]), law.ppf(tail[~upper])
    return found.clip(*inside)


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
