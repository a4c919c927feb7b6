"""From a table's numbers to a surrogate, and a report of how good it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.surrogates._contest import FOLDS, on_better_scale
from windtwin.surrogates._coverage import Coverage
from windtwin.surrogates._process import Process
from windtwin.surrogates._runs import Runs
from windtwin.surrogates._scores import Judge
from windtwin.surrogates._shares import Spread, shares, variance_ratio
from windtwin.surrogates._surrogate import Input, LoadTable, Method, Named, Output, Surrogate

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
        rows = np.flatnonzero(point_of < MOST_POINTS)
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
    cost = len(output.centre.points) if isinstance(output.centre, Process) else 0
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
