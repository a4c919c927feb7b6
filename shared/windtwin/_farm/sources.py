"""The farm file's keys on how data files are written."""

from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from windtwin._errors import InputError, suggest
from windtwin._schema import Section, Word


def _time_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        known = sorted(available_timezones())
        hint = suggest(name, known).partition("Choose")[0]
        raise InputError(
            f"There is no time zone '{name}'. Give UTC or a name like Europe/Berlin. {hint}"
        ) from None


def _one_or_many(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


class Source(Section):
    files: Annotated[tuple[str, ...], BeforeValidator(_one_or_many)] = ()
    columns: dict[str, str] = Field(default={})
    units: dict[str, str] = Field(default={})
    turbine: str | None = None
    timezone: Annotated[str, AfterValidator(_time_zone)] | None = None
    day_first: bool | None = None
    stamp: Annotated[Literal["start", "end"], Word] = "start"
    rate_hz: Annotated[float, Field(ge=1, le=10_000)] | None = None
    decimal: Literal[".", ","] | None = None
    missing: Annotated[tuple[float, ...], BeforeValidator(_one_or_many)] = ()
