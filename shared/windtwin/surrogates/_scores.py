"""How well held-out runs are predicted, with 95 % intervals from resampling the points."""

from typing import Any

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.surrogates._contest import HeldOut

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
