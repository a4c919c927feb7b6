"""What the twin publishes, on the topics `reliability` and `alerts`."""

from typing import Any, Literal

from pydantic import ConfigDict

from windtwin.core.messages import (
    Fault,
    Forecast,
    Inflow,
    Interval,
    Moment,
    Numbered,
    Operation,
    Part,
)

Severity = Literal["warning", "critical"]
Evidence = dict[str, float | str | None]


def _added(*names: str) -> ConfigDict:
    """What an earlier release published and stored lacks these, so no schema may require them."""

    def relax(schema: dict[str, Any]) -> None:
        schema["required"] = [name for name in schema["required"] if name not in names]

    return ConfigDict(json_schema_extra=relax)


class HeadingDamage(Part):
    heading_deg: float
    measured: float
    modelled: float
    assumed: float


class Projection(Part):
    """Damage at the worst heading. `low` and `high` bound 95 % of the climate's error alone."""

    mean: float
    low: float
    high: float


class LearnedError(Part):
    """What gauges say of the model, in the weld's own mix of operating conditions."""

    #: True stress over the model's. `low` and `high` bound 95 %.
    factor: float
    low: float
    high: float
    #: How many turbines' gauges it rests on, and whether this one's are among them.
    turbines: int
    own_gauges: bool


class Climate(Part):
    """What the assumed past and the future rest on."""

    prior: Literal["design_class", "hindcast"]
    #: Of the turbine's own data, and the share of the year's months that those cover.
    days: float
    seasons_covered: float
    #: The neighbours whose wakes count wherever turbulence was not measured.
    wake_neighbours: int
    #: The ten-minute mean at the hub that the extreme loads rest on.
    fifty_year_wind_m_s: float


class Solution(Part):
    """How `annual_pf` and `cumulative_pf` were found."""

    method: str
    #: The coefficient of variation of `annual_pf`. 0 if nothing is sampled, and None for FORM.
    cov: float | None
    #: Each variable's share in failure by the end of the coming year. They add up to one.
    importance: dict[str, float]
    #: Of the Gaussian process that carries the filter's soil and yaw. None if they do not matter.
    q2: float | None
    #: Why the method is not the one that was asked for, or any other doubt.
    note: str | None


class Yielding(Part):
    """The parts of `extreme_annual_pf`, and the von Mises stress that comes once in 50 years."""

    producing_pf: float
    parked_pf: float
    fifty_year_mpa: float
    yield_mpa: float


class System(Part):
    """The fatigue failure of any of the turbine's welds."""

    annual_pf: float
    cumulative_pf: float
    annual_pf_by_year: list[float]


class WeldAssessment(Part):
    model_config = _added(
        "sensed_seconds",
        "annual_pf_by_year",
        "damage_per_year",
        "lifetime_damage",
        "site_weight",
        "model_correction",
        "target_year",
        "solution",
        "yielding",
    )

    headings: list[HeadingDamage]
    damage: float | None
    worst_heading_deg: float | None
    seconds: dict[str, float]
    #: The part of the modelled seconds that rests on sensors at another height.
    sensed_seconds: float = 0.0
    annual_pf: float | None
    cumulative_pf: float | None
    extreme_annual_pf: float | None = None
    #: Entry n is for the year that starts n years from now, given survival until then.
    annual_pf_by_year: list[float] = []
    remaining_life_years: dict[str, float | None] | None
    #: In a year without data, and in all by the end of the design life.
    damage_per_year: Projection | None = None
    lifetime_damage: Projection | None = None
    #: The weight of the turbine's own climate in them, against the prior.
    site_weight: float = 0.0
    #: It is part of `modelled` and `assumed`.
    model_correction: LearnedError | None = None
    #: The calendar year in which the first year over the target starts.
    target_year: int | None = None
    solution: Solution | None = None
    yielding: Yielding | None = None
    #: For each figure that is None, why.
    unknown: dict[str, str]


class SensorHealth(Part):
    kind: Literal["strain", "acceleration", "temperature"]
    #: The time of its newest value. None if it has sent none.
    heard_until: Moment | None
    #: Its own, or else its ring's.
    fault: Fault | None
    #: Values found faulty so far.
    left_out: int


class Concern(Part):
    """What an alert says."""

    model_config = _added("since", "evidence", "action")

    id: str
    kind: str
    severity: Severity
    message: str
    #: When it began to fire. None if that was before windtwin kept the time.
    since: Moment | None = None
    #: The figures behind the message, with units in their names.
    evidence: Evidence = {}
    #: What to do about it.
    action: str = ""


class Assessment(Numbered):
    """One turbine's figures, as in the status."""

    model_config = _added(
        "operation",
        "windows_by_operation",
        "inflow",
        "forecast",
        "sensors",
        "alerts",
        "unknown",
        "climate",
        "system",
        "windows_outside_surrogate",
    )

    as_of: Moment | None
    #: The end of the turbine's own newest window.
    data_until: Moment | None
    model: str
    generic: bool
    age_years: float | None
    design_life_years: float
    windows: int
    windows_assimilated: int
    windows_without_turbulence: int
    windows_without_waves: int
    #: None without a surrogate.
    windows_outside_surrogate: int | None = None
    climate: Climate | None = None
    parameters: dict[str, Interval]
    frequency_hz: dict[str, float]
    welds: dict[str, WeldAssessment]
    system: System | None = None
    #: What the turbine did in its newest window with SCADA, and how many windows it spent on each.
    operation: Operation | None = None
    windows_by_operation: dict[Operation, int] = {}
    inflow: Inflow | None = None
    forecast: Forecast | None = None
    sensors: dict[str, SensorHealth] = {}
    #: Those now open, with the present figures. None from a release that did not list them.
    alerts: list[Concern] | None = None
    #: For each figure of the turbine that is None, why.
    unknown: dict[str, str] = {}


class Alert(Concern, Numbered):
    """A change in an alert. Of the messages with one `id`, the highest `number` stands."""

    model_config = Concern.model_config

    time: Moment
    state: Literal["firing", "resolved"]
