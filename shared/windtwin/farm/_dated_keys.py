"""The farm file's keys for a weld's S-N curves and corrosion, and the days that they hold from."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from windtwin.core._schema import Positive, Section, WholeDay, Word, mistake
from windtwin.core.errors import InputError
from windtwin.fatigue._curves import curve_name

NameOrKeys = Discriminator(lambda given: "<name>" if isinstance(given, str) else "<keys>")


class OwnCurve(Section):
    m1: Annotated[float, Field(ge=1, le=15)]
    log_a1: Annotated[float, Field(ge=5, le=45)]
    m2: Annotated[float, Field(ge=1, le=25)] | None = None
    log_a2: Annotated[float, Field(ge=5, le=70)] | None = None
    knee_cycles: Annotated[float, Field(ge=1e3, le=1e10)] | None = None
    cutoff_mpa: Annotated[float, Field(ge=0, le=200)] = 0.0
    thickness_exponent: Annotated[float, Field(ge=0, le=1)] = 0.0
    reference_thickness_mm: Positive = 25.0


def entries_like(example: str) -> BeforeValidator:
    """A single entry needs no list."""

    def listed(given: Any) -> Any:
        if isinstance(given, str):
            raise mistake(f"Write a list of entries such as {{since: 2035-01-01, {example}}}.")
        return [given] if isinstance(given, dict) else given

    return BeforeValidator(listed)


def _proper_name(name: str) -> str:
    try:
        return curve_name(name)
    except InputError as error:
        raise mistake(str(error)) from None


class LaterCurve(Section):
    since: WholeDay
    curve: Annotated[
        Annotated[str, AfterValidator(_proper_name), Tag("<name>")]
        | Annotated[OwnCurve, Tag("<keys>")],
        NameOrKeys,
    ]


class Corrosion(Section):
    """The loss of steel on one side of the wall, until the next entry for that side."""

    since: WholeDay
    mm_per_year: Annotated[float, Field(ge=0, le=5)]
    wall: Annotated[Literal["inner", "outer"], Word] = "outer"
    #: All that this side had lost by `since`. The earlier rates are scaled to meet it.
    measured_loss_mm: Annotated[float, Field(ge=0, le=300)] | None = None


def check_corrosion(entries: tuple[Corrosion, ...]) -> None:
    latest: dict[str, date] = {}
    lost_mm: dict[str, float] = {}
    for index, entry in enumerate(entries):
        wall, measured, place = entry.wall, entry.measured_loss_mm, ("corrosion", index)
        if wall in latest and entry.since <= latest[wall]:
            message = f"Dates must rise from entry to entry of the {wall} wall. Sort them."
            raise mistake(message, *place, "since")
        if measured and wall not in latest:
            message = f"Add an entry before this one, for the day when the {wall} wall began to "
            raise mistake(message + "corrode.", *place, "measured_loss_mm")
        if measured is not None:
            if measured < lost_mm.get(wall, 0.0):
                message = f"This is under the {lost_mm[wall]:g} mm measured before. Give the whole "
                raise mistake(message + "loss since it was built.", *place, "measured_loss_mm")
            lost_mm[wall] = measured
        latest[wall] = entry.since
