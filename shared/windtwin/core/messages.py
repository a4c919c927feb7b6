"""What the stages say to each other. Times are event time, in microseconds since 1970 UTC."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    WithJsonSchema,
    model_serializer,
)

from windtwin.core.arrays import Packed
from windtwin.core.evidence import KeptCycles, Readings, Recollection
from windtwin.core.quantities import SCADA, SEA_STATE
from windtwin.core.time import from_datetime, iso_or_none

Stream = Literal["scada", "signals", "waves"]
Topic = Literal[Stream, "observations", "windows", "estimates", "reliability", "alerts", "rejected"]
Stage = Literal["ingest", "damage", "assimilation", "reliability", "dashboard"]
Operation = Literal["producing", "idling", "parked", "starting", "stopping"]
CatalogueSource = Literal["mast", "history", "synthetic"]
SensedBy = Literal["accelerometers", "gauges"]
Axis = Literal["fore_aft", "side_side"]
Fault = Literal[
    "silent",
    "stuck",
    "spike",
    "saturated",
    "padding",
    "dropout",
    "disagrees",
    "step",
    "drift",
    "jump",
]


def _from_text(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if (moment := datetime.fromisoformat(given)).tzinfo is None:
        raise ValueError("the time has no zone")
    return from_datetime(moment)


#: A time in a message that users read, where it is written in ISO 8601.
Moment = Annotated[
    int,
    BeforeValidator(_from_text),
    PlainSerializer(iso_or_none, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
_Count = Annotated[int, Field(ge=0, le=10**15)]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class Message(Part):
    version: Literal[1] = 1


# What ingest takes, from a file or from the topics `scada`, `signals` and `waves`.


class Rows(Message):
    """Rows of one stream as they came, not yet checked. Missing values are NaN."""

    stream: Stream
    #: Where the rows came from, and each one's line there.
    origin: str
    lines: Packed
    #: Whose rows they are. None for waves, which belong to the farm.
    turbine: str | None
    time: Packed
    values: dict[str, Packed]
    #: Of the columns that are not in their standard unit. For a sensor that is the farm file's.
    units: dict[str, str] = {}
    #: For SCADA that is faster than ten minutes, the time that each row covers.
    period: int | None = None


# Topic `rejected`.

#: Reasons that both ingest and damage give.
IN_THE_FUTURE = "the time lies in the future, and the farm is not marked as simulated"
STEPPED_BACK = "its time came before with other values: a conflict, or a clock has stepped back"
CONFLICT = "its time came before with other values: a conflict, which 'reassess --replace' takes"


class Kept(Part):
    """What a retry publishes, for a record that a stage has set aside."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    stage: Stage
    topic: Topic
    body: bytes


class Rejected(Message):
    """Rows or values that were not used. A count of 0 withdraws an earlier, equal message."""

    kind: Literal["rejected", "value", "duplicate", "too_late"]
    #: The topic that they belong to.
    stream: str
    reason: str
    count: _Count = 1
    turbine: str | None = None
    time: Moment | None = None
    origin: str | None = None
    line: _Count | None = None
    found: str | None = None
    kept: Kept | None = Field(default=None, exclude_if=lambda kept: kept is None)
    #: Of a repeated row that only the history can compare with the first, its values.
    row: dict[str, float] | None = Field(default=None, exclude_if=lambda row: row is None)


def in_conflict(repeat: Rejected) -> Rejected:
    """A wave row is the farm's, so all turbines tell of the same conflict."""
    turbine = None if repeat.stream == "waves" else repeat.turbine
    changes = {"kind": "rejected", "reason": CONFLICT, "turbine": turbine, "row": None}
    return repeat.model_copy(update=changes)


# Topic `observations`.


class _OfWindow(Message):
    turbine: str
    #: The window's start.
    time: int
    #: Release 0.2 marked data from the future so, where ingest now rejects it.
    ahead: bool = False
    #: Whether the clock bore that time out when it came.
    live: bool = False
    #: Whether it comes from the history, in a reassessment, and so has been judged before.
    kept: bool = Field(default=False, exclude_if=lambda kept: not kept)


class Scada(_OfWindow):
    type: Literal["scada"] = "scada"
    wind_speed: float
    wind_speed_std: float | None = None
    wind_direction: float | None = None
    yaw: float | None = None
    pitch: float | None = None
    power: float | None = None
    rotor_speed: float | None = None
    air_temperature: float | None = None
    #: In a window, the share of it that a stop log covers.
    stopped: float | None = None


class ScadaSamples(_OfWindow):
    """Rows that each cover a `period` of less than ten minutes."""

    type: Literal["scada_samples"] = "scada_samples"
    period: int
    sample_times: Packed
    values: dict[str, Packed]


class Stop(Message):
    type: Literal["stop"] = "stop"
    turbine: str
    time: int
    end: int


class SeaState(Message):
    type: Literal["waves"] = "waves"
    turbine: str
    time: int
    hs: float
    tp: float | None = None
    wave_direction: float | None = None


class Signals(_OfWindow):
    """Samples from within one window, in microstrain, m/s2 and Celsius."""

    type: Literal["signals"] = "signals"
    sample_times: Packed
    channels: dict[str, Packed]


class Quiet(Message):
    """Nothing more is on its way for this turbine: close what is open."""

    type: Literal["quiet"] = "quiet"
    turbine: str
    #: Nothing has come for the turbine's `silent_hours` by the clock, or a run has ended.
    long: bool = False
    #: The starts of windows that a later stage failed on, to be issued again.
    again: tuple[int, ...] = ()


def values_of(row: Scada | SeaState) -> dict[str, float]:
    names = SCADA if isinstance(row, Scada) else SEA_STATE
    return {name: value for name in names if (value := getattr(row, name)) is not None}


#: What moves a turbine's time on.
Own = Scada | ScadaSamples | Signals
#: Evidence that the history keeps beside its windows.
Logged = Annotated[Scada | Stop | SeaState, Field(discriminator="type")]
Observation = Annotated[Own | Stop | SeaState | Quiet, Field(discriminator="type")]


# From here on, messages are numbered from one, per topic and turbine.


class Numbered(Message):
    turbine: str
    number: int


# Topic `windows`.


class Measured(Part):
    """What one ring of gauges saw in a window. Arrays have one entry a heading."""

    seconds: float
    #: The rise in the weld's total that this window's samples brought.
    damage: Packed
    #: The sum of n x (nominal range in MPa)^4 within the window alone.
    sum_range_power: Packed
    #: Nominal stress about the window's mean, since a gauge's zero means nothing.
    max_mpa: Packed
    min_mpa: Packed
    #: What the peaks between samples slower than 5 Hz would add, (headings, each stress scale and
    #: then the sum of n x range^4). It is no part of the above, and is booked as modelled.
    missed: Packed | None = None
    #: The part of `seconds` in which that is over 3 % of the damage.
    undersampled_s: float = 0.0


@dataclass(slots=True)
class Series:
    """The sensors that covered a whole window, at 5 Hz and about their mean."""

    #: By accelerometer, in m/s2, (1, samples).
    acceleration: dict[str, Packed] = field(default_factory=dict)
    #: By weld, the bending stress at north and at east, in MPa, (2, samples).
    bending: dict[str, Packed] = field(default_factory=dict)


class Heartbeat(Part):
    """The times of a sensor's newest value, and of the newest that differed from the one before."""

    heard: int
    moved: int


class SensorFault(Part):
    """One kind of fault of a sensor, a ring or a column of SCADA."""

    sensor: str
    fault: Fault
    #: The latest spell of it, and how far the turbine's data had come when that was last seen.
    first: int
    last: int
    noticed: int
    #: Values, over all time.
    left_out: int = 0
    #: Of a fault that stays until the farm file has an offset for it, in microstrain or degrees.
    size: float | None = None


class Window(Numbered):
    type: Literal["window"] = "window"
    start: int
    #: A higher revision replaces the lower, except that spectra and series it lacks still stand.
    revision: int
    scada: Scada | None
    sea: SeaState | None
    measured: dict[str, Measured]
    #: Spectra by accelerometer, in (m/s2)^2/Hz.
    acceleration: dict[str, Packed]
    #: Spectra by weld, along the major and the minor axis of bending, in MPa^2/Hz.
    bending: dict[str, Packed]
    series: Series = Field(default_factory=Series)
    #: By weld, all the damage measured so far, (headings, stress scales).
    measured_total: dict[str, Packed]
    #: No window that starts before this will be issued again.
    sealed_before: int
    pulses: dict[str, Heartbeat] = {}
    flaws: tuple[SensorFault, ...] = ()
    #: Whether the clock bore out that its time had come.
    live: bool = False
    #: Evidence that has gathered since the last message, of any time.
    logged: tuple[Logged, ...] = ()
    cycles: tuple[KeptCycles, ...] = ()
    recalled: Recollection | None = None


class Pause(Numbered):
    """A quiet marker, passed on so that each later stage brings its results up to date."""

    type: Literal["pause"] = "pause"
    long: bool = False
    logged: tuple[Logged, ...] = ()
    cycles: tuple[KeptCycles, ...] = ()


# Topic `estimates`.


class Interval(Part):
    """`low` and `high` bound 95 %."""

    mean: float
    low: float
    high: float
    #: False while the interval is little narrower than the prior's.
    estimated: bool
    #: An artefact of the sensors would explain it, so it is not used. Left out of JSON if False.
    unconfirmed: bool = False

    model_config = ConfigDict(json_schema_serialization_defaults_required=False)

    # A return type would take the place of the fields in the JSON schema.
    @model_serializer(mode="wrap")
    def _flagged_only_if_so(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """All other intervals keep the four keys that they were released with."""
        dumped = dump(self)
        if not self.unconfirmed:
            dumped.pop("unconfirmed", None)
        return dumped


class Posterior(Part):
    """What the filter knows of the structure."""

    #: How many windows it has learned from. With none, this is the prior.
    windows: int
    parameters: dict[str, Interval]
    #: Of the logarithms of the first three, which are factors on the structure.
    log_mean: tuple[float, ...]
    log_covariance: Packed
    frequency_hz: dict[str, float]


# This and `Modelled` are made for every window, where a model would take five times as long. They
# are checked as any other part when a message is read, and are never changed.
@dataclass(slots=True)
class Ledger:
    """A turbine's booked damage, (welds, headings, stress scales), and seconds, (welds,)."""

    measured: Packed
    modelled: Packed
    measured_s: tuple[float, ...]
    modelled_s: tuple[float, ...]
    windows: int
    #: Windows modelled with the design climate's turbulence or sea, for want of the real one.
    without_turbulence: int
    without_waves: int
    #: Windows that the model booked, from SCADA or from sensors alone.
    with_scada: int
    #: The part of `modelled_s` that rests on sensors at another height.
    sensed_s: tuple[float, ...] = ()
    operation: dict[Operation, int] = field(default_factory=dict)
    #: Windows for which a surrogate was asked beyond its training.
    outside_surrogate: int = 0
    #: The mean of the nominal `modelled` round the wall, (regimes and one more, welds).
    by_regime: Packed | None = None
    #: What gauges saw against what the model made of SCADA, (regimes, welds, sums).
    pairs: Packed | None = None
    #: The part of `measured_s` whose samples were too slow to catch the peaks.
    undersampled_s: tuple[float, ...] = ()
    #: If welds change with time, the measured and modelled seconds by the start of their period.
    by_period_s: dict[int, tuple[float, ...]] | None = None


class SiteClimate(Part):
    """The model's damage in a year of the turbine's own climate, as far as it has seen one."""

    #: Of data, in each month of the year.
    days: tuple[float, ...]
    #: (welds, headings, stress scales), and in proportion to its parts, (regimes, welds).
    per_year: Packed
    regimes: Packed
    #: The shares of the time without turbulence, and without waves.
    guessed: tuple[float, ...]
    #: The means of the weather's terms, from which its storms are drawn.
    weather: tuple[float, ...]
    #: The model that it is for.
    log_mean: tuple[float, ...]
    imbalance_kg_m: float | None
    yaw_misalignment_deg: float
    #: The deviation of the logarithm of its logged turbulence, about the class's curve.
    turbulence_scatter: float | None = None
    #: A weld's `per_year` on each of its later curves, by a key for the two.
    on_later_curves: dict[str, Packed] = {}


class Extreme(Part):
    """A load over its threshold, in the window that starts at `start`."""

    start: int
    quantity: Literal["wind_speed_m_s", "hs_m", "stress_range_mpa", "acceleration_m_s2"]
    #: The weld or the sensor.
    place: str | None
    value: float
    threshold: float


@dataclass(slots=True)
class Modelled:
    """The model's share of one window."""

    start: int
    #: (welds, headings).
    damage: Packed
    seconds: tuple[float, ...]
    operation: Operation | None = None
    #: The sensors at another height that the damage rests on.
    sensed_by: SensedBy | None = None
    #: The first mode, where this window showed it.
    frequency_hz: float | None = None
    axis: Axis | None = None
    #: The share of the window that a stop log covers.
    stopped: float | None = None
    #: The nominal range at slope 4 and 1 Hz, of the whole window alone, (welds, headings). NaN at a
    #: weld of which the model knows nothing, and None if that is all of them.
    del_mpa: Packed | None = None


class Inflow(Part):
    """The wind that the rotor met, and where its forecast comes from."""

    #: A met mast's record, the turbine's own SCADA, or until there is enough of that a stand-in.
    catalogue: CatalogueSource
    catalogue_steps: int
    operator: str
    #: The window that `parameters` are for. None, and they are empty, until the filter has had one.
    window: Moment | None
    #: `wind_speed_error` and `turbulence_error`, as true over logged, and the `shear` exponent.
    parameters: dict[str, Interval]


class Forecast(Part):
    """Modelled damage in the hours after `start`."""

    start: Moment
    hours: float
    #: A catalogue with too few stretches of that length leaves the forecast to the stand-in.
    catalogue: CatalogueSource
    #: By weld, the quantiles `p05`, `p50` and `p95` at the heading that will be worst in that time.
    damage: dict[str, dict[str, float]]


class Change(Part):
    """A lasting departure from the turbine's own past."""

    kind: Literal["stiffness_loss", "rotor_imbalance"]
    since: Moment
    #: In Hz, or in kg m.
    before: float
    now: float


class Estimate(Numbered):
    #: The end of the turbine's newest window. None before any data.
    as_of: int | None
    posterior: Posterior
    ledger: Ledger
    #: None for an estimate that answers a pause.
    window: Modelled | None
    operation: Operation | None = None
    inflow: Inflow | None = None
    forecast: Forecast | None = None
    changes: tuple[Change, ...] = ()
    site: SiteClimate | None = None
    #: The window's load that is furthest over its threshold, and its sensors' signs of life.
    extreme: Extreme | None = None
    pulses: dict[str, Heartbeat] = {}
    flaws: tuple[SensorFault, ...] = ()
    #: Whether it answers a long pause.
    silent: bool = False
    #: As its window has it.
    live: bool = False
    #: Evidence: what the filter read in this window, and sensed cycles of any time.
    readings: Readings | None = None
    cycles: tuple[KeptCycles, ...] = ()


class Notice(Message):
    """From the history, which knows a turbine's records that are set aside, to the alert topic."""

    type: Literal["notice"]
    turbine: str
    #: Empty once none is left.
    message: str = ""
    action: str = ""
    evidence: dict[str, float | str | None] = {}
