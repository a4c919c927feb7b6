"""The routes by which people enter inspections and answer alerts, and that of the plan."""

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from fastapi.responses import JSONResponse
from sqlalchemy import Connection

from windtwin.core.errors import InputError
from windtwin.core.inspections import Conditions
from windtwin.core.messages import WeldEvent, message_of
from windtwin.core.time import now
from windtwin.farm.assets import Farm
from windtwin.io.events import MOST_EVENTS, event_from, event_schema
from windtwin.studies.current_state import FarmState
from windtwin.studies.inspection_plan import study_inspections
from windtwin.twin.history import Document
from windtwin_services.dashboard import events, queries, responses
from windtwin_services.dashboard.api import AnyTurbine, Turbine
from windtwin_services.dashboard.exports import Viewer
from windtwin_services.dashboard.throttling import Throttled
from windtwin_services.runtime.intake import whole_body
from windtwin_services.runtime.settings import is_loopback


class BusyError(InputError):
    """Waiting may mend it."""


@dataclass(frozen=True)
class Editor:
    """How a runtime is reached from its web server's threads."""

    farm: Callable[[], Farm]
    #: It returns once they cannot be lost.
    enter: Callable[[list[WeldEvent]], None]
    #: One short transaction on the history.
    change: Callable[[], AbstractContextManager[Connection]]
    farm_state: Callable[[Farm], FarmState]


@contextmanager
def _answered() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        is_unknown = isinstance(error, responses.NoSuchAlertError | queries.UnknownTurbineError)
        status = 503 if isinstance(error, BusyError) else 404 if is_unknown else 422
        raise HTTPException(status, str(error).encode(errors="replace").decode()) from None


def editing_routes(view: Viewer, editor: Editor, has_token: bool) -> APIRouter:
    router = APIRouter()

    async def posted(request: Request) -> Any:
        """No other site may write. Its page cannot send JSON unasked, nor come from this host."""
        if request.headers.get("content-type", "").partition(";")[0].strip() != "application/json":
            raise HTTPException(415, "Send the header 'Content-Type: application/json'.")
        origin = request.headers.get("origin")
        if origin is not None and not has_token and not _is_local(origin):
            raise HTTPException(403, "Set WINDTWIN_API_TOKEN to write from a page on another host.")
        try:
            return json.loads(await whole_body(request))
        except (ValueError, RecursionError):
            raise HTTPException(422, "The body is no JSON.") from None

    @router.get("/events")
    def event_list(turbine: AnyTurbine = None) -> JSONResponse:
        """Every inspection, repair, correction and withdrawal that was entered, newest first."""
        with view() as connection:
            return JSONResponse(events.listing(connection, turbine))

    many = {"type": "array", "items": event_schema(), "maxItems": MOST_EVENTS}

    @router.post("/events", openapi_extra=_described({"oneOf": [event_schema(), many]}))
    def enter_events(body: Annotated[Any, Depends(posted)]) -> JSONResponse:
        """One event, or a list of them. If one is refused, none is entered."""
        with _answered():
            checked = _checked(editor.farm(), body if isinstance(body, list) else [body], view)
            editor.enter(checked)
        return JSONResponse({"version": 1, "events": list(map(message_of, checked))})

    @router.post(
        "/alerts/responses", openapi_extra=_described(responses.Response.model_json_schema())
    )
    def respond(body: Annotated[Any, Depends(posted)]) -> JSONResponse:
        """Acknowledges, comments on or silences an open alert, or ends its silence."""
        with _answered():
            response = responses.parsed(body)
            with editor.change() as connection:
                document = responses.respond(connection, response)
        return JSONResponse(document)

    @Throttled
    def planned(_edition: object, turbine: str, options: tuple[tuple[str, Any], ...]) -> Document:
        farm = editor.farm()
        return study_inspections(editor.farm_state(farm), [farm.assets[turbine]], **dict(options))

    @router.get("/inspection-plan")
    def inspection_plan(
        turbine: Turbine,
        until: Annotated[int | None, Query(description="The last year to plan for.")] = None,
        method: Annotated[str | None, Query(max_length=100)] = None,
        conditions: Conditions | None = None,
    ) -> JSONResponse:
        """What `study inspection-plan --turbine` gives."""
        with view() as connection:
            status = queries.turbine_status(connection, turbine)["status"] or {}
        if not status.get("as_of") or turbine not in editor.farm().assets:
            raise HTTPException(404, f"Turbine {turbine} has not been assessed yet.")
        # No answer that is reused may be from before a finding.
        edition = json.dumps([weld.get("findings") for weld in status["welds"].values()])
        options = ("until_year", until), ("method", method), ("conditions", conditions)
        with _answered():
            return JSONResponse(planned(edition, turbine, options))

    return router


def _is_local(origin: str) -> bool:
    try:
        return is_loopback(urlsplit(origin).hostname or "")
    except ValueError:
        return False


def _checked(farm: Farm, messages: list[Any], view: Viewer) -> list[WeldEvent]:
    """Each is stamped here, in its order."""
    if not 0 < len(messages) <= MOST_EVENTS:
        raise InputError(f"Send 1 to {MOST_EVENTS} events at a time.")
    found, present = list[WeldEvent](), now()
    for index, message in enumerate(messages):
        try:
            fields = message | {"entered_at": None} if isinstance(message, dict) else message
            event = event_from(farm, fields, present + index, present)
            if not (event.work or event.file):
                with view() as connection:
                    known = {each["id"] for each in events.entered(connection, event.turbine)}
                if event.id not in known | {e.id for e in found if e.turbine == event.turbine}:
                    raise InputError(f"{event.turbine} has no event '{event.id}' to withdraw.")
        except InputError as error:
            place = f"Event {index + 1} of the list: " * (len(messages) > 1)
            raise InputError(f"{place}{error}") from None
        found.append(event)
    return found


def _described(schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}
