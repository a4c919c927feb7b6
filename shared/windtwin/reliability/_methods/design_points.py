"""The search for every design point that matters.

Points are scattered far wider than the inputs' own law, so that any mode of failure takes a fair
share of them, in any dimension. One that fails, but not behind a known design point, starts FORM.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.reliability._methods.form import Form, search
from windtwin.reliability._methods.space import FURTHEST, Space, even_normals

_SCOUTS, _RAYS, _STARTS, _ROUNDS = 1024, 64, 12, 6
_ALONG_RAY = np.linspace(0, 1, 17)[1:]
#: The reliability index assumed while none is known: about 1e-15.
_BLIND_REACH = 8.0
_SAME_POINT = 0.15
#: A design point with a smaller share of the nearest one's density is not reported.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class Survey:
    #: Those that matter, the nearest first.
    design_points: list[Form]
    #: Rows, in or on the failure domain: all design points, and the starts that led to none.
    landmarks: Floats
    all_converged: bool

    @property
    def simple(self) -> bool:
        """Whether every search ended at the same point, with the origin on its safe side."""
        return self.all_converged and len(self.landmarks) == 1 and self.design_points[0].beta > 0


def survey(space: Space, rng: np.random.Generator) -> Survey:
    first = search(space, np.zeros((1, space.dimensions)))[0]
    found, lost = [first] if first.converged else [], []
    failing = _scout(space, rng, abs(first.beta) if found else _BLIND_REACH)
    for round_ in range(_ROUNDS):
        failing = _unexplained(failing, found)
        if not len(failing):
            break
        # The nearest matter most, but later rounds must get past those that led nowhere new.
        failing = rng.permutation(failing) if round_ else _nearest_first(failing)
        known, starts = len(found), _spread_out(_pulled_in(space, failing[:_RAYS]))
        for start, end in zip(starts, search(space, starts), strict=True):
            if not end.converged:
                lost.append(start)
            elif all(np.linalg.norm(end.point - old.point) > _SAME_POINT for old in found):
                found.append(end)
        if len(found) == known:
            break
    landmarks = np.array([end.point for end in found] + lost).reshape(-1, space.dimensions)
    return Survey(_that_matter(space, found), landmarks, first.converged and not lost)


def _scout(space: Space, rng: np.random.Generator, beta: float) -> Floats:
    """Scattered points that fail."""
    usual, further = _scouts(space.dimensions)
    points = usual + (0.5 + 0.7 * min(beta, FURTHEST)) * further
    # Scouts estimate nothing, so it is enough that another seed mirrors them.
    points *= np.sign(rng.random(space.dimensions) - 0.5)
    return points[space(points) < 0]


@lru_cache(maxsize=4)
def _scouts(dimensions: int) -> tuple[Floats, Floats]:
    usual = np.asfortranarray(even_normals(np.random.default_rng(0), 1, _SCOUTS, dimensions)[0])
    return usual, usual * np.linspace(0, 1, _SCOUTS)[:, None]


def _nearest_first(points: Floats) -> Floats:
    return points[np.argsort((points**2).sum(axis=1))]


def _unexplained(failing: Floats, found: list[Form]) -> Floats:
    for end in found:
        failing = failing[failing @ end.direction < end.beta - _SAME_POINT]
    return failing


def _pulled_in(space: Space, failing: Floats) -> Floats:
    """The first point that fails on the way from the origin to each."""
    rays = failing[:, None] * _ALONG_RAY[:, None]
    return _nearest_first(rays[np.arange(len(rays)), (space(rays) < 0).argmax(axis=1)])


def _spread_out(points: Floats) -> Floats:
    """A few of them, none behind another."""
    chosen: list[Floats] = []
    while len(points) and len(chosen) < _STARTS:
        chosen.append(nearest := points[0])
        points = points[points @ nearest < 0.9 * (nearest @ nearest)]
    return np.array(chosen)


def _that_matter(space: Space, found: list[Form]) -> list[Form]:
    if len(found) < 2:
        return found
    found = sorted(found, key=lambda end: abs(end.beta))
    reach = found[0].beta ** 2 - 2 * np.log(_NEGLIGIBLE)
    near = [end for end in found if end.beta**2 < reach]
    return [near[0], *(end for end in near[1:] if not _is_saddle(space, end, near))]


def _is_saddle(space: Space, end: Form, others: list[Form]) -> bool:
    """Whether the surface comes nearer the origin on the way to another design point."""
    ways = np.array([other.point - end.point for other in others if other is not end])
    probes = end.point + _SAME_POINT * ways / np.linalg.norm(ways, axis=1)[:, None]
    lengths = np.maximum(np.linalg.norm(probes, axis=1), 1e-12)[:, None]
    values = space(probes / lengths * (abs(end.beta) - 2e-5))
    return bool((values * end.beta < 0).any())
