"""The methods, compared on one output by cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.surrogates._neighbours import Neighbours
from windtwin.surrogates._pce import Pce, fit_pce, fit_quadratic
from windtwin.surrogates._runs import Runs, fit_scatter
from windtwin.surrogates._scatter import Scatter, power_mean
from windtwin.surrogates._surrogate import Method, Predictor
from windtwin.surrogates._universal import FEW_POINTS, Tuning, fit_kriging

FOLDS = 5
#: RMS errors this close differ by chance. The logarithm then wins, as the scatter of loads is
#: skewed and a steep S-N curve weighs its upper tail.
_TIE = 1.03


class Trainer:
    """Fits any method to one set of runs."""

    def __init__(self, runs: Runs, logarithmic: bool, tuning: Tuning | None = None) -> None:
        self.runs, self.logarithmic, self._tuning = runs, logarithmic, tuning

    @cached_property
    def pce(self) -> Pce:
        return fit_pce(self.runs.points, self.runs.means)

    @cached_property
    def _kriging(self) -> tuple[Predictor, Tuning]:
        return fit_kriging(self.runs, self.pce.misses, self._tuning)

    def fit(self, method: Method) -> Predictor:
        match method:
            case "kriging":
                return self._kriging[0]
            case "pce":
                return self.pce.polynomial
            case "quadratic":
                return fit_quadratic(self.runs.points, self.runs.means)
            case "nearest":
                return self._nearest()
            case "importance":
                return self._nearest().widened()

    def _nearest(self) -> Neighbours:
        effects = self.pce.polynomial.effects
        shares = effects / effects.max() if effects.any() else np.ones(len(effects))
        return Neighbours(
            points=self.runs.points, values=self.runs.means, importances=shares.clip(0.01), width=0
        )

    @property
    def bounds(self) -> tuple[float, float]:
        """Half the values' span beyond them, and not below zero if none of them is."""
        low, high = float(self.runs.means.min()), float(self.runs.means.max())
        floor = 0.0 if low >= 0 and not self.logarithmic else -np.inf
        return max(low - (high - low) / 2, floor), high + (high - low) / 2

    def held_out(self, methods: Sequence[Method]) -> dict[Method, "HeldOut"]:
        """All runs of a point are left out together, and the terms are chosen anew in each fold."""
        # A kernel's few parameters cannot learn many points by heart, so all folds can share them.
        shared = "kriging" in methods and len(self.runs) > FEW_POINTS
        centres = {method: np.empty(len(self.runs)) for method in methods}
        for fold in range(FOLDS):
            out = np.arange(len(self.runs)) % FOLDS == fold
            rest = Trainer(self.runs[~out], self.logarithmic, self._kriging[1] if shared else None)
            for method in methods:
                centres[method][out] = rest.fit(method).predict(self.runs.points[out])
        return {method: self.scattered(centre) for method, centre in centres.items()}

    def scattered(self, centres: Floats) -> "HeldOut":
        runs, centres = self.runs, centres.clip(*self.bounds)
        scatter = fit_scatter(runs.points, (runs.means - centres) ** 2 + runs.within)
        return HeldOut(centres, scatter.variance(runs.points), scatter, self.logarithmic)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What a method says of each point that it has not seen."""

    centres: Floats
    variances: Floats
    scatter: Scatter
    logarithmic: bool

    def predicted(self, slope: float = 1.0) -> Floats:
        return power_mean(self.centres, self.variances, slope, self.logarithmic)


def on_better_scale(plain: Runs, logarithms: Runs | None) -> Trainer:
    """The scale on which polynomial chaos predicts left-out points better, in their own unit."""

    def error(trainer: Trainer) -> float:
        found = trainer.scattered(trainer.runs.means - trainer.pce.misses).predicted()
        return float(plain.counts @ (found - plain.means) ** 2)

    if logarithms is None:
        return Trainer(plain, logarithmic=False)
    as_is, logged = Trainer(plain, logarithmic=False), Trainer(logarithms, logarithmic=True)
    return as_is if _TIE**2 * error(as_is) < error(logged) else logged
