"""Writing history: its rows, and the record of the farm that they are for.

The assumptions and versions in force are recorded when a twin starts, and the figures already in
the history were not computed with them. So each change is noted with the event time that the
history had reached.
"""

import json
import platform
import time
from collections.abc import Iterable, Sequence
from importlib.metadata import PackageNotFoundError, version

from sqlalchemy import Connection, column, inspect, select, table, update

from windtwin.core.messages import Message, Notice
from windtwin.farm.assets import Farm
from windtwin.farm.schema import FarmFile
from windtwin.twin.assumptions import assumptions
from windtwin.twin.history import ungrouped
from windtwin.twin.recording import farm_document, rows_of
from windtwin_services.dashboard import set_aside, tables
from windtwin_services.dashboard.inputs import no_inputs, with_inputs
from windtwin_services.dashboard.queries import Document, newest_assessment
from windtwin_services.dashboard.status import legible
from windtwin_services.dashboard.tables import write_rows


@legible()
def record_farm(
    connection: Connection,
    farm: Farm,
    deployment: str | None,
    *,
    files: Sequence[Document] = (),
    streamed: bool = False,
) -> None:
    """`files` are the checksums of new data, and `streamed` tells that some came without any."""
    query = select(tables.farms.c.document).where(tables.farms.c.name == farm.name)
    stored, until = json.loads(connection.scalar(query) or "{}"), newest_assessment(connection)
    inputs = stored.get("inputs") or no_inputs(has_results=until is not None)
    document = farm_document(farm) | {
        "provenance": _provenance(stored, farm, _versions(connection), until),
        "inputs": with_inputs(inputs, farm, files, streamed or deployment is not None),
    }
    row = {"name": farm.name, "document": json.dumps(document), "deployment": deployment}
    tables.upsert(connection, tables.farms, [row])


def record_anew(connection: Connection, farm: Farm, files: Sequence[Document]) -> list[str]:
    """For a history whose results are all about to be derived under this farm file. Returns the
    names of the assumptions that differ from those on record."""
    row = connection.execute(select(tables.farms)).one()
    stored = json.loads(row.document)
    old = stored.pop("provenance", None)
    connection.execute(update(tables.farms).values(name=farm.name, document=json.dumps(stored)))
    record_farm(connection, farm, row.deployment, files=files)
    new = assumptions(farm) | {"versions": old and old["versions"]}
    return _changed(old, new, [t for t in stored["turbines"] if t in farm.assets]) if old else []


def record(connection: Connection, farm: Farm, messages: Iterable[Message]) -> None:
    write_rows(connection, rows_of(farm, messages))


class Announcer:
    """Tells the reliability stage, which alone numbers alerts, of records that are set aside."""

    _REPEAT_S = 10.0

    def __init__(self) -> None:
        self._sent: dict[tuple[str, bool], float] = {}

    def due(self, connection: Connection) -> list[Notice]:
        """Each is repeated until its alert has come back."""
        alerts, now = set_aside.unannounced(connection), time.monotonic()
        due = {(turbine, alert is None): alert or {} for turbine, alert in alerts.items()}
        waiting = {key: at for key, at in self._sent.items() if now < at + self._REPEAT_S}
        self._sent = {key: waiting.get(key, now) for key in due}
        return [
            Notice.model_validate(alert | {"type": "notice", "turbine": key[0]})
            for key, alert in due.items()
            if key not in waiting
        ]


_LIBRARIES = ("numpy", "scipy", "numba", "polars", "pydantic")
_CHANGES_KEPT = 20


def _provenance(stored: Document, farm: Farm, versions: Document, until: str | None) -> Document:
    """To replace the one that the history holds, whose results reach to `until`."""
    new = assumptions(farm) | {"version": 1, "versions": versions}
    old = stored.get("provenance")
    changes = old["changes"] if old else []
    changed = _changed(old, new, stored["turbines"]) if old else None
    if changed != [] and until:
        release = old["versions"]["software"]["windtwin"] if old else None
        changes = [*changes, {"until": until, "changed": changed, "windtwin": release}]
    # The first tells whether the history began without a record.
    kept = changes[:1] + changes[1:][1 - _CHANGES_KEPT :]
    dropped = (old["changes_dropped"] if old else 0) + len(changes) - len(kept)
    return new | {"changes": kept, "changes_dropped": dropped}


def _changed(old: Document, new: Document, turbines: list[str]) -> list[str]:
    """An added turbine has no earlier figures, and what is newly recorded need not be new."""
    before, after = (_comparable(record, turbines) for record in (old, new))
    return [name for name in after if name in before and before[name] != after[name]]


def _comparable(record: Document, turbines: list[str]) -> Document:
    own = {name: ungrouped(groups, turbines) for name, groups in record["turbines"].items()}
    return record["farm"] | own | {"versions": record["versions"]}


def _versions(connection: Connection) -> Document:
    software = {"windtwin": _installed("windtwin"), "Python": platform.python_version()}
    migrations, history = table("alembic_version", column("version_num")), None
    if inspect(connection).has_table(migrations.name):
        history = connection.scalar(select(migrations))
    return {
        "software": software | {name: _installed(name) for name in _LIBRARIES},
        "formats": {
            "farm file": FarmFile.model_fields["version"].default,
            "messages": Message().version,
            "history": history,
        },
    }


def _installed(distribution: str) -> str | None:
    try:
        return version(distribution)
    except PackageNotFoundError:
        return None
