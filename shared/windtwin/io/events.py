"""Inspections and repairs on their way in: as messages of the topic `events`, and from tables."""

import getpass
import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, Literal

from pydantic import AwareDatetime, Field, ValidationError

from windtwin.core._schema import Section, key_name
from windtwin.core._spelling import read_date, shows_day_first
from windtwin.core.errors import InputError, suggest
from windtwin.core.inspections import Inspection, Label, Repair, Words
from windtwin.core.messages import WeldEvent
from windtwin.core.time import HOUR, from_datetime, iso
from windtwin.farm.assets import Farm
from windtwin.farm.events import IN_FARM_FILE, LEAD, event_of, faults_in, time_of
from windtwin.io._readers.formats import open_table
from windtwin.io._readers.table import Column, Table, check_rows

#: In one message, in one table and in one request.
LARGEST_EVENT_BYTES, MOST_ROWS, MOST_EVENTS = 16_000, 20_000, 200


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


def message_of(event: WeldEvent) -> dict[str, Any]:
    """As the topic `events` takes it."""
    kind = "inspection" if event.inspection else "repair" if event.repair else "withdrawal"
    own = event.work.model_dump(mode="json", exclude_defaults=True) if event.work else {}
    own |= {"reason": event.reason} if event.reason else {}
    envelope = event.model_dump(include={"turbine", "id", "entered_by", "file"}, exclude_none=True)
    return {"version": 1, "type": kind, **envelope, "entered_at": iso(event.entered_at or 0), **own}


def write_event(event: WeldEvent) -> bytes:
    return json.dumps(message_of(event), ensure_ascii=False).encode()


_OTHER_TITLES = {
    **dict.fromkeys(("turbine_id", "wtg"), "turbine"),
    **dict.fromkeys(("inspection_date", "repair_date"), "date"),
    **dict.fromkeys(("by", "inspector", "inspected_by"), "entered_by"),
    **dict.fromkeys(("notes", "comment", "comments", "remark", "remarks"), "note"),
    "repair": "kind",
    "condition": "conditions",
}
_TITLES = {"turbine", "id", "entered_by", "withdrawn", "type", "result"}
_TITLES |= {*Inspection.model_fields, *Repair.model_fields}
_BLANK = {"", "-", "\u2013", "none"}
_NO, _YES = {"no", "n", "false", "0", "0.0"}, {"yes", "y", "true", "1", "1.0", "x"}
_CLEAN = {
    "clean",
    "ok",
    "pass",
    "passed",
    "nothing_found",
    "no_crack",
    "no_cracks",
    "no_indication",
}
#: Day 0 of a spreadsheet's dates.
_SERIAL_ZERO = date(1899, 12, 30)


def event_table(path: Path) -> Table | None:
    """None if it is no table of inspections or repairs."""
    with suppress(InputError):
        if is_event_table(table := open_table(path, [*_TITLES, *_OTHER_TITLES])):
            return table
    return None


def is_event_table(table: Table) -> bool:
    keys = set(map(_key_of, table.columns))
    return {"id", "withdrawn"} <= keys or ("weld" in keys and bool(keys & {"method", "kind"}))


def _key_of(column: Column) -> str | None:
    """A title may have its unit in brackets, if that is ours."""
    unit = key_name(column.unit or "").replace("\xb0", "deg").replace("degrees", "deg")
    name = _OTHER_TITLES.get(column.names[-1], column.names[-1])
    fitting = [name] * (unit in ("", name.rpartition("_")[2]) or (name, unit) == ("coverage", "%"))
    return next((key for key in (*fitting, f"{name}_{unit or 'mm'}") if key in _TITLES), None)


def read_events(farm: Farm, table: Table, turbine: str | None, now: int) -> list[WeldEvent]:
    """All of its rows or none: a row that is left out may be the one with the crack."""
    rows, events = list(_rows(table)), dict[tuple[str, str], WeldEvent]()
    day_first = shows_day_first(row.get("date", "") for _, row in rows)
    given = {"entered_by": _user(), "file": table.path.name} | (
        {"turbine": turbine} if turbine else {}
    )
    for line, row in rows:
        try:
            event = event_from(farm, given | _fields(row, day_first), now, now)
            if events.setdefault((event.turbine, event.id), event).key != event.key:
                raise InputError(f"An earlier row of {event.turbine} has the id {event.id} too.")
        except InputError as error:
            raise InputError(f"{table.path}, {table.row_word} {line}: {error}") from None
    return list(events.values())


def _rows(table: Table) -> Iterator[tuple[int, dict[str, str]]]:
    keys, count = [_key_of(column) for column in table.columns], 0
    if twice := [key for key in keys if key not in (None, "note") and keys.count(key) > 1]:
        raise InputError(f"{table.path}, header: two columns hold '{twice[0]}'. Remove one.")
    for chunk in table.chunks(table.columns):
        check_rows(table, chunk)
        if (count := count + len(chunk.places)) > MOST_ROWS:
            raise InputError(
                f"{table.path} has over {MOST_ROWS:,} inspections and repairs. Split it."
            )
        cells = zip(*(column.to_list() for column in chunk.columns), strict=True)
        for line, values in zip(chunk.lines.tolist(), cells, strict=True):
            row: dict[str, str] = {}
            for column, key, text in zip(table.columns, keys, map(_text, values), strict=True):
                if text.casefold() in _BLANK:
                    continue
                if key is None:
                    hint = suggest(key_name(column.title), sorted(_TITLES))
                    fault = (
                        f"the column '{column.title}' is not known, and may hold a finding. {hint}"
                    )
                    raise InputError(f"{table.path}, {table.row_word} {line}: {fault}")
                if key.endswith(("_mm", "_deg")):
                    text = text.removesuffix(key.rpartition("_")[2]).rstrip(" \xb0")
                text += "%" * (column.unit == "%" and not text.endswith("%"))
                row[key] = f"{row[key]}; {text}" if key in row else text
            if row:
                yield line, row


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.12g}"
    cell = cell.date() if isinstance(cell, datetime) else cell
    return "" if cell is None else " ".join(str(cell).split())


def _fields(row: dict[str, str], day_first: bool | None) -> dict[str, Any]:
    fields: dict[str, Any] = dict(row)
    result, stated = (key_name(fields.pop(key, "")) for key in ("result", "type"))
    if _is_yes(fields.pop("withdrawn", "no"), "withdrawn") or stated == "withdrawal":
        own = {key: row[key] for key in ("turbine", "id", "entered_by") if key in row}
        return own | {"type": "withdrawal", "reason": row.get("note", "")}
    if ("method" in row) == ("kind" in row):
        raise InputError("Give either an inspection's method or a repair's kind.")
    if "local" in row and (local := _is_yes(fields.pop("local"), "local")):
        fields["local"] = local
    if "date" in row:
        fields["date"] = _day(row["date"], day_first)
    is_sized = any(row.get(key, "0").strip("0.,") for key in ("crack_depth_mm", "crack_length_mm"))
    if result and "method" in row and not is_sized and result not in _CLEAN:
        raise InputError(f"The result is '{row['result']}'. Give crack_depth_mm, or write 'clean'.")
    return fields | {"type": stated or ("inspection" if "method" in row else "repair")}


def _is_yes(text: str, column: str) -> bool:
    if text.casefold() not in _YES | _NO:
        raise InputError(f"{column} is '{text}'. Write yes or no.")
    return text.casefold() in _YES


def _day(text: str, day_first: bool | None) -> date | str:
    """As it is if it cannot be read here, so that its check says why."""
    if len(whole := text.partition(".")[0]) == 5 and whole.isascii() and whole.isdigit():
        return _SERIAL_ZERO + timedelta(int(whole))
    return read_date(text, day_first) or text


def _user() -> str:
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return "unknown"
