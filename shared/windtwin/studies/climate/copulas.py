"""Kernel densities of each quantity, joined by an empirical Bernstein copula or by a vine."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import beta, iqr, rankdata

from windtwin.core.arrays import Floats, Ints
from windtwin.core.quantities import BEARINGS, METOCEAN
from windtwin.studies.climate.space import Values

_CELLS = 2048
_ORDERS = (2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128)
#: The most rows that choose the order, that are scored in choosing it, and that fit a vine.
_TRIED_ROWS, _SCORED_ROWS, _VINE_ROWS = 20_000, 500, 10_000


def some_rows(count: int, most: int) -> slice | Ints:
    """At random, since every n-th row of a record could always fall at one hour of the day."""
    return slice(None) if count <= most else np.random.default_rng(0).permutation(count)[:most]


def held_out(count: int) -> Ints:
    """The block of each row that is held out, or -1. Blocks, since hours in a row are alike."""
    blocks = np.arange(count) * 100 // count
    return np.where(blocks % 5 == 2, blocks // 5, -1)


class Marginal:
    """A Gaussian kernel density, by Silverman's rule, that is reflected at a physical bound.

    That of a bearing is wrapped. A copula needs a line, so the circle is cut where it is emptiest.
    """

    def __init__(self, name: str, values: Floats) -> None:
        self._circular, self._cut = name in BEARINGS, 0.0
        if self._circular:
            rose = gaussian_filter1d(np.histogram(values, 360, (0, 360))[0] * 1.0, 10, mode="wrap")
            self._cut = float(rose.argmin())
        values = self.on_line(values)
        width = 0.9 * min(values.std(), iqr(values) / 1.34 or np.inf) * len(values) ** -0.2
        low = max(values.min() - 4 * width, min(METOCEAN[name].low, values.min()))
        span = (0.0, 360.0) if self._circular else (low, values.max() + 4 * width)
        counts, self._edges = np.histogram(values, _CELLS, span)
        cell, mode = self._edges[1] - self._edges[0], "wrap" if self._circular else "reflect"
        shares = gaussian_filter1d(counts / len(values), max(width / cell, 0.5), mode=mode)
        self._densities, self._below = shares / cell, np.append(0, np.cumsum(shares))

    def on_line(self, values: Floats) -> Floats:
        return (values - self._cut) % 360 if self._circular else values

    def density(self, values: Floats) -> Floats:
        middles, beyond = (self._edges[1:] + self._edges[:-1]) / 2, self._edges[[0, -1]]
        values = self.on_line(values)
        inside = (values >= beyond[0]) & (values <= beyond[1])
        return np.interp(values, middles, self._densities) * inside

    def share_below(self, values: Floats) -> Floats:
        return np.clip(np.interp(self.on_line(values), self._edges, self._below), 1e-6, 1 - 1e-6)

    def quantile(self, shares: Floats) -> Floats:
        values = np.interp(shares, self._below, self._edges)
        return (values + self._cut) % 360 if self._circular else values


class _Joined:
    """Sklar's theorem: a copula and the marginals."""

    def __init__(self, site: Values) -> None:
        self._marginals = {name: Marginal(name, values) for name, values in site.items()}
        ranks = [rankdata(self._marginals[name].on_line(site[name]), "ordinal") for name in site]
        self._fit((np.column_stack(ranks) - 0.5) / len(ranks[0]))

    def log_density(self, rows: Values) -> Floats:
        pairs = [(marginal, rows[name]) for name, marginal in self._marginals.items()]
        shares = np.column_stack([marginal.share_below(values) for marginal, values in pairs])
        parts = [self._density(shares), *(marginal.density(values) for marginal, values in pairs)]
        return np.log(np.maximum(parts, 1e-300)).sum(axis=0)

    def sample(self, shares: Floats, random: np.random.Generator) -> dict[str, Floats]:
        pairs = zip(self._marginals.items(), self._dependent(shares, random).T, strict=True)
        return {name: marginal.quantile(column) for (name, marginal), column in pairs}

    def _fit(self, ranks: Floats) -> None:
        raise NotImplementedError

    def _density(self, shares: Floats) -> Floats:
        raise NotImplementedError

    def _dependent(self, shares: Floats, random: np.random.Generator) -> Floats:
        raise NotImplementedError


class Bernstein(_Joined):
    """Fekhari et al. (2024), section 2.3. The order is the one that best predicts rows held out."""

    def _fit(self, ranks: Floats) -> None:
        out = held_out(len(ranks)) >= 0
        kept, scored = ranks[~out], ranks[out]
        kept = kept[some_rows(len(kept), _TRIED_ROWS)]
        scored = scored[some_rows(len(scored), _SCORED_ROWS)]
        scores = [np.log(bernstein_density(kept, m, scored) + 1e-3).mean() for m in _ORDERS]
        self._ranks, self._order = ranks, _ORDERS[int(np.argmax(scores))]

    def _density(self, shares: Floats) -> Floats:
        return bernstein_density(self._ranks, self._order, shares)

    def _dependent(self, shares: Floats, random: np.random.Generator) -> Floats:
        """The copula is a mixture with one product of beta densities for each row."""
        rows = np.resize(random.permutation(len(self._ranks)), len(shares))
        cells = np.floor(self._ranks[rows] * self._order)
        return beta.ppf(shares, cells + 1, self._order - cells)

    def parameters(self) -> dict[str, Any]:
        return {"order": self._order}


def bernstein_density(ranks: Floats, order: int, shares: Floats) -> Floats:
    cells, counts = np.unique((ranks * order).astype(np.int64), axis=0, return_counts=True)
    steps, density = np.arange(order)[:, None], np.empty(len(shares))
    batch = max(1, 1_000_000 // len(cells))
    for start in range(0, len(shares), batch):
        products = np.ones((len(cells), len(shares[start : start + batch])))
        for along, column in zip(cells.T, shares[start : start + batch].T, strict=True):
            products *= beta.pdf(column, steps + 1, order - steps)[along]
        density[start : start + batch] = counts @ products / len(ranks)
    return density


class Vine(_Joined):
    """Raises ImportError without the extra `vine`."""

    def _fit(self, ranks: Floats) -> None:
        import pyvinecopulib as vines

        controls = vines.FitControlsVinecop(
            family_set=[*vines.families.one_par, vines.families.indep, vines.families.tll],
            parametric_method="itau",
            tree_criterion="hoeffd",
        )
        rows = np.asfortranarray(ranks[some_rows(len(ranks), _VINE_ROWS)])
        self._vine = vines.Vinecop.from_data(rows, controls=controls)

    def _density(self, shares: Floats) -> Floats:
        return self._vine.pdf(np.asfortranarray(shares))

    def _dependent(self, shares: Floats, random: np.random.Generator) -> Floats:
        return self._vine.inverse_rosenblatt(np.asfortranarray(shares))

    def parameters(self) -> dict[str, Any]:
        families = [[family.name for family in tree] for tree in self._vine.families]
        return {"families": families, "effective_parameters": float(self._vine.npars)}
