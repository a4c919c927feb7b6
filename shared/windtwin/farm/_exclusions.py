"""Periods in which a turbine's data, or one sensor's, is kept but not used."""

from datetime import UTC, date, datetime, time
from typing import Annotated, Any, Self

from pydantic import AwareDatetime, BeforeValidator, Field, model_validator

from windtwin.core._schema import Name, Section, mistake
from windtwin.core.quantities import SCADA
from windtwin.core.time import WINDOW, from_datetime, window_of

#: What an exclusion may name beside the turbine's sensors.
STREAMS = ("scada", "waves", *SCADA)
#: Without any of these, nothing of a SCADA row can be used.
WHOLE_ROW = frozenset({None, "scada", "wind_speed"})
NO_END = 2**62


def _at_midnight(given: Any) -> Any:
    if isinstance(given, str) and len(given) == len("2027-01-03"):
        return f"{given}T00:00Z"
    return datetime.combine(given, time(), UTC) if type(given) is date else given


_Moment = Annotated[AwareDatetime, BeforeValidator(_at_midnight)]


class Exclusion(Section):
    start: _Moment
    end: _Moment | None = None
    #: Without one, all of the turbine's data is withdrawn.
    sensor: Name | None = None
    reason: Annotated[str, Field(max_length=500)] = ""

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise mistake("This must lie after 'start'. It is the first time that counts.", "end")
        return self

    @property
    def span(self) -> tuple[int, int]:
        """It takes in every window that it touches."""
        end = NO_END if self.end is None else window_of(from_datetime(self.end) + WINDOW - 1)
        return window_of(from_datetime(self.start)), end


class Exclusions:
    def __init__(self, entries: tuple[Exclusion, ...] = ()) -> None:
        self.entries = entries
        self._spans = [(*entry.span, entry.sensor) for entry in entries]

    def at(self, start: int) -> frozenset[str | None]:
        """What is withdrawn in that window. None among them stands for everything."""
        if not self._spans:
            return frozenset()
        return frozenset(sensor for first, end, sensor in self._spans if first <= start < end)
