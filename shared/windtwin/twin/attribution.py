"""A weld's damage window by window, in parts that add up to its figures in the status.

The history holds each window as it was booked. An assessment then rescales the sums, as
`reliability/_damage_account.py` does, and that is shared out here among the windows that it rests
on. Grafana's breakdown does the same in SQL.
"""

import math
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any

import numpy as np

from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.errors import InputError, suggest
from windtwin.core.time import DAY, SECOND, WINDOW_S, YEAR_S, from_datetime
from windtwin.twin.history import COLUMNS, Document, Rows, damage_by_source

OPERATIONS = ("producing", "starting", "stopping", "idling", "parked", "curtailed")
#: The codes that follow those of `OPERATIONS`.
UNKNOWN, THINNED = len(OPERATIONS), len(OPERATIONS) + 1
CODES: dict[str | None, int] = {name: code for code, name in enumerate((*OPERATIONS, None))}
#: The tables that `from_rows` needs.
SOURCE_TABLES = ("windows", "findings", "measured", "modelled")
#: Sums that differ by less than this share of the weld's damage differ only by rounding.
ROUNDING = 2e-7

_SIZED = (
    "The weld has no wall of its own, so each window's damage is converted to its share of the "
    "design's, as in the status."
)
_DOUBTED = (
    "The gauges read far less than the model, which stands in for them. What it adds is shared out "
    "in proportion to what the sensors saw."
)
_CORRECTED = (
    "Gauges correct the model: damage modelled from SCADA is {:.3g} times what was booked. That "
    "one factor is used for every window."
)


@dataclass
class WeldWindows:
    """A turbine's windows in time order, with one weld's damage at one heading."""

    start: Ints
    #: As they were logged, or NaN.
    wind_speed: Floats
    power: Floats
    hs: Floats
    operation: Ints = field(init=False)
    measured: Floats = field(init=False)
    modelled: Floats = field(init=False)
    #: Whether its modelled damage rests on sensors, and so not on what gauges may correct.
    sensed: Mask = field(init=False)

    def __post_init__(self) -> None:
        self.operation = np.full(len(self.start), UNKNOWN)
        self.measured, self.modelled = np.zeros((2, len(self.start)))
        self.sensed = np.zeros(len(self.start), bool)

    def fill(self, column: str, starts: Any, values: Any) -> None:
        """On Kafka a window's results may be recorded before the window, and are passed over."""
        if len(self.start) and len(starts):
            places = np.minimum(np.searchsorted(self.start, starts), len(self.start) - 1)
            known = self.start[places] == starts
            values = np.broadcast_to(values, len(places))
            getattr(self, column)[places[known]] = values[known]

    def between(self, start: int, end: int) -> "WeldWindows":
        chosen = slice(*np.searchsorted(self.start, [start, end]))
        part = WeldWindows(self.start[:0], self.hs[:0], self.hs[:0], self.hs[:0])
        for name in (each.name for each in fields(self)):
            setattr(part, name, getattr(self, name)[chosen])
        return part


def from_rows(rows: Rows, weld: str, heading: int) -> WeldWindows:
    def column(table: str, name: str, among: list[Any]) -> list[Any]:
        place = COLUMNS[table].index(name)
        return [row[place] for row in among]

    logged = sorted(rows["windows"], key=lambda row: row[1])
    found = WeldWindows(
        np.array(column("windows", "start", logged), np.int64),
        *(np.array(column("windows", n, logged), float) for n in ("wind_speed", "power", "hs")),
    )
    starts, operations, sensors = (
        column("findings", name, rows["findings"]) for name in ("start", "operation", "sensed_by")
    )
    found.fill("operation", starts, [CODES[each] for each in operations])
    found.fill("sensed", starts, [each is not None for each in sensors])
    for table in ("measured", "modelled"):
        own = [row for row in rows[table] if row[2] == weld]
        damage = at_heading(column(table, "damage", own), heading)
        found.fill(table, column(table, "start", own), damage)
    whole = [row[1] for row in rows["measured"] if row[2:4] == (weld, WINDOW_S)]
    found.fill("sensed", whole, True)
    return found


def at_heading(arrays: list[bytes], heading: int) -> Floats:
    if not arrays:
        return np.empty(0)
    return np.frombuffer(b"".join(arrays), "<f8").reshape(len(arrays), -1)[:, heading]


class UnknownWeldError(InputError):
    pass


@dataclass(frozen=True)
class Attribution:
    """The factors that take a window's booked damage to its part in the status."""

    measured: float = 1.0
    from_scada: float = 1.0
    sensed: float = 1.0
    #: Modelled damage that is added for each unit of measured damage.
    over_measured: float = 0.0
    notes: tuple[str, ...] = ()

    def parts(self, measured: Any, modelled: Any, sensed: Any) -> tuple[Any, Any]:
        """Of one window or of arrays: the measured and the modelled part."""
        factor = self.sensed * sensed + self.from_scada * (1 - sensed)
        return self.measured * measured, factor * modelled + self.over_measured * measured


class AssessedWeld:
    """What the latest assessment says of a weld, as far as its windows need it."""

    def __init__(self, farm: Document, assessment: Document, name: str) -> None:
        self.name, self.turbine, self._assessment = name, assessment["turbine"], assessment
        if name not in assessment["welds"]:
            hint = suggest(name, assessment["welds"])
            raise UnknownWeldError(f"Turbine {self.turbine} has no weld '{name}'. {hint}")
        self.figures: Document = assessment["welds"][name]
        self.heading_deg: float | None = self.figures["worst_heading_deg"]
        self.heading: int = farm["headings_deg"].index(self.heading_deg or 0.0)
        totals = damage_by_source(self.figures)
        self.measured, self.modelled = totals["measured"] or 0.0, totals["modelled"] or 0.0
        self.windows: int = assessment["windows"]
        until = assessment["data_until"]
        #: Later windows are no part of its figures yet.
        self.until = from_datetime(datetime.fromisoformat(until)) if until else -(2**62)
        self._factor = self.figures.get("design_fatigue_factor", 1.0)

    @property
    def is_sized(self) -> bool:
        """Whether it has no wall of its own, so that its damage is a share of the design's."""
        if not (relative := self.figures.get("relative")):
            return False
        own = self.figures["damage"] * self._factor
        return math.isclose(relative["life_used"], own, rel_tol=1e-12)

    @property
    def is_doubted(self) -> bool:
        """Whether its gauges read so little that the model stands in for them."""
        return any(
            alert["id"] == f"model_mismatch/{self.turbine}/{self.name}"
            and alert.get("evidence", {}).get("gauges_over_model", 1) < 1
            for alert in self._assessment.get("alerts") or ()
        )

    @property
    def is_rescaled(self) -> bool:
        """If so, even one window's part depends on the sums of all."""
        return self.is_sized or self.is_doubted or bool(self.figures.get("model_correction"))

    @property
    def days_per_damage(self) -> float | None:
        """Days of design life. All of them are used when `life_used` reaches 1."""
        days = float(self._assessment["design_life_years"] * YEAR_S * SECOND / DAY)
        if not (relative := self.figures.get("relative")) or self.is_sized:
            return float(days * self._factor)
        # The damage from before commissioning is the same on its wall and relative to design.
        initial = self.figures["initial_damage"]
        if (damage := self.figures["damage"] - initial) <= 0:
            return None
        return float(days * (relative["life_used"] - initial * self._factor) / damage)

    def attribution(self, windows: WeldWindows) -> Attribution:
        """From all of the turbine's windows, if it `is_rescaled`."""
        if not self.is_rescaled:
            return Attribution()
        own = windows.between(-(2**62), self.until)
        measured = float(own.measured.sum())
        sensed, plain = (float(own.modelled[each].sum()) for each in (own.sensed, ~own.sensed))
        if self.is_sized:
            alike = _ratio(self.modelled, sensed + plain)
            return Attribution(_ratio(self.measured, measured), alike, alike, notes=(_SIZED,))
        excess, added, notes = self.modelled - sensed - plain, 0.0, []
        is_corrected, from_scada, others = bool(self.figures.get("model_correction")), 1.0, 1.0
        if self.is_doubted and measured + sensed > 0:
            shortfall = self._shortfall() if is_corrected else math.inf
            added = shortfall if plain > max(shortfall - excess, 0) else max(excess, 0.0)
            notes += [_DOUBTED] * (added > 0)
        if is_corrected and plain > max(added - excess, 0):
            from_scada = 1 + (excess - added) / plain
            notes.append(_CORRECTED.format(from_scada))
        elif is_corrected:
            from_scada = others = _ratio(self.modelled - added, sensed + plain)
        more = added and added / (measured + sensed)
        return Attribution(1.0, from_scada, others + more, more, tuple(notes))

    def _shortfall(self) -> float:
        """What the model expects in the time that doubted sensors saw, less what they measured."""
        seconds, assumed = self.figures["seconds"], damage_by_source(self.figures)["assumed"] or 0.0
        if seconds["assumed"]:
            rate = (assumed - self.figures["initial_damage"]) / seconds["assumed"]
        else:
            rate = self.figures["damage_per_year"]["mean"] / YEAR_S
        seen_s = seconds["measured"] + self.figures["sensed_seconds"]
        return float(max(rate * seen_s - self.measured, 0.0))


def _ratio(wanted: float, booked: float) -> float:
    return wanted / booked if booked > 0 else 1.0
