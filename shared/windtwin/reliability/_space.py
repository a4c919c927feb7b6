"""A limit state seen from standard normal space, where every method works."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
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
        self._maps = [_from_normal(number, law) for number, law in enumerate(self.laws)]

    def physical(self, points: Floats) -> Floats:
        """Points as the limit state takes them. Always a copy, which it is free to change."""
        with np.errstate(all="ignore"):
            return self._mapped(points)

    def _mapped(self, points: Floats) -> Floats:
        rows = points.T.copy()
        for to_law, row in zip(self._maps, rows, strict=False):
            to_law(row)
        return rows.T

    def __call__(self, points: Floats) -> Floats:
        """Any leading shape is kept. Searches go far out, where overflow is no fault."""
        flat = points.reshape(-1, self.dimensions)
        self.evaluations += len(flat)
        with np.errstate(all="ignore"):
            values = np.asarray(self._limit_state(self._mapped(flat)))
        if values.shape not in ((len(flat),), (len(flat), 1)) or values.dtype.kind not in "fi":
            raise InputError(
                f"The limit state got points of shape {flat.shape} and returned {values.dtype} of "
                f"shape {values.shape}. Return one number a row, negative where it fails."
            )
        return values.astype(np.float64, copy=False).reshape(points.shape[:-1])


def _laws(inputs: Any) -> tuple[Any, ...]:
    if isinstance(inputs, Integral):
        return ()
    if not isinstance(inputs, Sequence | np.ndarray) or not len(inputs):
        raise InputError(f"Give the number of inputs, or a list that has for each {_A_LAW}.")
    for number, law in enumerate(inputs):
        if not hasattr(getattr(law, "dist", None), "pdf"):
            raise InputError(f"Input {number} is a {type(law).__name__}. Give {_A_LAW}.")
    return tuple(inputs)


def parameters_of(law: Any) -> dict[str, float]:
    """A frozen distribution's shapes, `loc` and `scale`, however they were passed."""
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0.0, "scale": 1.0} | dict(zip(names, law.args, strict=False)) | law.kwds


def _from_normal(number: int, law: Any) -> Callable[[Floats], None]:
    """A map in place. The two commonest laws go round scipy, whose checks cost far more."""
    given, name = parameters_of(law), law.dist.name
    loc, scale, spread = given["loc"], given["scale"], given.get("s", 1.0)
    if name in ("norm", "lognorm") and all(isinstance(x, int | float) for x in given.values()):
        if math.isfinite(loc + scale + spread) and min(scale, spread) > 0:
            return partial(_stretch, loc, scale, spread if name == "lognorm" else None)
    elif np.ndim(ends := law.support()) == 1 and not np.isnan(ends).any():
        # Rounding must not put a point on or past a bound, where the density may be zero.
        low, high = (4 * math.ulp(abs(end) + abs(loc)) if math.isfinite(end) else 0 for end in ends)
        return partial(_by_the_nearer_tail, law, (ends[0] + low, ends[1] - high))
    raise InputError(f"Input {number} has impossible or several parameters. Give {_A_LAW}.")


def _stretch(loc: float, scale: float, log_spread: float | None, normals: Floats) -> None:
    if log_spread:
        np.exp(log_spread * normals, out=normals)
    normals *= scale
    if loc:
        normals += loc


def _by_the_nearer_tail(law: Any, inside: tuple[float, float], normals: Floats) -> None:
    tail, upper = ndtr(-np.minimum(np.abs(normals), FURTHEST)), normals > 0
    normals[upper], normals[~upper] = law.isf(tail[upper]), law.ppf(tail[~upper])
    normals.clip(*inside, out=normals)


def even_normals(rng: np.random.Generator, sets: int, count: int, dimensions: int) -> Floats:
    """Independent sets of Sobol' points. Each has a random digital shift, so none is biased."""
    power = max(count - 1, 1).bit_length()
    # Only the small nets, which every call needs, are worth their memory.
    net = (_net if dimensions << power <= 1 << 16 else _net.__wrapped__)(dimensions, power)
    shifts = rng.integers(1 << _BITS, size=(sets, 1, dimensions), dtype=np.int32)
    shares = (net[:count] ^ shifts) + 0.5
    shares *= 0.5**_BITS
    return ndtri(shares, out=shares)


@cache
def _net(dimensions: int, power: int) -> NDArray[np.int32]:
    from scipy.stats import qmc  # Half a second to import, which FORM alone need not pay.

    points = qmc.Sobol(dimensions, bits=_BITS, seed=0).random_base2(power)
    return (points * (1 << _BITS)).astype(np.int32)
