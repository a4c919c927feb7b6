"""`study climate`: three joint distributions of a site's conditions, and which predicts best."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.special import stdtrit
from scipy.stats import qmc

from windtwin.core.arrays import Floats, Ints
from windtwin.core.errors import InputError
from windtwin.core.quantities import BEARINGS, METOCEAN
from windtwin.studies.climate.conditional import Conditional, fit_weibull
from windtwin.studies.climate.copulas import Bernstein, Vine, held_out, some_rows
from windtwin.studies.climate.kernels import squared_discrepancies
from windtwin.studies.climate.space import Space, Values
from windtwin.studies.site.record import SiteTable

Model = Conditional | Bernstein | Vine
MODELS: dict[str, type[Model]] = {"conditional": Conditional, "bernstein": Bernstein, "vine": Vine}
NO_VINE = "It needs pyvinecopulib. Install windtwin with the extra 'vine'."

_SCORED_ROWS, _COMPARED_ROWS, _FITTED_ROWS = 3000, 3000, 100_000
#: Every density is mixed with this much of an even one, so that no single row decides.
_STRAY = 1e-3
#: A column with more than this share of one value has no density.
_MOSTLY = 0.75


class JointClimate:
    def __init__(self, site: SiteTable) -> None:
        self._site = site
        self._steady = {n: float(np.median(v)) for n, v in site.values.items() if _is_steady(v)}
        random = np.random.default_rng(0)
        rows = np.sort(np.arange(len(site))[some_rows(len(site), _FITTED_ROWS)])
        self.values = {
            name: _unrounded(name, column[rows], random)
            for name, column in site.values.items()
            if name not in self._steady
        }
        if not self.values:
            raise InputError(f"{site.path}: no column varies. Give a record of the site.")
        self._names = [n for n in MODELS if n != "vine" or find_spec("pyvinecopulib")]
        self._models = {name: MODELS[name](self.values) for name in self._names}

    def sample(self, model: str, rows: int) -> dict[str, Floats]:
        drawn = _sample(self._models[model], len(self.values), rows)
        return {n: drawn.get(n, np.full(rows, self._steady.get(n))) for n in self._site.values}

    def document(self) -> dict[str, Any]:
        scores = self._scores()
        models: dict[str, Any] = {name: {"fit": None, "reason": NO_VINE} for name in MODELS}
        for name, model in self._models.items():
            models[name] = {"fit": model.parameters(), **scores[name]}
        steady = [
            f"'{self._site.titles[name]}' is {value:g} in most rows, and is taken as fixed."
            for name, value in self._steady.items()
        ]
        return {
            "version": 1,
            "site": self._site.document(),
            "weibull": self._weibull(),
            "best": max(scores, key=lambda name: scores[name]["log_density"]),
            "models": models,
            "warnings": [*self._site.warnings, *steady],
        }

    def _weibull(self) -> dict[str, Any] | None:
        """The interval is a jackknife's over stretches, since hours in a row are alike."""
        if "wind_speed" not in self.values:
            return None
        wind = self._site.values["wind_speed"]
        stretches = np.array_split(np.arange(len(wind)), 20)
        fits = np.array([fit_weibull(np.delete(wind, stretch)) for stretch in stretches])
        halves = stdtrit(19, 0.975) * np.sqrt(19) * fits.std(axis=0)
        (scale, shape), (of_scale, of_shape) = fit_weibull(wind), halves
        return {
            "scale_m_s": scale,
            "shape": shape,
            "scale_interval": [scale - of_scale, scale + of_scale],
            "shape_interval": [shape - of_shape, shape + of_shape],
        }

    def _scores(self) -> dict[str, dict[str, Any]]:
        blocks = held_out(len(next(iter(self.values.values()))))
        scored = np.flatnonzero(blocks >= 0)
        scored = scored[some_rows(len(scored), _SCORED_ROWS)]
        kept, out = (_taken(self.values, rows) for rows in (np.flatnonzero(blocks < 0), scored))
        models = {name: MODELS[name](kept) for name in self._names}
        even = np.log(_STRAY) - sum(np.log(np.ptp(column)) for column in self.values.values())
        logs = {
            name: np.logaddexp(model.log_density(out) + np.log1p(-_STRAY), even)
            for name, model in models.items()
        }
        best, space = max(logs.values(), key=lambda each: each.mean()), Space(kept)
        samples = [out, *(_sample(m, len(kept), _COMPARED_ROWS) for m in models.values())]
        apart = squared_discrepancies([space.place(sample).points for sample in samples])[0, 1:]
        return {
            name: {
                "log_density": float(logs[name].mean()),
                "behind_best": _with_interval(best - logs[name], blocks[scored]),
                "discrepancy": float(np.sqrt(squared)),
            }
            for name, squared in zip(models, apart, strict=True)
        }


def _taken(values: Values, rows: Ints) -> Values:
    return {name: column[rows] for name, column in values.items()}


def _with_interval(gaps: Floats, blocks: Ints) -> dict[str, float]:
    means = [gaps[blocks == block].mean() for block in np.unique(blocks)]
    half = float(stdtrit(len(means) - 1, 0.975) * np.std(means, ddof=1) / np.sqrt(len(means)))
    mean = float(gaps.mean())
    return {"mean": mean, "low": mean - half, "high": mean + half}


def _sample(model: Model, dimensions: int, rows: int) -> dict[str, Floats]:
    random = np.random.default_rng(0)
    shares = np.clip(qmc.Halton(dimensions, seed=random).random(rows), 1e-9, 1 - 1e-9)
    return {name: _possible(name, column) for name, column in model.sample(shares, random).items()}


def _possible(name: str, values: Floats) -> Floats:
    bounds = METOCEAN[name]
    return values % 360 if name in BEARINGS else np.clip(values, bounds.low, bounds.high)


def _is_steady(values: Floats) -> bool:
    return bool(np.mean(values == np.median(values)) > _MOSTLY)


def _unrounded(name: str, values: Floats, random: np.random.Generator) -> Floats:
    """Spreads equal values over the step that they were rounded to, or spikes would score best."""
    levels, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    gaps = np.diff(levels)
    steps = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) * (counts > 1)
    spread = values + steps[which] * random.uniform(-0.5, 0.5, len(values))
    low = METOCEAN[name].low
    return _possible(name, np.where(spread < low, 2 * low - spread, spread))
