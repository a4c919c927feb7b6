"""The nacelle transfer function, from what the anemometer logs to the wind before the rotor."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from windtwin.core._schema import Section, mistake
from windtwin.core.arrays import Floats
from windtwin.core.messages import Scada
from windtwin.core.quantities import SCADA

_Speed = Annotated[float, Field(ge=0, le=100)]
_LEAST_SLOPE, _MOST_SLOPE, _MOST_OFFSET = 0.3, 3.0, 5.0
#: A deviation is about a fifth of a speed at most. More than this would take all turbulence away.
_MOST_STD_OFFSET = 1.0


class Transfer(Section):
    """A straight line, or a table. Both are in m/s."""

    slope: Annotated[float, Field(ge=_LEAST_SLOPE, le=_MOST_SLOPE)] = 1.0
    offset: Annotated[float, Field(ge=-_MOST_OFFSET, le=_MOST_OFFSET)] = 0.0
    #: Each is a logged value and the true one.
    points: Annotated[tuple[tuple[_Speed, _Speed], ...], Field(max_length=200)] = ()

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if "points" not in self.model_fields_set:
            return self
        if self.model_fields_set & {"slope", "offset"}:
            raise mistake("Give 'points', or 'slope' and 'offset', but not both.")
        if any(a[0] >= b[0] or a[1] > b[1] for a, b in pairwise(self.points)):
            raise mistake("Both values must rise from point to point. Sort them.", "points")
        if not (self.points and self.points[-1][0]):
            raise mistake("Add a point above 0 m/s.", "points")
        # The last point sets the slope for all stronger winds, so it has no offset to excuse it.
        if not (
            all(_is_plausible(*point, _MOST_OFFSET) for point in self.points)
            and _is_plausible(*self.points[-1], 0.0)
        ):
            raise mistake("Each point is [logged, true], both in m/s. Check them.", "points")
        return self

    def __call__(self, logged: Floats) -> Floats:
        """Beyond its ends a table goes on in proportion. What is missing stays missing."""
        if not self.points:
            return np.maximum(self.slope * logged + self.offset, 0.0)
        known, true = np.array(self.points if self.points[0][0] == 0 else ((0, 0), *self.points)).T
        return np.interp(logged, known, true) * np.maximum(logged / known[-1], 1.0)


def _is_plausible(logged: float, true: float, offset: float) -> bool:
    return _LEAST_SLOPE * logged - offset <= true <= _MOST_SLOPE * logged + offset


def _spelt_out(given: Any) -> Any:
    if isinstance(given, dict | Transfer):
        return given
    return {"points" if isinstance(given, list | tuple) else "slope": given}


class NacelleTransfer(Section):
    wind_speed: Annotated[Transfer, BeforeValidator(_spelt_out)] = Transfer()
    wind_speed_std: Annotated[Transfer, BeforeValidator(_spelt_out)] = Transfer()

    @model_validator(mode="after")
    def _leaves_turbulence(self) -> Self:
        if abs(self.wind_speed_std.offset) > _MOST_STD_OFFSET:
            message = f"A deviation's offset must lie within {_MOST_STD_OFFSET:g} m/s of 0."
            raise mistake(message, "wind_speed_std", "offset")
        return self

    def corrected(self, row: Scada) -> Scada:
        """The row of a true anemometer, within the range that SCADA and the model have."""
        speeds = "wind_speed", "wind_speed_min", "wind_speed_max"
        transfers = dict.fromkeys(speeds, self.wind_speed) | {"wind_speed_std": self.wind_speed_std}
        true = {
            name: min(transfer(np.array([logged])).item(), SCADA[name].high)
            for name, transfer in transfers.items()
            if (logged := getattr(row, name)) is not None
        }
        return row.model_copy(update=true)
