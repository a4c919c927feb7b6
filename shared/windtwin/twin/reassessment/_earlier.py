"""What a release that kept no cycles has left, made into records of evidence.

It has each window's nominal damage, equivalent load and extremes, and a ring's total at four stress
scales. The ranges behind those are taken to be spread as they are in the OC3 runs of OpenFAST.
"""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from windtwin.core.arrays import Floats, Mask, filled
from windtwin.core.evidence import FirstMode, Readings
from windtwin.core.messages import Logged, SeaState, Stop
from windtwin.core.quantities import SEA_STATE, SENSORS
from windtwin.core.time import SECOND, WINDOW, WINDOW_S
from windtwin.farm.assets import Asset, Ring
from windtwin.farm.instruments import origin_of
from windtwin.fatigue._records import (
    HIGHEST,
    LOWEST,
    MISSED,
    RANGE_POWER,
    ROWS,
    SECONDS,
    SLOPES,
    SUMS,
    CycleRecord,
    Origin,
    Source,
    kept,
    stand_in_damage,
)
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.fatigue._undersampling import TOLERATED_LOSS
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.assimilation._ledger import Bookings
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.continuity import Basis
from windtwin.twin.damage.state import SEA_HOLDS, DamageState
from windtwin.twin.evidence import (
    Row,
    cycles_row,
    is_from_before_evidence,
    logged_row,
    packed,
    window_values,
)
from windtwin.twin.history import COLUMNS
from windtwin.twin.reassessment._recounting import RingRecount
from windtwin.twin.reassessment.archive import Archive, all_records, all_rows

#: Weighted by its damage at slope 4, a window's log range has its mean at this share of the widest,
#: and this deviation. So many cycles of that mean range would do the window's damage.
_CENTRE, _SPREAD, _CYCLES = 0.66, 0.37, 25.0
_RANGES_MPA = np.geomspace(1e-3, 3e3, 1500)
_EDITION = -1


def keep_earlier(
    archive: Archive, turbine: str, basis: Basis, state: DamageState, tuned: AssimilationState
) -> None:
    """`basis` is the turbine's own, as the store has it."""
    span = archive.span_before_evidence(turbine)
    if span is None or state.edition:
        return
    findings = {row[1]: _named("findings", row) for row in all_rows(archive, "findings", turbine)}
    had = {row[1:3] for row in all_rows(archive, "logged", turbine)}
    logged = (logged_row(each) for each in _logged(archive, turbine, findings))
    archive.write_history({"logged": [row for row in logged if row[1:3] not in had]})
    read = {row[1] for row in all_rows(archive, "readings", turbine)}
    modes = [
        _mode_row(each) for t, each in findings.items() if each["frequency_hz"] and t not in read
    ]
    archive.write_history({"readings": modes})
    if basis["sensors"]:
        asset = _asset_of(turbine, basis)
        records = [
            *(each for ring in asset.rings for each in _measured(archive, asset, ring, state)),
            *_sensed(archive, asset, findings, tuned, sorted(basis["welds"])),
        ]
        archive.write_history({"cycles": [cycles_row(turbine, kept(each)) for each in records]})


def _named(table: str, row: Row) -> dict[str, Any]:
    return dict(zip(COLUMNS[table], row, strict=True))


def _logged(archive: Archive, turbine: str, findings: dict[int, Any]) -> Iterator[Logged]:
    """Wave rows and stops that give each window the sea and the share of stops that it had."""
    values, since = dict[str, float](), 0
    for row in filter(is_from_before_evidence, all_rows(archive, "windows", turbine)):
        start, sea = row[1], window_values(row, SEA_STATE)
        if sea and (sea != values or start >= since + SEA_HOLDS):
            values, since = sea, start
            yield SeaState(turbine=turbine, time=start, **sea)  # type: ignore[arg-type]
        if share := findings.get(start, {}).get("stopped"):
            yield Stop(turbine=turbine, time=start, end=start + round(share * WINDOW))


def _mode_row(finding: dict[str, Any]) -> Row:
    mode = FirstMode(finding["frequency_hz"], False, int(finding["axis"] == "side_side"), None)
    return finding["turbine"], finding["start"], packed(Readings(0, mode))


def _asset_of(turbine: str, basis: Basis) -> Asset:
    """The turbine of the earlier farm file, without its surrogate, which sensing does not use."""
    entry: Basis = {
        key: basis[key] for key in ("model", "commissioned", "design_life_years") if key in basis
    }
    entry["welds"] = {
        name: {key: value for key, value in weld.items() if key != "loads"}
        for name, weld in basis["welds"].items()
        if "elevation_m" in weld
    }
    entry["sensors"] = {
        name: sensor
        | {"unit": SENSORS[sensor["kind"]].unit}
        | {"calibrations": [{"since": t, "gain": g} for t, g in sensor["calibrations"].items()]}
        for name, sensor in basis["sensors"].items()
    }
    site = {key: value for key, value in basis["site"].items() if value}
    farm = {"name": "earlier", "headings": basis["headings"], "site": site}
    with TemporaryDirectory() as folder:
        if isinstance(model := entry["model"], dict) and "tower" in model:
            Path(folder, "model.yaml").write_text(json.dumps(model))
            entry["model"] = "model.yaml"
        path = Path(folder, "farm.yaml")
        path.write_text(json.dumps(farm | {"turbines": [entry | {"id": turbine}]}))
        return load_farm(path).assets[turbine]


def _sums(power: Floats, centre: Floats) -> Floats:
    """A record's, from each window's sum of n x range^4 and the centre of its ranges."""
    sums = np.zeros((len(power), ROWS, power.shape[1]))
    beyond = (SLOPES - 4)[:, None]
    at_slopes = np.maximum(centre, 1e-9)[:, None] ** beyond * np.exp((beyond * _SPREAD) ** 2 / 2)
    sums[:, SUMS], sums[:, RANGE_POWER] = power[:, None] * at_slopes, power
    return sums


def _measured(
    archive: Archive, asset: Asset, ring: Ring, state: DamageState
) -> Iterator[CycleRecord]:
    """All of the ring's total that its later records do not account for."""
    weld = ring.weld.name
    if (track := state.rings.get(weld)) is None or not track.count.residues:
        return
    later, covered = RingRecount(asset, weld, 0, track.step), Counter[int]()
    for _, record, booking in all_records(archive, asset.id):
        if record.origin.source == "ring" and record.origin.weld == weld:
            list(later.add_day([(record, booking.factors[weld])]))
            covered.update(
                dict(zip(record.starts.tolist(), record.tallies[:, SECONDS], strict=True))
            )
    rows = [
        r
        for r in all_rows(archive, "measured", asset.id)
        if r[2] == weld and r[3] > covered[r[1]] + 1
    ]
    if not rows:
        return
    starts, seconds = np.array([row[1] for row in rows]), np.array([row[3] for row in rows])
    left = seconds - np.array([covered[start] for start in starts.tolist()])
    damage, load, highest, lowest = (
        np.array([np.frombuffer(r[n]) for r in rows]) for n in range(4, 8)
    )
    sums = _sums(load**4 * left[:, None], _CENTRE * (highest - lowest))
    sums[:, HIGHEST], sums[:, LOWEST] = highest, lowest
    sums[:, MISSED] = _missed(archive, asset.id, weld, starts.tolist(), damage)
    samples = np.maximum(left * SECOND // (track.step or SECOND), 1)
    slow = samples * (sums[:, MISSED].mean(axis=1) > TOLERATED_LOSS)
    origin = origin_of(asset, ring.weld, "ring", ring.gauges, starts.item(-1), _EDITION)
    record = CycleRecord(
        origin, starts.item(0), None, starts, sums, np.column_stack([left, samples, slow])
    )
    record.closed = np.maximum(track.count.total - later.count().total, 0.0)
    record.booked = (damage * (left / seconds)[:, None]).astype(np.float32)
    yield record


def _missed(archive: Archive, turbine: str, weld: str, starts: list[int], damage: Floats) -> Floats:
    """What slow samples missed is modelled damage with no seconds of its own."""
    rows = (row for row in all_rows(archive, "modelled", turbine) if row[2] == weld and not row[3])
    by_start = {row[1]: np.frombuffer(row[4]) for row in rows}
    missed = np.array([by_start.get(start, 0 * damage[0]) for start in starts])
    return np.clip(missed / np.maximum(damage, 1e-250), 0.0, 1.0)


def _sensed(
    archive: Archive,
    asset: Asset,
    findings: dict[int, Any],
    tuned: AssimilationState,
    names: list[str],
) -> Iterator[CycleRecord]:
    """`names` are the welds in the ledger's order."""
    counted = {
        start
        for _, record, _ in all_records(archive, asset.id)
        if record.origin.source != "ring"
        for start in record.starts.tolist()
    }
    groups: dict[tuple[str, Source], list[Row]] = defaultdict(list)
    for row in all_rows(archive, "modelled", asset.id):
        if row[3] and row[1] not in counted and (by := findings.get(row[1], {}).get("sensed_by")):
            groups[row[2], by].append(row)
    welds = {weld.name: weld for weld in asset.turbine.welds}
    for (name, source), rows in groups.items():
        kind = "strain" if source == "gauges" else "acceleration"
        sensors = [each for each, sensor in asset.sensors.items() if sensor.kind == kind]
        if name in welds:
            origin = origin_of(asset, welds[name], source, sensors, rows[-1][1], _EDITION)
            yield _with_ledger(origin, rows, names.index(name), tuned.bookings)


def _with_ledger(
    origin: Origin, rows: list[Row], weld: int, ledger: Bookings | None
) -> CycleRecord:
    """The ledger has its total at four stress scales, and more of the windows that are recent."""
    entries = [ledger.recent.peek(row[1]) if ledger else None for row in rows]
    powers = [each.sensed_power[weld] if each and each.sensed_power else 0.0 for each in entries]
    record = _sensed_record(origin, rows, np.array(powers))
    if ledger:
        recent = [each for each in entries if each]
        alike = recent if 2 * len(recent) > len(rows) else [ledger.total]
        like = np.sum([each.modelled[weld] for each in alike], axis=0, dtype=float)
        shape = like / np.maximum(like[:, NOMINAL, None], 1e-250)
        record.closed = record.booked.sum(axis=0, dtype=float)[:, None] * shape
    return record


def _sensed_record(origin: Origin, rows: list[Row], powers: Floats) -> CycleRecord:
    """`powers` are the sums of n x range^4, as the mean round the wall, or 0 where unknown."""
    starts, seconds = np.array([row[1] for row in rows]), np.array([row[3] for row in rows])
    damage = np.array([np.frombuffer(row[4]) for row in rows]) * (WINDOW_S / seconds)[:, None]
    loads = [
        np.full(damage.shape[1], np.nan) if r[5] is None else np.frombuffer(r[5]) for r in rows
    ]
    logged = WINDOW_S * np.array(loads) ** 4
    powers = np.where(np.isnan(logged[:, 0]), powers, logged.mean(axis=1))
    table = _sums(_RANGES_MPA[None] ** 4, _RANGES_MPA[None])
    one_cycle = stand_in_damage(table, np.array([origin.curve]))[0, :, 0]

    def centres(cycles: float, windows: Mask | slice) -> Floats:
        return np.interp(damage[windows] / cycles, one_cycle, _RANGES_MPA)

    def misfit(cycles: float) -> float:
        """A curve of slope 4 fits with any number, and then keeps the usual one."""
        power = cycles * (centres(cycles, powers > 0) ** 4).mean(axis=1).sum()
        return abs(math.log(power / powers.sum())) + 0.01 * abs(math.log(cycles / _CYCLES))

    cycles = (
        min((_CYCLES * 2 ** (n / 4) for n in range(-12, 13)), key=misfit)
        if powers.any()
        else _CYCLES
    )
    centre = centres(cycles, slice(None))
    sums = _sums(cycles * centre**4, centre)
    scale = np.where(powers > 0, powers / sums[:, RANGE_POWER].mean(axis=1), 1.0)
    sums[:, RANGE_POWER] = filled(logged, sums[:, RANGE_POWER] * scale[:, None])
    tallies = np.column_stack([seconds, np.ones_like(seconds), np.zeros_like(seconds)])
    booked = damage.astype(np.float32)
    return CycleRecord(origin, starts.item(0), None, starts, sums, tallies, booked=booked)
