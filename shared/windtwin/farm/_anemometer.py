"""The nacelle transfer function, from what the anemometer logs to the wind before the rotor."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from windtwin.core._schema import Section, mistake
from windtwin.core.arrays import Floats

_Speed = Annotated[float, Field(ge=0, le=100)]


class Transfer(Section):
    """A straight line, or a table. Both are in m/s."""

    slope: Annotated[float, Field(ge=0.3, le=3)] = 1.0
    offset: Annotated[float, Field(ge=-5, le=5)] = 0.0
    #: Each is a logged value and the true one.
    points: Annotated[tuple[tuple[_Speed, _Speed], ...], Field(max_length=200)] = ()

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not self.points:
            return self
        if self.model_fields_set & {"slope", "offset"}:
            raise mistake("Give 'points', or 'slope' and 'offset', but not both.")
        if any(a[0] >= b[0] or a[1] > b[1] for a, b in pairwise(self.points)):
            raise mistake("Both values must rise from point to point. Sort them.", "points")
        if not all(0.3 * logged - 5 <= true <= 3 * logged + 5 for logged, true in self.points):
            raise mistake("Each point is [logged, true], both in m/s. Check them.", "points")
        if not self.points[-1][0]:
            raise mistake("Add a point above 0 m/s.", "points")
        return self

    def __call__(self, logged: Floats) -> Floats:
        """Beyond its ends a table goes on in proportion. What is missing stays missing."""
        if not self.points:
            return np.maximum(self.slope * logged + self.offset, 0.0)
        known, true = np.array(self.points if self.points[0][0] == 0 else ((0, 0), *self.points)).T
        return np.interp(logged, known, true) * np.maximum(logged / known[-1], 1.0)


def _spelt_out(given: Any) -> Any:
    if isinstance(given, dict | Transfer):
        return given
    return {"points" if isinstance(given, list | tuple) else "slope": given}


class NacelleTransfer(Section):
    wind_speed: Annotated[Transfer, BeforeValidator(_spelt_out)] = Transfer()
    wind_speed_std: Annotated[Transfer, BeforeValidator(_spelt_out)] = Transfer()
