"""Conditional distributions: Dimitrov et al. (2018), table 6, with waves and directions."""

from typing import Any, Protocol

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import ndtri
from scipy.stats import norm, weibull_min

from windtwin.core.arrays import Floats, Ints
from windtwin.core.quantities import BEARINGS
from windtwin.studies.climate.space import Values

#: Values that hardly vary would drive the shape to infinity.
_SHAPES = (0.02, 500.0)


def fit_weibull(values: Floats) -> tuple[float, float]:
    """Scale and shape. Unknown values are left out, and at least one must be above zero.

    A zero is a calm that the instrument could not resolve, so it counts as half the least value
    above zero: dropping calms would raise the wind.
    """
    values = values[np.isfinite(values)]
    if not (values > 0).any():
        raise ValueError("a Weibull fit needs a value above zero")
    largest = float(values.max())
    logs = np.log(np.maximum(values, values[values > 0].min() / 2) / largest)

    def slope(shape: float) -> float:
        """Of the log-likelihood, with the scale at its best for this shape."""
        powers = np.exp(shape * logs)
        return float(1 / shape + logs.mean() - powers @ logs / powers.sum())

    low, high = _SHAPES
    shape = high if slope(high) >= 0 else low if slope(low) <= 0 else brentq(slope, low, high)
    return largest * float(np.exp(shape * logs).mean()) ** (1 / shape), float(shape)


#: What each depends on, and the powers of that in its mean and in its deviation.
_LOGNORMAL = {
    "wind_speed_std": ("wind_speed", (0, 1), (0, 1)),
    "hs": ("wind_speed", (0, 1, 2), (0, 1)),
    "tp": ("hs", (0, 0.5), (0, 0.5)),
    "tz": ("hs", (0, 0.5), (0, 0.5)),
}
#: Equation 19 divides by the wind speed, and is meant for winds in which a rotor turns.
_LEAST_WIND, _REFERENCE_WIND, _CHARACTERISTIC = 3.0, 15.0, 0.9
_SECTORS, _GIVEN_SECTORS, _WIND_CLASSES = 24, 12, 4


class _Link(Protocol):
    def log_density(self, values: Floats, known: Values) -> Floats: ...
    def quantile(self, shares: Floats, known: Values) -> Floats: ...
    def parameters(self) -> dict[str, Any]: ...


class Conditional:
    def __init__(self, site: Values) -> None:
        self._links: dict[str, _Link] = {}
        for name in site:
            self._links[name] = self._link(name, site)

    def _link(self, name: str, site: Values) -> _Link:
        """The order of METOCEAN puts every quantity after those that it depends on."""
        if name == "wind_speed":
            return _Weibull(site[name])
        if name in BEARINGS:
            earlier = [given for given in ("wind_direction", "wind_speed") if given in self._links]
            return _Sectors(site[name], site, next(iter(earlier), None))
        if name in _LOGNORMAL:
            return _Lognormal(site[name], site, *_LOGNORMAL[name])
        if name == "shear" and "wind_speed" in site:
            return _Shear(site[name], site, self._links.get("wind_speed_std"))
        return _Normal(site[name])

    def log_density(self, rows: Values) -> Floats:
        parts = [link.log_density(rows[name], rows) for name, link in self._links.items()]
        return np.sum(parts, axis=0)

    def sample(self, shares: Floats, random: np.random.Generator) -> dict[str, Floats]:
        """The inverse Rosenblatt transform of points in the unit cube."""
        drawn: dict[str, Floats] = {}
        for (name, link), column in zip(self._links.items(), shares.T, strict=True):
            drawn[name] = link.quantile(column, drawn)
        return drawn

    def parameters(self) -> dict[str, Any]:
        return {name: link.parameters() for name, link in self._links.items()}


class _Weibull:
    def __init__(self, values: Floats) -> None:
        self._scale, self._shape = fit_weibull(values)

    def log_density(self, values: Floats, known: Values) -> Floats:
        return weibull_min.logpdf(np.maximum(values, 1e-3), self._shape, scale=self._scale)

    def quantile(self, shares: Floats, known: Values) -> Floats:
        return weibull_min.ppf(shares, self._shape, scale=self._scale)

    def parameters(self) -> dict[str, Any]:
        return {"distribution": "weibull", "scale": self._scale, "shape": self._shape}


class _Normal:
    def __init__(self, values: Floats) -> None:
        self._mean, self._std = float(values.mean()), float(values.std())

    def _moments(self, known: Values) -> tuple[Floats | float, Floats | float]:
        return self._mean, self._std

    def log_density(self, values: Floats, known: Values) -> Floats:
        return norm.logpdf(values, *self._moments(known))

    def quantile(self, shares: Floats, known: Values) -> Floats:
        return norm.ppf(shares, *self._moments(known))

    def parameters(self) -> dict[str, Any]:
        return {"distribution": "normal", "mean": self._mean, "std": self._std}


class _Shear(_Normal):
    """Equation 19, with both of its constants fitted, and the factor on 1 / U too."""

    def __init__(self, values: Floats, site: Values, turbulence: _Link | None) -> None:
        self._turbulence, wind = turbulence, np.maximum(site["wind_speed"], _LEAST_WIND)
        terms = np.column_stack([np.ones(len(wind)), self._excess(wind)])
        self._mean, self._slope = np.linalg.lstsq(terms * wind[:, None], values * wind)[0].tolist()
        self._std = max(float(np.std((values - terms @ (self._mean, self._slope)) * wind)), 1e-6)

    def _excess(self, wind: Floats) -> Floats:
        """The characteristic turbulence intensity at 15 m/s over that at `wind`, less one."""
        if self._turbulence is None:
            return np.zeros(len(wind))
        winds = np.append(wind, _REFERENCE_WIND)
        shares = np.full(len(winds), _CHARACTERISTIC)
        intensity = self._turbulence.quantile(shares, {"wind_speed": winds}) / winds
        return intensity[-1] / intensity[:-1] - 1

    def _moments(self, known: Values) -> tuple[Floats, Floats]:
        wind = np.maximum(known["wind_speed"], _LEAST_WIND)
        return self._mean + self._slope * self._excess(wind), self._std / wind

    def parameters(self) -> dict[str, Any]:
        return {
            "distribution": "shear",
            "alpha_ref": self._mean,
            "one_over_c_alpha": self._slope,
            "std_times_wind": self._std,
        }


class _Lognormal:
    """Its mean and deviation are sums of powers of one earlier quantity."""

    def __init__(self, values: Floats, site: Values, given: str, *powers: tuple[float, ...]):
        self._given = given if given in site else None
        self._powers = [np.array(each if self._given else (0,), np.float64) for each in powers]
        self._least = 0.02 * float(values.mean())
        # A deviation of exactly zero is a frozen cup, and its logarithm would rule the fit.
        values, (of_mean, of_std) = np.maximum(values, self._least), self._terms(site)
        mean = np.linalg.lstsq(of_mean, values)[0]
        std = np.linalg.lstsq(of_std, 1.25 * np.abs(values - of_mean @ mean))[0]
        sizes = values.mean() / np.append(of_mean.mean(axis=0), of_std.mean(axis=0))

        def cost(scaled: Floats) -> float:
            self._factors = np.split(scaled * sizes, [len(mean)])
            return -float(_log_lognormal(values, *self._of_logs([of_mean, of_std])).mean())

        cost(minimize(cost, np.append(mean, std) / sizes, method="L-BFGS-B").x)

    def _terms(self, known: Values, rows: int = 0) -> list[Floats]:
        rows = rows or len(next(iter(known.values())))
        given = known[self._given] if self._given else np.ones(rows)
        return [given[:, None] ** powers for powers in self._powers]

    def _of_logs(self, terms: list[Floats]) -> tuple[Floats, Floats]:
        pairs = zip(terms, self._factors, strict=True)
        mean, std = (np.maximum(term @ factors, self._least) for term, factors in pairs)
        variance = np.log1p((std / mean) ** 2)
        return np.log(mean) - variance / 2, np.sqrt(variance)

    def log_density(self, values: Floats, known: Values) -> Floats:
        return _log_lognormal(np.maximum(values, 1e-6), *self._of_logs(self._terms(known)))

    def quantile(self, shares: Floats, known: Values) -> Floats:
        centre, spread = self._of_logs(self._terms(known, len(shares)))
        return np.exp(centre + spread * ndtri(shares))

    def parameters(self) -> dict[str, Any]:
        mean, std = (
            [{"power": p, "factor": f} for p, f in zip(ps.tolist(), fs.tolist(), strict=True)]
            for ps, fs in zip(self._powers, self._factors, strict=True)
        )
        return {"distribution": "lognormal", "given": self._given, "mean": mean, "std": std}


def _log_lognormal(values: Floats, centre: Floats, spread: Floats) -> Floats:
    squares = ((np.log(values) - centre) / spread) ** 2
    return -squares / 2 - np.log(values * spread * np.sqrt(2 * np.pi))


class _Sectors:
    """A rose for each class of one earlier quantity. The first sector starts at north."""

    def __init__(self, values: Floats, site: Values, given: str | None) -> None:
        self._given, self._edges = given, np.empty(0)
        if given in BEARINGS:
            self._edges = np.linspace(0, 360, _GIVEN_SECTORS + 1)[1:-1]
        elif given:
            self._edges = np.quantile(site[given], np.linspace(0, 1, _WIND_CLASSES + 1)[1:-1])
        counts = np.zeros((len(self._edges) + 1, _SECTORS))
        np.add.at(counts, (self._classes(site, len(values)), _sector(values)), 1)
        # A class with few rows leans on the rose of all, and no sector is impossible.
        counts += 5 * (counts.sum(axis=0) + 0.5) / (len(values) + _SECTORS / 2)
        self._shares = counts / counts.sum(axis=1, keepdims=True)

    def _classes(self, known: Values, rows: int) -> Ints:
        return np.searchsorted(self._edges, known[self._given] if self._given else np.zeros(rows))

    def log_density(self, values: Floats, known: Values) -> Floats:
        shares = self._shares[self._classes(known, len(values)), _sector(values)]
        return np.log(shares * _SECTORS / 360)

    def quantile(self, shares: Floats, known: Values) -> Floats:
        classes, bearings = self._classes(known, len(shares)), np.empty(len(shares))
        for index, rose in enumerate(self._shares):
            below, ends = np.append(0, np.cumsum(rose)), np.linspace(0, 360, _SECTORS + 1)
            bearings[classes == index] = np.interp(shares[classes == index], below, ends)
        return bearings

    def parameters(self) -> dict[str, Any]:
        return {
            "distribution": "sectors",
            "given": self._given,
            "class_edges": self._edges.tolist(),
            "shares": self._shares.round(5).tolist(),
        }


def _sector(bearings: Floats) -> Ints:
    return (bearings * _SECTORS // 360).astype(np.int64) % _SECTORS
