"""Kernel herding and its quadrature weights (Fekhari et al. 2024, sections 3.3 and 3.4)."""

from functools import cached_property

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.studies.climate.kernels import Kernel
from windtwin.studies.climate.space import Placed

#: Pairs of points that herding may visit: a few seconds' worth.
_MOST_PAIRS = 3e9
#: Keeps the weights of near twins apart from plus and minus infinity.
_NUGGET = 1e-4
#: The price, beside the squared discrepancy, of leaving stated weights.
_PULL = 0.01


def kernel_for(name: str, site: Placed, count: int) -> Kernel:
    """Fekhari's length, count^(-1/dimensions) of a side, with a side of six deviations."""
    return Kernel(name, 6 * count ** (-1 / (site.groups.max() + 1)))


class Herd:
    """Chooses among the points of `site` so as to stand for them all, each by its severity.

    Every point counts in the target. Of a very large site, only an even draw can be chosen.
    """

    def __init__(self, site: Placed, kernel: Kernel) -> None:
        self._site, self._kernel = site, kernel
        self._shares = site.severity / site.severity.sum()
        self._pool, self._pool_shares = np.arange(len(site)), self._shares
        self._points = site.points
        if len(site) ** 2 / 2 > _MOST_PAIRS:
            self._pool, self._pool_shares = drawn_evenly(self._shares, int(_MOST_PAIRS / len(site)))
            self._points = site.points[self._pool]

    @cached_property
    def _target(self) -> Floats:
        return self._kernel.potential(self._points, self._site.points, self._shares)

    def choose(self, count: int, earlier: Floats) -> Ints:
        """Rows of the site to add to the points `earlier`, by equation 18.

        No conditions are taken twice, so there are fewer if the site runs out of them.
        """
        points, chosen = np.asfortranarray(self._points), list[int]()
        current = self._kernel.potential(points, earlier, np.ones(len(earlier)))
        for point in earlier:
            current[_same(points, point)] = np.inf
        for size in range(len(earlier), len(earlier) + count):
            best = int(np.argmin(current / (size + 1) - self._target))
            if np.isinf(current[best]):
                break
            chosen.append(best)
            current += self._kernel.between(points[best : best + 1], points)[0]
            current[_same(points, points[best])] = np.inf
        return self._pool[chosen]

    def weights(self, cases: Placed, stated: Floats | None = None) -> Floats:
        """Each case's share of the time: equation 24, held to be at least 0 and to sum to 1.

        They also give the site's mean severity. `stated` weights may know of a guide that this
        space lacks, so they are kept in detail and only corrected in the large.
        """
        to_time, pull = self._site.severity.mean() / cases.severity, _NUGGET
        target = self._kernel.potential(cases.points, self._site.points, self._shares)
        if stated is not None:
            pull = _PULL * len(cases)
            target += pull * (stated / to_time) / (stated / to_time).sum()
        matrix = self._kernel.between(cases.points, cases.points) + pull * np.eye(len(cases))
        kept = np.arange(len(cases))
        while True:
            shares = _least_discrepancy(matrix[np.ix_(kept, kept)], target[kept], to_time[kept])
            if shares.min() >= 0:
                break
            kept = kept[shares > 0]
        weights = np.zeros(len(cases))
        weights[kept] = shares * to_time[kept]
        return weights / weights.sum()

    def discrepancy(self, cases: Placed, weights: Floats) -> float:
        """The maximum mean discrepancy between the weighted cases and the site, by severity."""
        shares = weights * cases.severity / (weights @ cases.severity)
        kernel, site = self._kernel, self._site
        at_cases = kernel.potential(cases.points, cases.points, shares) - kernel.potential(
            cases.points, site.points, self._shares
        )
        # The difference of the potentials is small, so the pool is enough to integrate it.
        at_site = kernel.potential(self._points, cases.points, shares) - self._target
        return float(np.sqrt(max(shares @ at_cases - self._pool_shares @ at_site, 0.0)))

    def random_discrepancy(self, count: int) -> float:
        """Its root mean square for so many cases drawn at random by severity."""
        own = self._kernel.between(self._points[:1], self._points[:1])[0, 0]
        return float(np.sqrt(max(own - self._pool_shares @ self._target, 0.0) / count))


def drawn_evenly(shares: Floats, count: int) -> tuple[Ints, Floats]:
    """Evenly through the rows in the order of their shares, which no rhythm of a record upsets."""
    order = np.argsort(shares, kind="stable")
    drawn = order[np.searchsorted(np.cumsum(shares[order]), (np.arange(count) + 0.5) / count)]
    rows, repeats = np.unique(drawn, return_counts=True)
    return rows, repeats / count


def _same(points: Floats, point: Floats) -> Ints:
    """To within the digits that a spreadsheet keeps."""
    near = np.flatnonzero(np.abs(points[:, 0] - point[0]) < 1e-4)
    return near[np.abs(points[near] - point).max(axis=1) < 1e-4]


def _least_discrepancy(matrix: Floats, target: Floats, to_time: Floats) -> Floats:
    """The second sum gives way a little, since cases of one severity cannot meet both."""
    sums = np.array([np.ones(len(target)), to_time])
    system = np.block([[matrix, sums.T], [sums, np.diag([0.0, -1e-6])]])
    return np.linalg.solve(system, np.append(target, [1.0, 1.0]))[:-2]
