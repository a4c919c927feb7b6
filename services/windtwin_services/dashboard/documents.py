"""The shapes of the API's answers, for its OpenAPI description."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, create_model

from windtwin.twin.results import (
    Alert,
    Assessment,
    Concern,
    PermissibleLife,
    Relative,
    Severity,
    optional_keys,
)
from windtwin_services.dashboard.rejections import Kind
from windtwin_services.dashboard.responses import ResponseKind
from windtwin_services.dashboard.sensors import State

By = Literal["month", "operation", "wind", "event"]
_Series = list[float | None]
_ENVELOPE = ("version", "turbine", "number", "alerts")
#: Earlier releases stored fewer keys, so only those without a default are promised.
_turbine_fields: dict[str, Any] = {
    name: (field.annotation, field)
    for name, field in Assessment.model_fields.items()
    if name not in _ENVELOPE
}
TurbineStatus: Any = create_model("TurbineStatus", **_turbine_fields)


class Document(BaseModel):
    version: Literal[1]


class Response(BaseModel):
    id: str = Field(description="The alert's.")
    turbine: str
    kind: ResponseKind
    entered_by: str
    entered_at: datetime
    comment: str
    until: datetime | None
    lapsed: Literal["resolved", "escalated"] | None = Field(description="Why it holds no more.")


class OpenAlert(Concern):
    """The last three keys are there only once someone has responded."""

    model_config = optional_keys("acknowledged", "silenced", "responses")

    turbine: str
    acknowledged: Response | None = None
    silenced: Response | None = Field(None, description="Its `until` may have passed.")
    responses: list[Response] = Field(default=[], description="Oldest first.")


class _OfFarm(Document):
    farm: str
    simulated: bool
    target_annual_pf: float
    alerts: list[OpenAlert]


class _Summary(_OfFarm):
    as_of: datetime | None
    rejected: int


class Status(_Summary):
    turbines: dict[str, TurbineStatus]


class OneTurbine(_OfFarm):
    turbine: str
    status: TurbineStatus | None


class OverviewRow(BaseModel):
    """A turbine, with the figures of the weld that has the shortest permissible life."""

    rank: int = Field(description="Its place in the inspection order, from 1.")
    reasons: list[str] = Field(description="The kinds of finding that move it to the front.")
    id: str
    position_m: tuple[float, float] | None
    model: str
    generic: bool
    data_until: datetime | None
    age_years: float | None
    design_life_years: float
    design_life_until: date | None
    years_beyond_design_life: float | None
    extension_life: PermissibleLife | None = Field(description="The shortest of any weld.")
    weld: str
    permissible_life: PermissibleLife | None
    annual_pf: float | None
    annual_beta: float | None
    target_annual_pf: float = Field(description="The weld's own, or else the farm's.")
    target_year: int | None
    judged_by: str | None
    relative: Relative | None
    del_ratio: float | None
    damage: float | None
    assumed_share: float | None
    damage_by_source: dict[str, float | None]
    worst_heading_deg: float | None
    inspect_heading_deg: float | None = Field(description="Null where all headings are alike.")
    remaining_life_years: dict[str, float | None] | None = Field(description="Time to fracture.")
    years_to_target: int | None
    years_projected: int = Field(description="How many years the weld's projection covers.")
    warnings: int = Field(description="How many its welds have in all.")
    unknown: dict[str, str] = Field(description="For each figure of the weld that is null, why.")
    alerts: int
    severity: Severity | None


class Overview(_Summary):
    turbines: list[OverviewRow]
    unassessed: list[str] = Field(description="The turbines that have no assessment yet.")


class Tracked(BaseModel):
    """The first mode, as single windows showed it."""

    time: list[datetime]
    frequency_hz: list[float]
    axis: list[str]


class Loads(BaseModel):
    """The damage-equivalent stress ranges of single windows, each at its own worst heading."""

    slope: float
    time: list[datetime]
    welds: dict[str, dict[Literal["measured", "modelled"], _Series]]


class History(Document):
    turbine: str
    time: list[datetime]
    welds: dict[str, dict[str, _Series]]
    parameters: dict[str, dict[str, list[float | bool | None]]]
    frequency_hz: dict[str, _Series]
    tracked: Tracked
    del_mpa: Loads


class Alerts(Document):
    open: list[OpenAlert]
    changes: list[Alert] = Field(description="The messages of the alert topic, newest first.")
    numbers: dict[str, int] = Field(description="Each turbine's highest number so far.")
    responses: list[Response] = Field(description="Newest first.")


class Windows(Document):
    turbine: str
    headings_deg: list[float]
    del_slope: float
    spectrum_step_hz: float
    windows: list[dict[str, Any]]


class _OfWeld(Document):
    turbine: str
    weld: str
    heading_deg: float | None
    start: datetime | None
    end: datetime | None = Field(description="It is left out.")
    notes: list[str] = Field(description="What a reader must know, and why a figure is missing.")


class Bin(BaseModel):
    range_mpa: float = Field(description="Nominal: the equivalent range of the bin's cycles.")
    mean_mpa: float
    count: float


class Cycles(_OfWeld):
    seconds: dict[Literal["measured", "sensed"], float] = Field(description="The time counted.")
    bins: list[Bin] = Field(description="Empty if no cycles were counted, and `notes` says why.")


class _Cost(BaseModel):
    damage: float | None
    design_life_days: float | None


class Part(_Cost):
    label: str
    measured: float
    modelled: float
    share: float | None
    hours: float | None
    energy_mwh: float | None
    damage_per_mwh: float | None
    design_life_days_per_mwh: float | None


class Event(_Cost):
    start: datetime
    end: datetime
    wind_speed: float | None = Field(description="The highest of any window.")
    hs: float | None = Field(description="The highest of any window.")


class Breakdown(_OfWeld, _Cost):
    by: By
    energy_mwh: float | None
    rows: list[Part] = Field(description="Their damage adds up to `damage`.")
    costliest: dict[Literal["stops", "storms"], list[Event]] | None = Field(
        description="Null unless `by` is `event`."
    )


class Checksum(BaseModel):
    name: str
    bytes: int | None
    sha256: str | None


class Figures(BaseModel):
    damage: float | None
    measured: float | None
    modelled: float | None
    assumed: float | None
    annual_pf: float | None
    permissible_life_years: float | None
    permissible_until: str | None


class Reassessed(BaseModel):
    turbine: str
    weld: str
    before: Figures | None = Field(description="Null for a weld that was added.")
    after: Figures | None = Field(description="Null for a weld that was removed.")


class Approximation(BaseModel):
    turbine: str
    weld: str | None = Field(description="Null if it concerns all of the turbine's.")
    start: datetime
    end: datetime
    reason: str


class Reassessment(Document):
    number: int
    time: datetime = Field(description="When it was made, by the clock.")
    as_of: datetime | None = Field(description="The time that the data had reached.")
    windtwin: str | None
    replace: bool
    changes: list[str] = Field(description="Of the farm file.")
    files: list[Checksum] = Field(description="The first 100.")
    file_count: int
    rows: dict[str, int]
    conflicts: int
    replaced: int
    welds: list[Reassessed]
    approximated: list[Approximation]


class Reassessments(Document):
    count: int = Field(description="With those that `limit` leaves out.")
    reassessments: list[Reassessment]


class Share(BaseModel):
    id: str = Field(description="As the data named it, so the farm need not have it.")
    count: int


class Cause(BaseModel):
    kind: Kind
    lost: Literal["rows", "values"]
    stream: str
    reason: str
    count: int
    first: datetime | None = Field(description="Null if no time could be read.")
    last: datetime | None
    turbine_count: int
    turbines: list[Share] = Field(description="The ten with the highest counts.")
    examples: list[dict[str, Any]]


class Total(BaseModel):
    count: int
    reasons: int


class Rejections(Document):
    totals: dict[Kind, Total] = Field(description="With the reasons that `limit` leaves out.")
    reasons: list[Cause]


class Sensor(BaseModel):
    turbine: str
    sensor: str
    kind: str
    state: State
    fault: str | None
    heard_until: datetime | None
    left_out: int | None = Field(description="Null until its turbine is assessed.")


class Sensors(Document):
    counts: dict[State, int]
    sensors: list[Sensor]
    unrecorded: list[str] = Field(description="Turbines whose sensors the history does not know.")


class SetAsideRecord(BaseModel):
    id: str
    stage: str
    stream: str
    turbine: str | None
    time: datetime | None
    reason: str
    origin: str | None
    line: int | None
    found: str | None
    state: Literal["waiting", "retry"]


class SetAside(Document):
    waiting: int
    records: list[SetAsideRecord]
