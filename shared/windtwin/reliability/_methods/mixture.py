"""Mixtures of normal laws to draw from, in standard normal space, and how they are fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from windtwin.core.arrays import Floats

#: A bell is fitted only to this many effective points.
_FEWEST_POINTS = 12
_NARROWEST = 1e-4
#: Up to so many dimensions, a whole matrix is quicker than its two factors.
_SMALL = 32


@dataclass(frozen=True, eq=False)
class Bell:
    """A normal law with one `width` in every direction but a few."""

    share: float
    centre: Floats
    width: float = 1.0
    #: Those directions as orthonormal columns, and the deviation along each.
    axes: tuple[Floats, Floats] | None = None

    def place(self, normals: Floats) -> Floats:
        length = math.sqrt(self.centre @ self.centre)
        if not length and self.axes is None:
            return self.width * normals
        normals = _turned_towards(self.centre / length, normals) if length else normals
        points = self.centre + (normals if self.width == 1 else self.width * normals)
        if self.axes is not None:
            axes, widths = self.axes
            points += (normals @ axes * (widths - self.width)) @ axes.T
        return points

    def log_density(self, points: Floats, squares: Floats) -> Floats:
        """Times its share, and less the constant that all normal laws have."""
        distance = (
            squares - points @ (2 * self.centre) + self.centre @ self.centre
        ) / self.width**2
        log_volume = len(self.centre) * math.log(self.width)
        if self.axes is not None:
            axes, widths = self.axes
            distance += (points @ axes - self.centre @ axes) ** 2 @ (widths**-2 - self.width**-2)
            log_volume += np.log(widths / self.width).sum()
        return math.log(self.share) - log_volume - distance / 2

    def widened(self) -> "Bell":
        """Nowhere narrower than the inputs' own law, so that weights have a finite variance."""
        axes = self.axes and (self.axes[0], np.maximum(self.axes[1], 1.0))
        return replace(self, width=max(self.width, 1.0), axes=axes)


def _turned_towards(way: Floats, normals: Floats) -> Floats:
    """Reflects the first coordinate, the most even of a Sobol' net, on to the `way` to failure."""
    mirror = way.copy()
    mirror[0] += math.copysign(1, way[0])
    across = mirror / abs(mirror[0])
    if len(way) <= _SMALL:
        return normals @ (np.eye(len(way)) - mirror[:, None] * across)
    return normals - (normals @ mirror)[..., None] * across


def scaled(bells: Sequence[Bell], total: float) -> list[Bell]:
    whole = sum(bell.share for bell in bells)
    return [replace(bell, share=bell.share * total / whole) for bell in bells]


def log_ratio(bells: Sequence[Bell], points: Floats) -> Floats:
    """Of the standard normal density to the mixture's."""
    squares = (points * points).dot(np.ones(points.shape[1]))
    total = bells[0].log_density(points, squares)
    for bell in bells[1:]:
        other = bell.log_density(points, squares)
        # Several times as fast as numpy's logaddexp, which works number by number.
        total = np.maximum(total, other) + np.log(1 + np.exp(-np.abs(total - other)))
    return -squares / 2 - total


def refitted(bells: Sequence[Bell], points: Floats, shares: Floats) -> list[Bell]:
    """One step of weighted expectation-maximisation. Bells that draw too little are dropped."""
    squares = np.einsum("pd,pd->p", points, points)
    logs = np.array([bell.log_density(points, squares) for bell in bells])
    claims = np.exp(logs - logs.max(axis=0))
    claims *= shares / claims.sum(axis=0)
    kept = [(bell, own) for bell, own in zip(bells, claims, strict=True) if own.sum() > 1e-4]
    return [fitted(points, own) or replace(bell, share=own.sum()) for bell, own in kept]


def fitted(points: Floats, weights: Floats) -> Bell | None:
    """Keeps only what stands out from sampling noise, which would ruin it in many dimensions."""
    shares, dimensions = weights / weights.sum(), points.shape[1]
    if (size := 1 / (shares @ shares)) < _FEWEST_POINTS:
        return None
    centre = shares @ points
    covariance = (points - centre).T * shares @ (points - centre)
    variances, axes = np.linalg.eigh(covariance + _NARROWEST**2 * np.eye(dimensions))
    # Marchenko and Pastur's bounds on the eigenvalues of pure noise, with a margin.
    noise, usual = 1.5 * math.sqrt(dimensions / size), variances.mean()
    apart = (variances > usual * (1 + noise) ** 2) | (variances < usual * max(1 - noise, 0) ** 2)
    width = math.sqrt(usual if apart.all() else variances[~apart].mean())
    centre = np.where(centre**2 > 4 * np.diag(covariance) / size, centre, 0.0)
    return Bell(weights.sum(), centre, width, (axes[:, apart], np.sqrt(variances[apart])))
