"""Acknowledging, commenting on and silencing alerts.

A response changes no figure, and a silence runs by the clock, so no stage hears of them. They go
straight to the history, alike for a store and for a deployment, and whether or not the twin is up.
"""

import secrets
from datetime import UTC, date, datetime, time
from typing import Annotated, Any, Literal

from pydantic import (
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationError,
)
from sqlalchemy import Connection, func, insert, select

from windtwin.core.errors import InputError, suggest
from windtwin.core.time import DAY, from_datetime, now
from windtwin.twin.history import Document
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.status import WITH_EVENTS, revision_of

ResponseKind = Literal["acknowledge", "comment", "silence", "unsilence"]
_LONGEST_SILENCE_DAYS = 731
_Text = StringConstraints(strip_whitespace=True, pattern=r"^[^\x00]*$")


def _from_midnight(given: Any) -> Any:
    is_day = isinstance(given, str) and len(given) == len("2027-01-03")
    return datetime.combine(date.fromisoformat(given), time(), UTC) if is_day else given


class Response(BaseModel):
    model_config = ConfigDict(extra="forbid")

    id: Annotated[str, _Text, Field(max_length=300, description="Of an open alert.")]
    kind: ResponseKind
    entered_by: Annotated[str, _Text, Field(min_length=1, max_length=100)]
    comment: Annotated[str, _Text, Field(max_length=2000)] = ""
    until: Annotated[AwareDatetime | None, BeforeValidator(_from_midnight)] = Field(
        None, description="When a silence ends: a time with its zone, or a day's start in UTC."
    )


class NoSuchAlertError(InputError):
    pass


def parsed(fields: Any) -> Response:
    try:
        return Response.model_validate(fields)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place = "".join(f"{str(step)[:100]}: " for step in first["loc"][:1])
        raise InputError(f"{place}{first['msg'].removeprefix('Value error, ')[:200]}.") from None


def respond(connection: Connection, response: Response) -> Document:
    """Returns the alert as it then stands."""
    if revision_of(queries.farm_record(connection)[1]) < WITH_EVENTS:
        raise InputError("An earlier release wrote this history. Run or serve the twin once first.")
    alerts = {alert["id"]: alert for alert in queries.status(connection)["alerts"]}
    if (alert := alerts.get(response.id)) is None:
        hint = suggest(response.id, alerts) if alerts else "None is."
        raise NoSuchAlertError(f"No alert '{response.id}' is open. {hint}")
    present, until = now(), from_datetime(response.until) if response.until else None
    if (response.kind == "silence") != (until is not None):
        raise InputError(
            "A silence needs the date until which it holds, and nothing else takes one."
        )
    if until is not None and not present < until <= present + _LONGEST_SILENCE_DAYS * DAY:
        raise InputError("A silence must end in the future, and within two years.")
    if response.kind == "comment" and not response.comment:
        raise InputError("The comment is empty.")
    sent = select(func.max(tables.alerts.c.number)).where(
        tables.alerts.c.turbine == alert["turbine"]
    )
    row = response.model_dump(include={"kind", "entered_by", "comment"}) | {
        "key": secrets.token_hex(12),
        "turbine": alert["turbine"],
        "alert": response.id,
        "entered_at": present,
        "until": until,
        "number": connection.scalar(sent) or 0,
    }
    connection.execute(insert(tables.responses), row)
    listed = queries.turbine_status(connection, alert["turbine"])["alerts"]
    return {"version": 1, "alert": next((a for a in listed if a["id"] == response.id), alert)}
