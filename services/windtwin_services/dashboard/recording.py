"""Messages to rows of history."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table

from windtwin.assimilation._spectra import STEP_HZ
from windtwin.core.arrays import Floats
from windtwin.core.messages import Estimate, Message, Rejected, Window
from windtwin.farm.assets import Farm
from windtwin.fatigue._rainflow import DEL_SLOPE
from windtwin.twin.results import Alert, Assessment
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.provenance import provenance

#: In the order of their table's columns.
_Values = tuple[Any, ...]
_Row = tuple[Table, _Values]
#: By the name of their table.
Rows = dict[str, list[_Values]]

_SCADA, _SEA = attrgetter(*tables.SCADA_COLUMNS), attrgetter(*tables.SEA_COLUMNS)
_FINDINGS = attrgetter(*tables.findings.columns.keys()[2:])


def record_farm(connection: Connection, farm: Farm, deployment: str | None) -> None:
    """What a reader of history needs to know without the farm file."""
    document = {
        "simulated": farm.simulated,
        "target_annual_pf": farm.target_annual_pf,
        "turbines": list(farm.assets),
        "positions_m": {id_: asset.position_m for id_, asset in farm.assets.items()},
        "headings_deg": farm.headings_deg.tolist(),
        "del_slope": DEL_SLOPE,
        "spectrum_step_hz": STEP_HZ,
        "provenance": provenance(connection, farm),
    }
    row = {"name": farm.name, "document": json.dumps(document), "deployment": deployment}
    tables.upsert(connection, tables.farms, [row])


def record(connection: Connection, farm: Farm, messages: Iterable[Message]) -> None:
    write_rows(connection, rows_of(farm, messages))


def rows_of(farm: Farm, messages: Iterable[Message]) -> Rows:
    rows: dict[Table, list[_Values]] = defaultdict(list)
    for message in messages:
        for table, row in _rows(farm, message):
            rows[table].append(row)
    return {table.name: _last_of_each_key(table, batch) for table, batch in rows.items()}


def _last_of_each_key(table: Table, rows: list[_Values]) -> list[_Values]:
    """PostgreSQL takes no key twice in one statement."""
    key = itemgetter(*(index for index, column in enumerate(table.columns) if column.primary_key))
    return list(dict(zip(map(key, rows), rows, strict=True)).values())


def write_rows(connection: Connection, *parts: Rows) -> None:
    """No key may be in two of the parts."""
    for name in dict.fromkeys(name for part in parts for name in part):
        rows = [row for part in parts for row in part.get(name, ())]
        tables.upsert_values(connection, tables.history.tables[name], rows)


def _rows(farm: Farm, message: Message) -> Iterable[_Row]:
    if type(message) is Window:  # pydantic makes `isinstance` slow, and these two are many.
        return _window_rows(message)
    if type(message) is Estimate:
        return _estimate_rows(farm, message)
    return ((table, itemgetter(*table.c.keys())(row)) for table, row in _named_rows(message))


def _named_rows(message: Message) -> Iterator[tuple[Table, dict[str, Any]]]:
    match message:
        case Assessment():
            document = message.model_dump_json(exclude={"number"})
            row = {"turbine": message.turbine, "document": document}
            yield tables.latest, row
            if message.as_of is not None:
                yield tables.assessments, row | {"as_of": message.as_of}
        case Alert():
            row = message.model_dump(exclude={"version"})
            yield tables.alerts, row | {"evidence": json.dumps(message.evidence)}
        case Rejected(kind="rejected" | "value" | "too_late"):
            row = message.model_dump(exclude={"version"}) | {"key": _key(message)}
            yield tables.rejected, {name: _storable(value) for name, value in row.items()}


def _storable(value: Any) -> Any:
    """PostgreSQL's text cannot hold a zero byte."""
    return value.replace("\0", "\\0") if isinstance(value, str) else value


def _estimate_rows(farm: Farm, estimate: Estimate) -> Iterator[_Row]:
    if (window := estimate.window) is not None:
        key = estimate.turbine, window.start
        yield tables.findings, key + _FINDINGS(window)
        for index, weld in enumerate(farm.assets[estimate.turbine].turbine.welds):
            damage = _bytes(window.damage[index])
            yield tables.modelled, (*key, weld.name, window.seconds[index], damage)


def _window_rows(window: Window) -> Iterator[_Row]:
    key = window.turbine, window.start
    scada = _SCADA(window.scada) if window.scada else (None,) * len(tables.SCADA_COLUMNS)
    sea = _SEA(window.sea) if window.sea else (None,) * len(tables.SEA_COLUMNS)
    yield tables.windows, (*key, window.revision, *scada, *sea)
    for weld, share in window.measured.items():
        at_one_hertz = (share.sum_range_power / max(share.seconds, 1e-6)) ** (1 / DEL_SLOPE)
        arrays = share.damage, at_one_hertz, share.max_mpa, share.min_mpa
        yield tables.measured, (*key, weld, share.seconds, *map(_bytes, arrays))
    for sensor, density in window.acceleration.items():
        yield tables.spectra, (*key, sensor, _bytes(density, "<f4"))


def _bytes(values: Floats, dtype: str = "<f8") -> bytes:
    return np.asarray(values, dtype=dtype).tobytes()


def _key(rejection: Rejected) -> str:
    """The same row rejected again, from whichever file, is the same rejection."""
    identity = rejection.model_dump_json(exclude={"version", "origin", "line", "count"})
    return hashlib.blake2b(identity.encode(), digest_size=12).hexdigest()
