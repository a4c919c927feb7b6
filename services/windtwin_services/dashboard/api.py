"""The routes that read history. A turbine's name goes in the query, since it may hold a slash."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import HTMLResponse, JSONResponse, StreamingResponse
from pydantic import AwareDatetime

from windtwin.core.errors import InputError, suggest
from windtwin.core.time import from_datetime
from windtwin_services.dashboard import (
    documents,
    evidence,
    exports,
    queries,
    reassessments,
    set_aside,
    trends,
    weld_exports,
)
from windtwin_services.dashboard.breakdown import breakdown
from windtwin_services.dashboard.exports import Viewer
from windtwin_services.dashboard.overview import overview
from windtwin_services.dashboard.rejections import Order, Selection
from windtwin_services.dashboard.report import report
from windtwin_services.dashboard.sensors import sensor_health
from windtwin_services.dashboard.status import GarbledError
from windtwin_services.dashboard.throttling import Throttled

_Name = Query(max_length=100, pattern=r"^[^\x00]*$", description="Its id in the farm file.")
Turbine = Annotated[str, _Name]
AnyTurbine = Annotated[str | None, _Name]
Time = Annotated[AwareDatetime | None, Query(description="Such as 2026-03-01T00:00:00Z.")]
_Words = Annotated[str | None, Query(max_length=300, pattern=r"^[^\x00]*$")]
_FAR = 2**62
_Weld = Annotated[str, Query(max_length=100, pattern=r"^[^\x00]*$", description="Its name.")]
_Heading = Annotated[
    float | None, Query(allow_inf_nan=False, description="In degrees. The default is the worst.")
]
_Day = Annotated[
    str | None,
    Query(max_length=40, description="Such as 2026-03-01, or a UTC midnight. `end` is left out."),
]


class _Csv(StreamingResponse):
    media_type = "text/csv"


def reading_routes(view: Viewer) -> APIRouter:
    router = APIRouter()

    def answer(query: Callable[..., queries.Document], *arguments: Any) -> JSONResponse:
        with view() as connection:
            document = query(connection, *arguments)
        return JSONResponse(document)

    @router.get("/status", response_model=documents.Status)
    def status() -> JSONResponse:
        """Every turbine's figures, and the open alerts."""
        return answer(queries.status)

    @router.get("/overview", response_model=documents.Overview)
    def farm_overview() -> JSONResponse:
        """One row a turbine, in the order in which to inspect them."""
        return answer(overview)

    @router.get("/turbine", response_model=documents.OneTurbine)
    def one_turbine(turbine: Turbine) -> JSONResponse:
        """One turbine's part of the status."""
        return answer(queries.turbine_status, turbine)

    @router.get("/history", response_model=documents.History)
    def history(
        turbine: Turbine,
        start: Time = None,
        end: Time = None,
        points: Annotated[int, Query(ge=2, le=2000)] = 400,
    ) -> JSONResponse:
        """A turbine's figures over time: the last of each equal step from start to end."""
        return answer(trends.history, turbine, _time(start), _time(end), points)

    @router.get("/alerts", response_model=documents.Alerts)
    def alerts(
        turbine: AnyTurbine = None,
        id: _Words = None,
        limit: Annotated[int, Query(ge=0, le=10_000)] = 200,
    ) -> JSONResponse:
        """The open alerts, and the last `limit` changes."""
        return answer(queries.alert_list, limit, turbine, id)

    @router.get("/windows", response_model=documents.Windows)
    def windows(
        turbine: Turbine, before: Time = None, last: Annotated[int, Query(ge=1, le=1008)] = 12
    ) -> JSONResponse:
        """A turbine's last ten-minute windows, with their spectra."""
        return answer(queries.windows, turbine, _time(before), last)

    @router.get("/report", response_class=HTMLResponse)
    def assessment_report() -> HTMLResponse:
        """What `windtwin report` writes."""
        with view() as connection:
            name = exports.latest_name(connection, "report")
            return HTMLResponse(report(connection), headers=_download(f"{name}.html"))

    @router.get("/reassessments", response_model=documents.Reassessments)
    def reassessment_list(
        turbine: AnyTurbine = None, limit: Annotated[int, Query(ge=0, le=1000)] = 20
    ) -> JSONResponse:
        """The last `limit` reassessments, newest first. The results come from the first."""
        return answer(reassessments.listing, limit, turbine)

    router.include_router(_weld_routes(view))
    router.include_router(_quality_routes(view))
    router.include_router(_export_routes(view), prefix="/export")
    return router


def _whole_days(start: _Day = None, end: _Day = None) -> tuple[int | None, int | None]:
    try:
        return weld_exports.whole_days(start, end)
    except InputError as error:
        raise HTTPException(422, str(error)) from None


_Days = Annotated[tuple[int | None, int | None], Depends(_whole_days)]


def _weld_routes(view: Viewer) -> APIRouter:
    router = APIRouter()

    def run(query: Callable[..., queries.Document], _edition: object, *arguments: Any) -> Any:
        with view() as connection:
            try:
                return query(connection, *arguments)
            except GarbledError:
                raise
            except InputError as error:
                raise HTTPException(422, str(error)) from None

    # Each has its own turn, or years of cycles would hold up a quick breakdown.
    summed = {query: Throttled(partial(run, query)) for query in (evidence.cycles, breakdown)}

    def of_weld(query: Callable[..., Any], turbine: str, weld: str, *more: Any) -> queries.Document:
        with view() as connection:
            status = queries.turbine_status(connection, turbine)["status"]
            # No answer that is reused may be from before a reassessment, or lack newer windows.
            edition = reassessments.count(connection), status and status["windows"]
        if status and weld not in status["welds"]:
            hint = suggest(weld, status["welds"])
            raise HTTPException(404, f"Turbine {turbine} has no weld '{weld}'. {hint}")
        return summed[query](edition, turbine, weld, *more)

    def csv(text: str, document: queries.Document, days: _Days) -> _Csv:
        with view() as connection:
            name = weld_exports.export_name(connection, document, days)
        return _Csv([text], headers=_download(f"{name}.csv"))

    @router.get("/cycles", response_model=documents.Cycles)
    def cycles(
        turbine: Turbine, weld: _Weld, days: _Days, heading: _Heading = None
    ) -> JSONResponse:
        """A weld's rainflow matrix in nominal stress, with the residue as half cycles."""
        return JSONResponse(of_weld(evidence.cycles, turbine, weld, heading, *days))

    @router.get("/breakdown", response_model=documents.Breakdown)
    def damage_breakdown(
        turbine: Turbine, weld: _Weld, days: _Days, by: documents.By = "month"
    ) -> JSONResponse:
        """Where a weld's measured and modelled damage came from, at its worst heading."""
        return JSONResponse(of_weld(breakdown, turbine, weld, by, *days))

    @router.get("/export/cycles.csv", response_class=_Csv)
    def export_cycles(turbine: Turbine, weld: _Weld, days: _Days, heading: _Heading = None) -> _Csv:
        """The rainflow matrix as `range`, `mean` and `cycles`, in MPa. 404 if it is empty."""
        document = of_weld(evidence.cycles, turbine, weld, heading, *days)
        try:
            return csv(weld_exports.cycles_csv(document), document, days)
        except weld_exports.NoCyclesError as error:
            raise HTTPException(404, str(error)) from None

    @router.get("/export/breakdown.csv", response_class=_Csv)
    def export_breakdown(
        turbine: Turbine, weld: _Weld, days: _Days, by: documents.By = "month"
    ) -> _Csv:
        """The breakdown's rows."""
        document = of_weld(breakdown, turbine, weld, by, *days)
        return csv(weld_exports.breakdown_csv(document), document, days)

    return router


def _quality_routes(view: Viewer) -> APIRouter:
    router = APIRouter()

    @Throttled
    def rejections(examples: int, selection: Selection) -> queries.Document:
        with view() as connection:
            return queries.rejections(connection, examples, selection)

    @router.get("/rejected", response_model=documents.Rejections)
    def rejected(
        *,
        examples: Annotated[int, Query(ge=0, le=100)] = 3,
        newest: Annotated[bool, Query(description="The newest examples, not the first.")] = False,
        turbine: AnyTurbine = None,
        find: _Words = None,
        order: Annotated[Order, Query(description="Highest count or latest time first.")] = "count",
        limit: Annotated[int | None, Query(ge=1, le=10_000, description="For each kind.")] = None,
    ) -> JSONResponse:
        """The rows and values that could not be used, by the reasons that hold `find`."""
        return JSONResponse(rejections(examples, Selection(turbine, find, limit, order, newest)))

    @router.get("/sensors", response_model=documents.Sensors)
    def sensors(turbine: AnyTurbine = None) -> JSONResponse:
        """Every sensor's health: the faulty, the silent and the never heard first."""
        with view() as connection:
            return JSONResponse(sensor_health(connection, turbine))

    @router.get("/set-aside", response_model=documents.SetAside)
    def records_set_aside(limit: Annotated[int, Query(ge=0, le=1000)] = 100) -> JSONResponse:
        """The records that a stage failed on, which wait for an operator."""
        with view() as connection:
            return JSONResponse(set_aside.listing(connection, limit))

    return router


def _export_routes(view: Viewer) -> APIRouter:
    router = APIRouter(default_response_class=_Csv)

    def csv(text: Iterator[str], name_of: Callable[..., str], *arguments: Any) -> _Csv:
        with view() as connection:
            name = name_of(connection, *arguments)
        return _Csv(text, headers=_download(f"{name}.csv"))

    @router.get("/welds.csv")
    def export_welds() -> _Csv:
        """Every weld's latest figures."""
        return csv(exports.welds_csv(view), exports.latest_name, "welds")

    @router.get("/alerts.csv")
    def export_alerts(turbine: AnyTurbine = None) -> _Csv:
        """Every change of an alert, oldest first."""
        return csv(exports.alerts_csv(view, turbine), exports.latest_name, "alerts", turbine)

    @router.get("/history.csv")
    def export_history(turbine: Turbine, start: Time = None, end: Time = None) -> _Csv:
        """A turbine's assessments from start until before end, one row a weld."""
        text = exports.history_csv(view, turbine, *_span(start, end))
        return csv(text, exports.period_name, "history", turbine, _time(start), _time(end))

    @router.get("/windows.csv")
    def export_windows(turbine: Turbine, start: Time = None, end: Time = None) -> _Csv:
        """A turbine's ten-minute windows from start until before end, one row a weld."""
        text = exports.windows_csv(view, turbine, *_span(start, end))
        return csv(text, exports.period_name, "windows", turbine, _time(start), _time(end))

    return router


def _download(name: str) -> dict[str, str]:
    """RFC 6266: a header is ASCII, so a name that is not comes a second time, encoded."""
    plain = re.sub(r"[^\w.-]", "-", name, flags=re.ASCII)
    encoded = "" if plain == name else f"; filename*=UTF-8''{quote(name, safe='')}"
    return {"Content-Disposition": f'attachment; filename="{plain}"{encoded}'}


def _time(moment: AwareDatetime | None) -> int | None:
    return None if moment is None else from_datetime(moment)


def _span(start: AwareDatetime | None, end: AwareDatetime | None) -> tuple[int, int]:
    first = -_FAR if start is None else from_datetime(start)
    return first, _FAR if end is None else from_datetime(end)
