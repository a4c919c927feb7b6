"""A surrogate of a table of simulated loads, for a notebook: frames in and frames out."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from windtwin.core.errors import InputError, in_python_terms, suggest
from windtwin.io._readers.frames import Data, path_of
from windtwin.io.load_tables import read_loads, read_points
from windtwin.surrogates import fitting, model

_log = logging.getLogger("windtwin")


class Surrogate:
    """What `windtwin surrogate fit` makes. A farm file can name its saved file."""

    def __init__(self, fitted: model.Surrogate) -> None:
        self._fitted = fitted
        #: By input, the range that it was trained on.
        self.inputs = {one.name: (one.low, one.high) for one in fitted.inputs}
        #: By output, the share of its variance that cross-validation predicted.
        self.q2 = {one.name: one.q2 for one in fitted.outputs}
        for name in (name for name, q2 in self.q2.items() if q2 < fitting.POOR_Q2):
            _log.warning("The fit of '%s' is poor, with a Q2 of %.3f.", name, self.q2[name])

    def __repr__(self) -> str:
        return f"<Surrogate of {', '.join(self.q2)} from {', '.join(self.inputs)}>"

    def predict(self, table: Data, *, slope: float = 1.0) -> pl.DataFrame:
        """Each output for each row of a frame or a file, and whether the row is `extrapolated`.

        For a DEL, give the S-N `slope`: the result then has the mean damage of the seeds.
        """
        fitted = self._fitted
        with in_python_terms():
            fitted.check_slope(slope)
        points = read_points(path_of(table, "table"), fitted.inputs)[0].values
        extrapolated = np.asarray(fitted.outside(points).any(axis=1))
        inside = ~extrapolated & ~np.isnan(points).any(axis=1)
        extrapolated[inside] = fitted.coverage.far(points[inside])
        if count := extrapolated.sum():
            _log.warning("%d rows lie beyond the runs that the surrogate was fitted to.", count)
        outputs = {name: fitted.predict(points, n, slope) for n, name in enumerate(self.q2)}
        return pl.DataFrame(outputs | {"extrapolated": extrapolated}, nan_to_null=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_text(self._fitted.model_dump_json(), encoding="utf-8")


def fit_surrogate(
    table: Data,
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
    *,
    method: str = "best",
    noise: str | Sequence[str] | None = None,
) -> Surrogate:
    """From a frame or a file with one row a run. `noise` names each output's standard error."""
    if not (methods := [one for one in fitting.METHODS if method in (one, "best")]):
        hint = suggest(str(method), ["best", *fitting.METHODS])
        raise InputError(f"There is no method '{method}'. {hint}")
    with in_python_terms():
        errors = None if noise is None else _joined(noise)
        loads, rows = read_loads(path_of(table, "table"), _joined(inputs), _joined(outputs), errors)
    if count := rows["with_gaps"]["count"]:
        _log.warning("%d rows lack a value, and are left out.", count)
    return Surrogate(fitting.fit_surrogate(loads, methods)[0])


def load_surrogate(path: str | os.PathLike[str]) -> Surrogate:
    """From a file that `Surrogate.save` or `windtwin surrogate fit` wrote."""
    return Surrogate(model.read_surrogate(Path(path).expanduser()))


def _joined(names: str | Sequence[str]) -> str:
    return names if isinstance(names, str) else ",".join(names)
