"""Inspections and repairs as messages of the topic `events`, and the checks on their way in."""

import json
from typing import Any, Literal

from pydantic import AwareDatetime, Field, ValidationError

from windtwin.core._schema import Section, key_name
from windtwin.core.errors import InputError, suggest
from windtwin.core.inspections import Inspection, Label, Repair, Words
from windtwin.core.messages import WeldEvent, message_of
from windtwin.core.time import HOUR, from_datetime
from windtwin.farm.assets import Farm
from windtwin.farm.events import IN_FARM_FILE, LEAD, event_of, faults_in, time_of

#: In one message, and in one request.
LARGEST_EVENT_BYTES, MOST_EVENTS = 16_000, 200


class _Envelope(Section):
    version: Literal[1] = 1
    turbine: Label
    id: Label | None = Field(None, description="That of an earlier event, to correct it.")
    entered_by: Label
    entered_at: AwareDatetime | None = Field(None, description="By default, when it was sent.")
    file: Words | None = Field(None, description="If given, it is ignored when it comes again.")


class InspectionEvent(_Envelope, Inspection):
    """Without a crack's depth or length, nothing was found."""

    type: Literal["inspection"]


class RepairEvent(_Envelope, Repair):
    type: Literal["repair"]


class Withdrawal(_Envelope):
    type: Literal["withdrawal"]
    id: Label
    reason: Words = ""


_Form = InspectionEvent | RepairEvent | Withdrawal
_FORMS: dict[str, type[_Form]] = {
    "inspection": InspectionEvent,
    "repair": RepairEvent,
    "withdrawal": Withdrawal,
}


def event_schema() -> dict[str, Any]:
    return {"title": "Event", "oneOf": [form.model_json_schema() for form in _FORMS.values()]}


def read_event(farm: Farm, body: bytes, sent_at: int, now: int) -> WeldEvent:
    if len(body) > LARGEST_EVENT_BYTES:
        raise InputError(f"an event has at most {LARGEST_EVENT_BYTES:,} bytes")
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError):
        raise InputError("it is no JSON") from None
    return event_from(farm, fields, min(sent_at, now + HOUR), now)


def event_from(farm: Farm, fields: Any, sent_at: int, now: int) -> WeldEvent:
    """`fields` are those of a message. Raises `InputError` unless it can count."""
    form = _parsed(fields)
    if (asset := farm.asset_named(form.turbine)) is None:
        raise InputError(
            f"There is no turbine '{form.turbine}'. {suggest(form.turbine, farm.assets)}"
        )
    if (form.id or "").startswith(IN_FARM_FILE):
        raise InputError(f"Event {form.id} stands in the farm file. Change it there.")
    if (entered_at := from_datetime(form.entered_at) if form.entered_at else sent_at) > now + HOUR:
        raise InputError("entered_at lies in the future. Leave it out.")
    envelope = {"entered_by": form.entered_by, "entered_at": entered_at, "file": form.file}
    if isinstance(form, Withdrawal):
        own = {"turbine": asset.id, "id": form.id, "reason": form.reason}
        return WeldEvent.model_validate(envelope | own)
    kind = Inspection if isinstance(form, Inspection) else Repair
    welds = {key_name(weld.name): weld.name for weld in asset.turbine.welds}
    is_known = form.weld in welds.values()
    weld = form.weld if is_known else welds.get(key_name(form.weld), form.weld)
    work = kind.model_validate(form.model_dump(include=set(kind.model_fields)) | {"weld": weld})
    for _, fault in faults_in(farm.detection_curves, asset, work):
        raise InputError(fault)
    if time_of(work) > now + LEAD and not farm.simulated:
        raise InputError(f"{work.date} lies in the future. Enter it once it has been done.")
    return event_of(asset.id, work, id=form.id, **envelope)


def _parsed(fields: Any) -> _Form:
    if not isinstance(fields, dict) or str(fields.get("type")) not in _FORMS:
        raise InputError("An event needs a 'type': inspection, repair or withdrawal.")
    if truths := [k for k, value in fields.items() if isinstance(value, bool) and k != "local"]:
        raise InputError(f"{truths[0][:100]}: this cannot be true or false.")
    try:
        return _FORMS[fields["type"]].model_validate(fields)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place = [*first["loc"][:1], *first.get("ctx", {}).get("place", ())]
        fault = "It is missing" if first["type"] == "missing" else first["msg"]
        fault = fault.removeprefix("Value error, ")[:300].rstrip(".")
        if first["type"] == "string_pattern_mismatch":
            fault = "It holds a control character"
        named = f"{str(place[0])[:100]}: " if place else ""
        raise InputError(f"{named}{fault}{'.' * (not fault.endswith('?'))}") from None


def write_event(event: WeldEvent) -> bytes:
    return json.dumps(message_of(event), ensure_ascii=False).encode()
