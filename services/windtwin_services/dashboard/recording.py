"""Messages to rows of history."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from operator import itemgetter
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table

from windtwin._arrays import Floats
from windtwin._farm.farm import Farm
from windtwin._messages import Estimate, Message, Rejected, Window
from windtwin._results import Alert, Assessment
from windtwin.assimilation._spectra import STEP_HZ
from windtwin.fatigue._rainflow import DEL_SLOPE
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.provenance import provenance

_Row = tuple[Table, dict[str, Any]]
#: By the name of their table.
Rows = dict[str, list[dict[str, Any]]]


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
    # PostgreSQL takes no key twice in one statement. As in the table, the last row stands.
    rows: dict[Table, dict[Any, dict[str, Any]]] = defaultdict(dict)
    for message in messages:
        for table, row in _rows(farm, message):
            rows[table][_key_of(table)(row)] = row
    return {table.name: list(batch.values()) for table, batch in rows.items()}


def write_rows(connection: Connection, *parts: Rows) -> None:
    """No key may be in two of the parts."""
    for name in dict.fromkeys(name for part in parts for name in part):
        rows = [row for part in parts for row in part.get(name, ())]
        tables.upsert(connection, tables.history.tables[name], rows)


@cache
def _key_of(table: Table) -> Callable[[dict[str, Any]], Any]:
    return itemgetter(*(column.name for column in table.primary_key))


def _rows(farm: Farm, message: Message) -> Iterator[_Row]:
    match message:
        case Window():
            yield from _window_rows(message)
        case Estimate(window=window) if window is not None:
            found = {name: getattr(window, name) for name in ("start", *tables.FINDINGS)}
            yield tables.findings, found | {"turbine": message.turbine}
            welds = farm.assets[message.turbine].turbine.welds
            for weld, seconds, damage in zip(welds, window.seconds, window.damage, strict=True):
                key = {"turbine": message.turbine, "start": window.start, "weld": weld.name}
                yield tables.modelled, key | {"seconds": seconds, "damage": _bytes(damage)}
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


def _window_rows(window: Window) -> Iterator[_Row]:
    key = {"turbine": window.turbine, "start": window.start}
    inputs = {name: getattr(window.scada, name, None) for name in tables.SCADA_COLUMNS}
    inputs |= {name: getattr(window.sea, name, None) for name in tables.SEA_COLUMNS}
    yield tables.windows, key | inputs | {"revision": window.revision}
    for weld, share in window.measured.items():
        at_one_hertz = (share.sum_range_power / max(share.seconds, 1e-6)) ** (1 / DEL_SLOPE)
        arrays = {
            "damage": share.damage,
            "del_mpa": at_one_hertz,
            "max_mpa": share.max_mpa,
            "min_mpa": share.min_mpa,
        }
        packed = {name: _bytes(values) for name, values in arrays.items()}
        yield tables.measured, key | packed | {"weld": weld, "seconds": share.seconds}
    for sensor, density in window.acceleration.items():
        yield tables.spectra, key | {"sensor": sensor, "density": _bytes(density, "<f4")}


def _bytes(values: Floats, dtype: str = "<f8") -> bytes:
    return np.asarray(values, dtype=dtype).tobytes()


def _key(rejection: Rejected) -> str:
    """The same row rejected again, from whichever file, is the same rejection."""
    identity = rejection.model_dump_json(exclude={"version", "origin", "line", "count"})
    return hashlib.blake2b(identity.encode(), digest_size=12).hexdigest()
