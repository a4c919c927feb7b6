"""From a table's numbers to a surrogate: the methods compared by cross-validation, and a report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from windtwin.core._gaussian_process import (
    JITTER,
    Hyperparameter,
    Matern,
    Observations,
    Process,
    Trend,
    likeliest,
)
from windtwin.core.arrays import Floats, Ints
from windtwin.surrogates._pce import Pce, fit_pce, fit_quadratic
from windtwin.surrogates._runs import Runs, fit_scatter
from windtwin.surrogates._sobol import Spread, shares, variance_ratio
from windtwin.surrogates._stored import (
    Kriging,
    MaternSum,
    Neighbours,
    Polynomial,
    Scatter,
    power_mean,
)
from windtwin.surrogates.model import (
    Coverage,
    Input,
    LoadTable,
    Method,
    Named,
    Output,
    Predictor,
    Surrogate,
)

#: Of the share of the variance that is predicted at points left out.
POOR_Q2 = 0.8


FOLDS = 5
#: RMS errors this close differ by chance. The logarithm then wins, as the scatter of loads is
#: skewed and a steep S-N curve weighs its upper tail.
_TIE = 1.03


#: Kriging's cost grows with the cube of the points: those kept, and those that choose the kernel.
_KRIGING_POINTS, _TUNING_POINTS = 4000, 800
#: As shares of the variance that the trend leaves.
_VARIANCE, _NOISE = Hyperparameter(0.3, 1e-4, 1e3), Hyperparameter(0.1, JITTER, 10.0)
#: The usual length, the least and the most, in deviations of an input.
_LENGTH = np.array([2.0, 0.05, 300.0])
#: The kernel follows the rest, and unlike a high degree it does not run away at the edges.
_TREND_DEGREE = 2
#: On so few, the terms of a trend may have met the noise by chance, and a constant is tried too.
_FEW_POINTS = 400


@dataclass(frozen=True, eq=False)
class Tuning:
    """Of Kriging, in the units of the points and values."""

    kernel: Matern
    #: The noise variance of a run where the scatter is typical, beyond what the table tells.
    noise: float
    jitter: float


def fit_kriging(runs: Runs, misses: Floats, tuning: Tuning | None = None) -> tuple[Kriging, Tuning]:
    """With a polynomial trend and each point's own noise (Dimitrov 2018, 4.4).

    `misses`, of any fit at points that it left out, show where the noise is large.
    """
    scatter = fit_scatter(runs.points, misses**2 * runs.counts)
    known, runs = runs.known_noise()[:_KRIGING_POINTS], runs[:_KRIGING_POINTS]
    variance = scatter.variance(runs.points)
    shape = variance / variance.mean() / runs.counts
    fits = []
    for degree in (
        (_TREND_DEGREE, 0) if len(runs) <= _FEW_POINTS and not tuning else (_TREND_DEGREE,)
    ):
        trend = fit_pce(runs.points, runs.means, degree).polynomial
        seen = Observations(runs.points, runs.means, known, _trend_of(trend))
        found = tuning or _tuned(seen, runs.means - trend.predict(runs.points), shape)
        noisy = replace(seen, noise=known + found.noise * shape + found.jitter)
        fits.append((Process(found.kernel, noisy), found, trend))
    process, found, trend = (
        min(fits, key=lambda fit: _left_out_error(*fit[:2])) if fits[1:] else fits[0]
    )
    return _stored(process, found.kernel, trend), found


def _trend_of(polynomial: Polynomial) -> Trend:
    return Trend(lambda points: polynomial.terms(points).T)


def _left_out_error(process: Process, tuning: Tuning) -> float:
    """Raised for the trend's terms, which were chosen on those points."""
    misses, terms = process.misses(), len(process.coefficients)
    return float(np.log(np.mean(misses**2) + tuning.jitter) + 4 * terms / len(misses))


def _tuned(seen: Observations, residuals: Floats, shape: Floats) -> Tuning:
    part = slice(_TUNING_POINTS)
    # Where the trend is exact, what remains is rounding error.
    scale = max(residuals.std(), 1e-9 * np.abs(seen.values).max(), 1e-140)
    noise = np.asarray(seen.noise)[part] / scale**2 + JITTER
    scaled = Observations(seen.points[part], residuals[part] / scale, noise, seen.trend)
    lengths = [Hyperparameter(*_LENGTH * (spread or 1.0)) for spread in seen.points.std(axis=0)]
    found = likeliest(Matern.of, [_VARIANCE, *lengths, _NOISE], scaled, 3e-5, shape[part])
    kernel = Matern(found[0] * scale**2, 1 / found[1:-1])
    return Tuning(kernel, found[-1] * scale**2, JITTER * scale**2)


def _stored(process: Process, kernel: Matern, trend: Polynomial) -> Kriging:
    coefficients = process.coefficients + process.level * ~trend.powers.any(axis=1)
    return Kriging(
        trend=Polynomial(basis=trend.basis, powers=trend.powers, coefficients=coefficients),
        kernel=MaternSum(variances=np.array([kernel.variance]), rates=kernel.rates[None]),
        points=process.seen.points,
        weights=process.weights,
    )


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
        shared = "kriging" in methods and len(self.runs) > _FEW_POINTS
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


_RESAMPLES = 400
#: Welded steel and blade laminates.
SLOPES = (3, 10)


class Judge:
    def __init__(self, point_of: Ints, values: Floats, rng: np.random.Generator) -> None:
        self._point_of, self._unit = point_of, np.abs(values).max()
        self._values, count = values / self._unit, int(point_of.max()) + 1
        drawn = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        #: The first row is the sample itself.
        self._weights = np.vstack([np.ones(count), drawn])
        self._rows = self._weights @ np.bincount(point_of)

    def errors(self, held: HeldOut) -> dict[str, Any]:
        """The RMS error is normalised by the mean (Dimitrov 2018, equation 18)."""
        squares = self._means((self._by_row(held.predicted()) - self._values) ** 2)
        centred = self._values - self._values.mean()
        variance = self._means(centred**2) - self._means(centred) ** 2
        # A resample of an output that is mostly one value may have no other.
        variance = np.where(variance > 1e-9 * variance[0], variance, variance[0])
        found = {"q2": _interval(1 - squares / variance)}
        found["rms_error"] = _interval(np.sqrt(squares) * self._unit)
        if self._values.min() < 0 < self._values.max():
            reason = "the output takes both signs, so its mean is no scale"
            return found | {"normalised_rms_error": None, "unknown": reason}
        size = np.abs(self._means(self._values))
        normalised = np.sqrt(squares) / np.where(size > 0, size, size[0])
        return found | {"normalised_rms_error": _interval(normalised), "unknown": None}

    def lifetime_errors(self, held: HeldOut) -> list[dict[str, Any]]:
        """Of the power mean over the rows, relative. Only a positive output can be a DEL."""
        return [
            {
                "slope": slope,
                "from_means": self._bias(held.predicted(), slope),
                "at_slope": self._bias(held.predicted(slope), slope),
            }
            for slope in (SLOPES if self._values.min() > 0 else ())
        ]

    def _bias(self, predicted: Floats, slope: int) -> dict[str, float]:
        found, true = (
            self._means(loads.clip(1e-20, 1e20) ** slope) ** (1 / slope)
            for loads in (self._by_row(predicted), self._values)
        )
        return _interval(found / true - 1)

    def _by_row(self, by_point: Floats) -> Floats:
        return by_point[self._point_of] / self._unit

    def _means(self, by_row: Floats) -> Floats:
        return self._weights @ np.bincount(self._point_of, by_row) / self._rows


def _interval(figures: Floats) -> dict[str, float]:
    low, high = np.quantile(figures[1:], [0.025, 0.975]).tolist()
    return {"value": float(figures[0]), "low": low, "high": high}


METHODS: tuple[Method, ...] = get_args(Method)
MOST_POINTS = 10_000
#: Pairs of a sampled point and a Kriging point that the Sobol indices of an output may cost.
_SOBOL_PAIRS = 1.2e8


@dataclass(frozen=True, eq=False)
class _Design:
    points: Floats
    #: The table's rows that are used, and the point of each.
    rows: Ints
    point_of: Ints
    available: int

    @classmethod
    def of(cls, points: Floats) -> "_Design":
        """The distinct points, shuffled in a way that owes nothing to the table's order."""
        distinct, point_of = np.unique(points, axis=0, return_inverse=True)
        order = np.random.default_rng(0).permutation(len(distinct))
        point_of = np.argsort(order)[point_of.ravel()]
        rows = np.argsort(point_of, kind="stable")[: np.count_nonzero(point_of < MOST_POINTS)]
        return cls(distinct[order[:MOST_POINTS]], rows, point_of[rows], len(distinct))

    def runs(self, values: Floats, errors: Floats | None) -> tuple[Runs, Runs | None]:
        """As they are, and as logarithms where that can be."""
        plain = Runs.gathered(self.points, self.point_of, values, errors)
        if values.min() <= 0:
            return plain, None
        relative = None if errors is None else np.minimum(errors, 1e3 * values) / values
        return plain, Runs.gathered(self.points, self.point_of, np.log(values), relative)


def fit_surrogate(
    table: LoadTable,
    methods: Sequence[Method] = METHODS,
    progress: Callable[[float], None] = lambda _: None,
) -> tuple[Surrogate, dict[str, Any]]:
    """Each output gets the method that cross-validates best."""
    design = _Design.of(table.points)
    spread, outputs, reports = Spread.of(design.points), [], []
    for index in range(len(table.outputs)):
        progress(index / len(table.outputs))
        output, report = _fit_output(table, index, design, methods)
        outputs.append(output)
        ratio = variance_ratio(output.predict, spread, design.points, np.random.default_rng(0))
        indices = _indices(output, table.inputs, spread)
        reports.append(report | {"sobol": indices, "sobol_variance_ratio": ratio})
    ranges = zip(table.inputs, design.points.min(axis=0), design.points.max(axis=0), strict=True)
    inputs = tuple(Input(**dict(named), low=low, high=high) for named, low, high in ranges)
    return Surrogate(inputs=inputs, outputs=tuple(outputs), coverage=Coverage.of(design.points)), {
        "points": {"distinct": design.available, "used": len(design.points)},
        "folds": FOLDS,
        "inputs": [
            dict(one) | {"distribution": "uniform" if len(quantiles) == 2 else "empirical"}
            for one, quantiles in zip(inputs, spread.quantiles, strict=True)
        ],
        "inputs_dependent": spread.dependent,
        "outputs": reports,
    }


def _fit_output(
    table: LoadTable, index: int, design: _Design, methods: Sequence[Method]
) -> tuple[Output, dict[str, Any]]:
    values, named = table.values[design.rows, index], dict(table.outputs[index])
    errors = None if table.errors is None else table.errors[design.rows, index]
    trainer = on_better_scale(*design.runs(values, errors))
    held, judge = (
        trainer.held_out(methods),
        Judge(design.point_of, values, np.random.default_rng(0)),
    )
    scores = {method: judge.errors(held[method]) for method in methods}
    best = min(methods, key=lambda method: scores[method]["rms_error"]["value"])
    chosen: dict[str, Any] = named | {"method": best, "logarithmic": trainer.logarithmic}
    output = Output(
        **chosen,
        q2=scores[best]["q2"]["value"],
        centre=trainer.fit(best),
        bounds=trainer.bounds,
        scatter=held[best].scatter,
    )
    return output, chosen | scores[best] | {
        "noise": trainer.runs.noise_source,
        "methods": scores,
        "lifetime_del_errors": judge.lifetime_errors(held[best]),
    }


def _indices(output: Output, inputs: Sequence[Named], spread: Spread) -> dict[str, Any]:
    cost = len(output.centre.points) if isinstance(output.centre, Kriging) else 0
    cost = max(cost, 4000 if output.method == "importance" else 300)
    rows = 2 ** int(np.log2(_SOBOL_PAIRS / cost / (2 + 2 * len(inputs))).clip(10, 14))
    found = shares(output.predict, spread, rows, np.random.default_rng(0))
    return {
        named.name: {
            kind: dict(zip(("value", "low", "high"), figures, strict=True))
            for kind, figures in zip(("first", "total"), found[..., index].tolist(), strict=True)
        }
        for index, named in enumerate(inputs)
    }
