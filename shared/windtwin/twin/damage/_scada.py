"""SCADA into a turbine's windows: fast rows, logged stops, and faults of the nacelle's sensors."""

from bisect import bisect_left, bisect_right
from operator import itemgetter

import numpy as np

from windtwin.core.arrays import Floats, Mask
from windtwin.core.messages import Scada, ScadaSamples
from windtwin.core.quantities import BEARINGS, SCADA
from windtwin.core.time import SECOND, WINDOW, WINDOW_S
from windtwin.farm._exclusions import WHOLE_ROW
from windtwin.farm.assets import Asset
from windtwin.farm.schema import offset_at
from windtwin.health._runs import Finding
from windtwin.twin.damage._screening import FaultLog
from windtwin.twin.damage.state import DamageState, Draft

#: Means over longer than this lack much of the turbulence.
_RESOLVES_GUSTS_S = 10
_MOST_STOPS = 10_000


def add_samples(draft: Draft, samples: ScadaSamples, fresh: Mask) -> None:
    """`draft.sums` has a row for each column: its seconds, and two sums weighted by them."""
    sums, seconds = np.zeros((len(SCADA), 3)), samples.period / SECOND
    for row, name in zip(sums, SCADA, strict=True):
        values = samples.values.get(name, np.full(len(fresh), np.nan))[fresh]
        values = values[np.isfinite(values)]
        angles = np.radians(values)
        terms = (np.sin(angles), np.cos(angles)) if name in BEARINGS else (values, values**2)
        row[:] = seconds * len(values), *(seconds * term.sum() for term in terms)
    draft.sums = sums if draft.sums is None else draft.sums + sums
    draft.scada = _statistics(samples, dict(zip(SCADA, draft.sums, strict=True)))


def _statistics(samples: ScadaSamples, sums: dict[str, Floats]) -> Scada | None:
    """None until the rows cover half the window."""
    if sums["wind_speed"][0] < WINDOW_S / 2 - 1e-6:
        return None
    moments = {name: row[1:] / row[0] for name, row in sums.items() if row[0]}
    means = {
        name: float(np.degrees(np.arctan2(*pair)).round(9) % 360 if name in BEARINGS else pair[0])
        for name, pair in moments.items()
    }
    between = max(moments["wind_speed"][1] - means["wind_speed"] ** 2, 0.0)
    if "wind_speed_std" in moments:
        means["wind_speed_std"] = float(np.sqrt(between + moments["wind_speed_std"][1]))
    elif samples.period <= _RESOLVES_GUSTS_S * SECOND:
        means["wind_speed_std"] = float(np.sqrt(between))
    return Scada.model_validate({"turbine": samples.turbine, "time": samples.time, **means})


def _with_offsets(asset: Asset, row: Scada) -> Scada:
    """Here and not in ingest, which a row that was sent from a file passes twice."""
    if not asset.offsets:
        return row
    turned = {
        name: float(value + offset_at(offsets, np.array([row.time]))[0]) % 360
        for name, offsets in asset.offsets.items()
        if (value := getattr(row, name)) is not None
    }
    return row.model_copy(update=turned) if turned else row


def whole_row(samples: ScadaSamples) -> Scada | None:
    """The window's statistics, if these rows alone cover it."""
    draft = Draft()
    add_samples(draft, samples, np.append(True, np.diff(samples.sample_times) > 0))
    covered_s = 0.0 if draft.sums is None else draft.sums[0, 0]
    return draft.scada if covered_s > WINDOW_S - 1e-6 else None


def add_stop(stops: list[tuple[int, int]], start: int, end: int) -> bool:
    """Keeps `stops` sorted and apart. False if they held this one already."""
    first = bisect_left(stops, start, key=itemgetter(1))
    last = bisect_right(stops, end, key=itemgetter(0))
    met = stops[first:last]
    if met and met[0][0] <= start and end <= met[0][1]:
        return False
    stops[first:last] = [(min([start, *(s for s, _ in met)]), max([end, *(e for _, e in met)]))]
    del stops[:-_MOST_STOPS]
    return True


def screen_scada(asset: Asset, state: DamageState, row: Scada, log: FaultLog) -> set[int]:
    """For a row that is newer than all before it. Returns the windows that have lost a value."""
    rated_kw, state.screened_until = asset.turbine.rotor.rated_power_kw, row.time + WINDOW
    stuck, wrong = state.anemometer.take(row, rated_kw)
    wrong = wrong and _leave_out(state, wrong, "wind_speed")
    if stuck:
        since = state.anemometer.since
        log.note(
            "wind_speed",
            Finding(0, "stuck", wrong[0] if wrong else since, row.time, len(wrong)),
            "scada",
        )
    # A stuck value shows in the logged digits, but whether the rotor runs in the true wind.
    true = asset.nacelle_transfer.corrected(row) if asset.nacelle_transfer else row
    if (turned := state.alignment.take(_with_offsets(asset, true), rated_kw)) and (
        jump := state.alignment.jump
    ):
        if turned := _leave_out(state, turned, jump.column):
            log.note(jump.column, Finding(0, "jump", turned[0], row.time, len(turned)), "scada")
        wrong += turned
    return set(wrong)


def _leave_out(state: DamageState, starts: list[int], column: str) -> list[int]:
    starts = [start for start in starts if start in state.drafts and start >= state.sealed_before]
    for start in starts:
        state.drafts[start].left_out += (column,)
    return starts


def scada_of(asset: Asset, state: DamageState, start: int) -> Scada | None:
    """The window's row without its faulty values, and with its share of logged stops."""
    draft = state.drafts[start]
    excluded = asset.exclusions.at(start)
    if draft.scada is None or "wind_speed" in draft.left_out or excluded & WHOLE_ROW:
        return None
    if not (draft.left_out or state.stops or excluded):
        return _with_offsets(asset, draft.scada)
    left_out = *draft.left_out, *(name for name in SCADA if name in excluded)
    changes: dict[str, float | None] = dict.fromkeys(left_out)
    first = bisect_right(state.stops, start, key=itemgetter(1))
    last = bisect_left(state.stops, start + WINDOW, key=itemgetter(0))
    if stood := sum(min(e, start + WINDOW) - max(s, start) for s, e in state.stops[first:last]):
        changes["stopped"] = stood / WINDOW
    row = _with_offsets(asset, draft.scada)
    return row.model_copy(update=changes) if changes else row
