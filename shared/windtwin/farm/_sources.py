"""The farm file's keys on how data files are written."""

from typing import Annotated, Any, Literal
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from windtwin.core._schema import Section, Word, key_name, mistake
from windtwin.core._spelling import unquoted, zone_named
from windtwin.core.errors import InputError, suggest
from windtwin.core.quantities import SCADA, STOP, WAVES

STANDARD_COLUMNS = ("time", "date", "turbine", *SCADA, *WAVES)

_Text = Annotated[str, AfterValidator(unquoted)]


def _time_zone(name: str) -> str:
    if zone := zone_named(name):
        return zone
    hint = suggest(name[:100], sorted(available_timezones())).partition("Choose")[0]
    raise InputError(
        f"There is no time zone '{name}'. Give UTC, UTC+01:00 or a name like Europe/Berlin. {hint}"
    )


def _one_or_many(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _our_names(given: Any) -> Any:
    """The standard columns may be written in any letter case."""
    if not isinstance(given, dict):
        return given
    tidy = {}
    for key, value in given.items():
        name = key_name(key) if key_name(key) in STANDARD_COLUMNS else key
        if name in tidy:
            raise mistake(f"The key '{name}' is given twice. Remove one.", key)
        tidy[name] = value
    return tidy


def _unit_of_time(unit: str) -> str:
    STOP.conversion(unit)
    return unit


class StopLog(Section):
    """The file's names for a stop log's columns, where they are not the usual ones."""

    start: _Text | None = None
    end: _Text | None = None
    duration: _Text | None = None
    duration_unit: Annotated[str, AfterValidator(_unit_of_time)] | None = None
    status: _Text | None = None
    #: Patterns of the statuses that are stops.
    only: Annotated[tuple[_Text, ...], BeforeValidator(_one_or_many)] = ()
    #: Patterns of the statuses or messages that are emergency stops.
    emergency: Annotated[tuple[_Text, ...], BeforeValidator(_one_or_many)] = ()


class Source(Section):
    files: Annotated[tuple[_Text, ...], BeforeValidator(_one_or_many)] = ()
    columns: Annotated[dict[str, _Text], BeforeValidator(_our_names)] = Field(default={})
    units: Annotated[dict[str, str], BeforeValidator(_our_names)] = Field(default={})
    turbine: str | None = None
    timezone: Annotated[str, AfterValidator(_time_zone)] | None = None
    day_first: bool | None = None
    stamp: Annotated[Literal["start", "end"], Word] | None = None
    #: The time that a row covers.
    period_s: Annotated[float, Field(ge=0.01, le=86_400)] | None = None
    rate_hz: Annotated[float, Field(ge=1, le=10_000)] | None = None
    decimal: Literal[".", ","] | None = None
    missing: Annotated[tuple[float, ...], BeforeValidator(_one_or_many)] = ()
    stops: StopLog | None = None
