"""A limit state seen from standard normal space, where every method works."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.reliability._methods.quantiles import BITS, shifted_normals

#: From (points, dimensions) to (points,). It fails below zero.
LimitState = Callable[[Floats], Floats]
#: A count of standard normal inputs, or a frozen scipy.stats distribution for each input.
Inputs = int | Sequence[Any]

MOST_DIMENSIONS = 1000
#: The normal tail beyond this underflows.
FURTHEST = 37.5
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
        stretches = [_stretch(number, law) for number, law in enumerate(self.laws)]
        self._stretches = np.array([each or (0.0, 1.0, 0.0) for each in stretches], np.float64)
        self._by_scipy = [
            (number, law, _inside(number, law))
            for number, law in enumerate(self.laws)
            if stretches[number] is None
        ]

    def physical(self, points: Floats) -> Floats:
        """Points as the limit state takes them. Always a copy, which it is free to change."""
        if not self.laws:
            return points.T.copy().T
        rows = _stretched(self._stretches, np.ascontiguousarray(points))
        for number, law, inside in self._by_scipy:
            _by_the_nearer_tail(law, inside, rows[number])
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


def _stretch(number: int, law: Any) -> tuple[float, float, float] | None:
    """A normal or lognormal law's place and scale, and the spread of the latter's logarithm.

    These two commonest laws go round scipy, whose checks cost far more.
    """
    given, name = parameters_of(law), law.dist.name
    if name not in ("norm", "lognorm") or not all(
        isinstance(x, int | float) for x in given.values()
    ):
        return None
    loc, scale, spread = given["loc"], given["scale"], given.get("s", 1.0)
    if not math.isfinite(loc + scale + spread) or min(scale, spread) <= 0:
        raise _impossible(number)
    return loc, scale, spread if name == "lognorm" else 0.0


def _inside(number: int, law: Any) -> tuple[float, float]:
    """Rounding must not put a point on or past a bound, where the density may be zero."""
    if np.ndim(ends := law.support()) != 1 or np.isnan(ends).any():
        raise _impossible(number)
    loc = parameters_of(law)["loc"]
    low, high = (4 * math.ulp(abs(end) + abs(loc)) if math.isfinite(end) else 0 for end in ends)
    return ends[0] + low, ends[1] - high


def _impossible(number: int) -> InputError:
    return InputError(f"Input {number} has impossible or several parameters. Give {_A_LAW}.")


@compiled()
def _stretched(stretches: Floats, points: Floats) -> Floats:
    """A row for each input."""
    rows = np.empty((len(stretches), len(points)))
    for row in range(len(rows)):
        loc, scale, spread = stretches[row, 0], stretches[row, 1], stretches[row, 2]
        for point in range(len(points)):
            normal = points[point, row]
            rows[row, point] = (math.exp(spread * normal) if spread else normal) * scale + loc
    return rows


@np.errstate(all="ignore")
def _by_the_nearer_tail(law: Any, inside: tuple[float, float], normals: Floats) -> None:
    tail, upper = ndtr(-np.minimum(np.abs(normals), FURTHEST)), normals > 0
    normals[upper], normals[~upper] = law.isf(tail[upper]), law.ppf(tail[~upper])
    normals.clip(*inside, out=normals)


def even_normals(rng: np.random.Generator, sets: int, count: int, dimensions: int) -> Floats:
    """Independent sets of Sobol' points. Each has a random digital shift, so none is biased."""
    power = max(count - 1, 1).bit_length()
    # Only the small nets, which every call needs, are worth their memory.
    net = (_net if dimensions << power <= 1 << 16 else _net.__wrapped__)(dimensions, power)
    shifts = rng.integers(1 << BITS, size=(sets, dimensions), dtype=np.int32)
    return shifted_normals(net[:count], shifts)


@cache
def _net(dimensions: int, power: int) -> NDArray[np.int32]:
    from scipy.stats import qmc  # Half a second to import, which FORM alone need not pay.

    points = qmc.Sobol(dimensions, bits=BITS, seed=0).random_base2(power)
    return (points * (1 << BITS)).astype(np.int32)
