"""Where a weld's damage came from: by month, operation, wind or event."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.errors import InputError, suggest
from windtwin.core.messages import RUNNING
from windtwin.core.time import HOUR, WINDOW, iso, iso_or_none
from windtwin.twin.attribution import (
    CODES,
    OPERATIONS,
    ROUNDING,
    THINNED,
    UNKNOWN,
    AssessedWeld,
    WeldWindows,
)
from windtwin.twin.history import Document

#: A storm has this mean wind at the hub, in m/s, or this significant wave height, in m. It goes on
#: through a lull of up to `STORM_LULL`.
STORM_WIND, STORM_HS, STORM_LULL = 20.0, 4.0, 3 * HOUR
WIND_BIN = 2
MOST_EVENTS = 10
#: After these the rotor stands, so the next window closes the large cycle of the restart.
STANDING = ("stopping", "idling", "parked")
EVENTS = ("normal operation", "stops", "storms")
#: Labels: windows that lack what is sorted by, and damage that no window holds.
NOT_KNOWN, THINNED_OUT, UNATTRIBUTED = "unknown", "thinned", "unattributed"
FIGURES = (
    *("damage", "measured", "modelled", "share", "design_life_days", "hours", "energy_mwh"),
    *("damage_per_mwh", "design_life_days_per_mwh"),
)

_WINDOW_H = WINDOW / HOUR
_ALWAYS = 2**62
#: Codes that come after every other.
_LAST = {10**6: NOT_KNOWN, 10**6 + 1: THINNED_OUT}
_NOT_KNOWN, _THINNED_OUT = _LAST

#: Gives the weld's windows at its worst heading, from a start until before an end.
Reader = Callable[[AssessedWeld, int, int], WeldWindows]


def breakdown_of(
    farm: Document,
    turbine: str,
    assessment: Document | None,
    read: Reader,
    *,
    weld: str,
    by: str,
    start: int | None,
    end: int | None,
) -> Document:
    """Of the windows that start from `start` until before `end`."""
    if by not in _SORTINGS:
        raise InputError(f"A breakdown cannot be by '{by}'. {suggest(by, _SORTINGS)}")
    if start is not None and end is not None and end <= start:
        raise InputError("The period's end must come after its start.")
    if assessment is None:
        raise InputError(f"Turbine {turbine} has not been assessed yet. Give it some data first.")
    assessed = AssessedWeld(farm, assessment, weld)
    head = {"version": 1, "turbine": turbine, "weld": weld, "by": by}
    head |= {"heading_deg": assessed.heading_deg}
    head |= {"start": iso_or_none(start), "end": iso_or_none(end)}
    if assessed.heading_deg is None:
        why = assessed.figures["unknown"].get("damage", "it has no figures")
        nothing: Document = {
            "damage": None,
            "design_life_days": None,
            "energy_mwh": None,
            "rows": [],
        }
        events: Document | None = {"stops": [], "storms": []} if by == "event" else None
        return head | nothing | {"costliest": events, "notes": [f"The damage is unknown: {why}."]}
    return head | _contents(assessed, read, by, start, end)


def _contents(
    weld: AssessedWeld, read: Reader, by: str, start: int | None, end: int | None
) -> Document:
    first = -_ALWAYS if start is None else start
    last = min(_ALWAYS if end is None else end, weld.until)
    stored = read(weld, -_ALWAYS, weld.until) if weld.is_rescaled else read(weld, first, last)
    attribution, windows = weld.attribution(stored), stored.between(first, last)
    measured, modelled = attribution.parts(windows.measured, windows.modelled, windows.sensed)
    sums = _summed(windows, measured, modelled, *_SORTINGS[by](windows))
    notes = [*attribution.notes, *_notes(weld, windows, by)]
    if start is None and end is None:
        rest = weld.measured - float(measured.sum()), weld.modelled - float(modelled.sum())
        if max(map(abs, rest)) > ROUNDING * (weld.measured + weld.modelled):
            sums.append(_Sum(UNATTRIBUTED, *rest))
            notes.append(_why_unattributed(weld.windows - len(windows.start)))
    total, days = sum(each.damage for each in sums), weld.days_per_damage
    energies = [each.energy_mwh for each in sums if each.energy_mwh is not None]
    return {
        "damage": total if sums else None,
        "design_life_days": _times(total if sums else None, days),
        "energy_mwh": sum(energies) if energies else None,
        "rows": [each.row(total, days) for each in sums],
        "costliest": _costliest(windows, measured + modelled, days) if by == "event" else None,
        "notes": notes,
    }


@dataclass(frozen=True)
class _Sum:
    label: str
    measured: float
    modelled: float
    hours: float | None = None
    energy_mwh: float | None = None
    #: Of the windows whose power is known, which alone can be held against the energy.
    metered_damage: float = 0.0

    @property
    def damage(self) -> float:
        return self.measured + self.modelled

    def row(self, total: float, days: float | None) -> Document:
        energy = self.energy_mwh
        per_mwh = self.metered_damage / energy if energy is not None and energy > 0 else None
        share = self.damage / total if total else None
        figures = self.damage, self.measured, self.modelled, share, _times(self.damage, days)
        rates = self.hours, energy, per_mwh, _times(per_mwh, days)
        return {"label": self.label} | dict(zip(FIGURES, figures + rates, strict=True))


def _times(figure: float | None, factor: float | None) -> float | None:
    return None if figure is None or factor is None else figure * factor


def _summed(
    windows: WeldWindows,
    measured: Floats,
    modelled: Floats,
    codes: Ints,
    label: Callable[[int], str],
) -> list[_Sum]:
    found, places = np.unique(codes, return_inverse=True)
    metered = ~np.isnan(windows.power)
    energy = np.where(metered, windows.power, 0.0) * _WINDOW_H / 1000
    parts = measured, modelled, None, metered, energy, (measured + modelled) * metered
    totals = (np.bincount(places, part, len(found)).tolist() for part in parts)
    return [
        _Sum(_LAST.get(code) or label(code), own, rest, n * _WINDOW_H, mwh if known else None, part)
        for code, own, rest, n, known, mwh, part in zip(found.tolist(), *totals, strict=True)
    ]


_Sorting = tuple[Ints, Callable[[int], str]]


def _by_month(windows: WeldWindows) -> _Sorting:
    months = windows.start.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
    return months, lambda month: str(np.datetime64(month, "M"))


def _by_operation(windows: WeldWindows) -> _Sorting:
    codes = windows.operation
    return _where_known(windows, codes, codes != UNKNOWN), OPERATIONS.__getitem__


def _by_wind(windows: WeldWindows) -> _Sorting:
    bins = (np.nan_to_num(windows.wind_speed) // WIND_BIN).astype(np.int64)
    codes = _where_known(windows, bins, ~np.isnan(windows.wind_speed))
    return codes, lambda n: f"{n * WIND_BIN} to {(n + 1) * WIND_BIN} m/s"


def _by_event(windows: WeldWindows) -> _Sorting:
    stopped, stormy = (numbers > 0 for numbers in _events(windows))
    known = stopped | stormy | (windows.operation != UNKNOWN)
    return _where_known(windows, stopped + 2 * stormy, known), EVENTS.__getitem__


def _where_known(windows: WeldWindows, codes: Ints, known: Mask) -> Ints:
    return np.where(windows.operation == THINNED, _THINNED_OUT, np.where(known, codes, _NOT_KNOWN))


_SORTINGS = {"month": _by_month, "operation": _by_operation, "wind": _by_wind, "event": _by_event}


def _events(windows: WeldWindows) -> tuple[Ints, Ints]:
    """Each window's stop and storm, numbered from one, or 0. A stop in a storm is the storm's."""
    start, operation, kept = windows.start, windows.operation, windows.operation != THINNED
    rough = start[(windows.wind_speed >= STORM_WIND) | (windows.hs >= STORM_HS)]
    storms = np.zeros(len(start), np.int64)
    if len(rough):
        breaks = np.diff(rough) > STORM_LULL + WINDOW
        firsts, lasts = rough[np.append(True, breaks)], rough[np.append(breaks, True)]
        storms = np.searchsorted(firsts, start, side="right")
        storms *= (start <= lasts[storms - 1]) & kept
    follows = np.diff(start, prepend=-_ALWAYS) == WINDOW
    stood = np.roll(np.isin(operation, [CODES[name] for name in STANDING]), 1) & follows
    runs = np.isin(operation, [CODES[name] for name in RUNNING]) | (operation >= UNKNOWN)
    stopped = (~runs | stood) & kept & (storms == 0)
    goes_on = stood & np.roll(stopped, 1)
    return np.cumsum(stopped & ~goes_on) * stopped, storms


def _costliest(windows: WeldWindows, damage: Floats, days: float | None) -> Document:
    def listed(numbers: Ints) -> Iterator[Document]:
        costs, found = np.bincount(numbers, damage), np.unique(numbers[numbers > 0])
        for index in found[np.argsort(-costs[found], kind="stable")[:MOST_EVENTS]].tolist():
            own = np.flatnonzero(numbers == index)
            yield {
                "start": iso(int(windows.start[own[0]])),
                "end": iso(int(windows.start[own[-1]]) + WINDOW),
                "damage": float(costs[index]),
                "design_life_days": _times(float(costs[index]), days),
                "wind_speed": _highest(windows.wind_speed[own]),
                "hs": _highest(windows.hs[own]),
            }

    stops, storms = _events(windows)
    return {"stops": list(listed(stops)), "storms": list(listed(storms))}


def _highest(values: Floats) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmax(values))


def _notes(weld: AssessedWeld, windows: WeldWindows, by: str) -> Iterator[str]:
    if not (count := len(windows.start)):
        yield "No window with data lies in this period."
    if weld.days_per_damage is None:
        yield "Days of design life are unknown until the weld has some damage from service."
    elif weld.figures.get("relative") and not weld.is_sized:
        yield (
            "The weld is judged relative to design. Its damage is that of its own wall, and its "
            "days of design life follow its life_used."
        )
    if unmetered := int(np.isnan(windows.power).sum()):
        yield (
            f"Power is unknown in {unmetered:,} of {count:,} windows, which the energy and the "
            "figures per MWh leave out."
        )
    lacking = np.isnan(windows.wind_speed) if by == "wind" else windows.operation == UNKNOWN
    if by != "month" and (unknown := int(lacking.sum())):
        yield (
            f"The {'wind' if by == 'wind' else 'operation'} is unknown in {unknown:,} of {count:,} "
            f"windows, for want of SCADA{'' if by == 'wind' else ' or of a record of it'}."
        )
    if len(thinned := windows.start[windows.operation == THINNED]):
        yield (
            f"{len(thinned):,} windows before {iso(int(thinned[-1]) + WINDOW)} have been thinned, "
            "so only each day's damage is known. 'windtwin reassess' derives them again."
        )


def _why_unattributed(missing: int) -> str:
    cause = (
        f"The history lacks {missing:,} of the windows that were assessed."
        if missing > 0
        else "It comes from a window that is still open, or from late data that only one of the "
        "two has taken in so far."
    )
    return f"'{UNATTRIBUTED}' is the status's damage less that of the stored windows. {cause}"
