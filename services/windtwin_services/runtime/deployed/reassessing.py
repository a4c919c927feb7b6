"""A deployment's results derived again, while its services and gateways go on.

It is backed up into a temporary store, that is reassessed, and the result is handed over as in a
restore. Before that the result takes the observations that have come meanwhile, so the status does
not fall back and an alert of that time stays open. Ingest then reads its inputs again from the
backup on, since the old farm file may have refused some. The rest are duplicates.
"""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, delete, func, select, update
from threadpoolctl import threadpool_limits

from windtwin.core.errors import InputError
from windtwin.core.messages import Observation, Rejected
from windtwin.farm.assets import Farm
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.continuity import basis_of
from windtwin.twin.feeding import Listener
from windtwin.twin.history import Document
from windtwin.twin.pipeline import Pipeline
from windtwin.twin.reassessment.summary import same_turbines
from windtwin.twin.states import keys_among
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.inputs import farm_files
from windtwin_services.dashboard.recording import record
from windtwin_services.runtime.deployed import handover
from windtwin_services.runtime.deployed.backup import LogNote, copy_deployment
from windtwin_services.runtime.deployed.checkpoints import Deployment, HeldError
from windtwin_services.runtime.deployed.database import viewing
from windtwin_services.runtime.deployed.deployment import check_layout, digest_of, new_deployment
from windtwin_services.runtime.deployed.feed import read_log
from windtwin_services.runtime.deployed.history import compared, renamed
from windtwin_services.runtime.deployed.outages import explained
from windtwin_services.runtime.deployed.preflight import check_retention, check_room
from windtwin_services.runtime.deployed.restoring import Servers, Successor, connected, succeeding
from windtwin_services.runtime.deployed.topics import INPUTS, Shard, shards_of
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.reassessing import reassess
from windtwin_services.runtime.embedded.store_file import locked
from windtwin_services.runtime.records import READERS, read_record
from windtwin_services.runtime.settings import Settings

_FOLDERS = "windtwin-reassess-"
_ONE_AT_A_TIME = int.from_bytes(b"reassess") >> 1
_SAVE_WITHIN_S = 120
_UNCHANGED = "The deployment's results are as they were."


def reassess_deployment(
    settings: Settings,
    farm_path: Path,
    paths: Sequence[Path],
    listener: Listener,
    *,
    turbine: str | None = None,
    start: int | None = None,
    replace: bool = False,
    jobs: int | None = None,
) -> dict[str, Any]:
    """Returns the status, with `rows` and `reassessment`."""
    farm = load_farm(farm_path)
    files = farm_files(farm)
    if settings.database is None:
        raise InputError("Give --store DIR, or set WINDTWIN_DATABASE to reassess a deployment.")
    with explained(), connected(settings) as servers, _alone(servers), _workspace() as folder:
        old = _checked(servers, paths, folder.parent)
        listener.note(f"Copying the deployment to {folder}. Its services can go on meanwhile.")
        backup = _back_up(servers, farm, old, folder)
        options: dict[str, Any] = {"turbine": turbine, "start": start, "jobs": jobs}
        document = reassess(farm_path, paths, folder, listener, replace=replace, **options)
        if farm_files(load_farm(farm_path)) != files:
            raise InputError(f"{farm_path} has been edited meanwhile. {_UNCHANGED} Try again.")
        listener.note("Installing the results. Gateways can go on, and the services will pause.")
        status = _install(servers, farm, old, backup, folder)
    listener.note(
        f"A running service goes on if its own farm file is now as {farm_path}, and otherwise "
        "stops. Start those that do not run with that file."
    )
    return document | status


@contextmanager
def _alone(servers: Servers) -> Iterator[None]:
    """The second of two would only find out at its end."""
    with servers.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(select(func.set_config("tcp_keepalives_idle", "30", False)))
        if not connection.scalar(select(func.pg_try_advisory_lock(_ONE_AT_A_TIME))):
            raise InputError("Another reassessment of this deployment is running. Wait for it.")
        try:
            yield
        finally:
            connection.invalidate()  # The lock ends with the connection.


@contextmanager
def _workspace() -> Iterator[Path]:
    """A folder for a store. Those of reassessments that were killed are deleted first."""
    for left in Path(tempfile.gettempdir()).glob(f"{_FOLDERS}*/store"):
        with suppress(InputError, OSError), locked(left.parent):
            shutil.rmtree(left.parent)
    with tempfile.TemporaryDirectory(prefix=_FOLDERS) as name, locked(Path(name)):
        yield Path(name) / "store"


def _checked(servers: Servers, paths: Sequence[Path], folder: Path) -> Deployment:
    try:
        handover.conclude(servers.engine, servers.broker, servers.checkpoints)
    except HeldError as error:
        raise InputError(f"{error} Wait for its end.") from None
    if (old := servers.checkpoints.deployment()) is None:
        raise InputError("Redis holds no state. Check WINDTWIN_REDIS and WINDTWIN_PREFIX.")
    check_layout(old.layout, servers.broker)
    with viewing(servers.engine) as history:
        check_room(history, paths, folder)
        check_retention(history, paths, servers.broker, servers.checkpoints, old.layout)
    return old


@dataclass(frozen=True)
class _Backup:
    offsets: dict[Shard, int]
    #: The farm files that it was made under, and the keys of its records that are set aside.
    digest: str
    set_aside: set[str]
    #: From its ids to those of the new farm file.
    renames: dict[str, str]


def _back_up(servers: Servers, farm: Farm, old: Deployment, folder: Path) -> _Backup:
    """With the rejections that were on their way. Those after them are all made again."""
    reported = shards_of(old.layout, ("windows", "rejected"))
    starts = {s: p.offset for s, p in servers.checkpoints.places("dashboard", reported).items()}
    copy_deployment(servers.settings, _SAVE_WITHIN_S, folder)
    with store.writing(folder) as copy:
        for shard, records in read_log(servers.broker, starts, servers.broker.ends(reported)):
            bodies = [each.body for each in records if each.is_repeat or shard.topic == "rejected"]
            record(copy, farm, compared(copy, _rejections(bodies)))
        offsets = dict(LogNote.model_validate(store.read_note(copy, "log")).offsets)
        for shard in shards_of(old.layout, INPUTS):
            _forget_rejections(
                copy, f"{servers.broker.name(shard.topic)}/{shard.number}", offsets[shard]
            )
        copy.commit()
        own, stored = queries.farm_record(copy)[1], keys_among(store.state_keys(copy, "damage"))
        digest = digest_of((own.get("inputs") or {}).get("farm", []))
        renames = same_turbines(farm, old.basis, own, stored)
        return _Backup(offsets, digest, _set_aside(copy)[0], renames)


def _forget_rejections(copy: Connection, origin: str, offset: int) -> None:
    """Ingest will judge those records again, under the new farm file."""
    why = tables.rejected.c
    again = select(why.key).where(why.origin == origin, why.line >= offset)
    for table in (tables.set_aside, tables.rejected):
        copy.execute(delete(table).where(table.c.key.in_(again)))


def _rejections(bodies: list[bytes]) -> Iterator[Rejected]:
    for body in bodies:
        with suppress(ValueError):
            yield READERS["rejected"].validate_json(body)


def _set_aside(history: Connection) -> tuple[set[str], set[str]]:
    """The keys of all, and of those marked for a retry."""
    rows = history.execute(select(tables.set_aside.c.key, tables.set_aside.c.retry)).all()
    return {row.key for row in rows}, {row.key for row in rows if row.retry}


def _install(
    servers: Servers, farm: Farm, old: Deployment, backup: _Backup, folder: Path
) -> Document:
    superseded = {*old.superseded, backup.digest} - {digest_of(farm_files(farm))}
    earlier = {first: backup.renames.get(id_, id_) for first, id_ in old.renamed.items()}
    kept = {"superseded": sorted(superseded), "renamed": earlier | backup.renames}
    new = new_deployment(farm, old.layout).model_copy(update=kept)
    observed = {s: offset for s, offset in backup.offsets.items() if s.topic == "observations"}
    with (
        store.reading(folder) as source,
        succeeding(servers, farm, new) as successor,
        threadpool_limits(1),
    ):
        _check_unchanged(servers, farm, old, backup.offsets)
        with _keeping_decisions(successor.history, backup.set_aside):
            successor.load(source)
        # Most of it while the services run, so that they pause only for the rest.
        observed = _catch_up(successor, observed)
        successor.hold()
        _check_unchanged(servers, farm, old, backup.offsets)
        observed = _catch_up(successor, observed)
        rejected = servers.broker.ends(shards_of(old.layout, ("rejected",)))
        return successor.hand_over(old, backup.offsets | observed | rejected)


def _check_unchanged(
    servers: Servers, farm: Farm, old: Deployment, offsets: dict[Shard, int]
) -> None:
    stored = servers.checkpoints.deployment()
    if not stored or stored.id != old.id or stored.basis not in (old.basis, basis_of(farm)):
        raise InputError(
            "The deployment has been restored, or has got another farm file, during the "
            "reassessment. Its results have not been replaced. Try again."
        )
    check_layout(old.layout, servers.broker)
    needed = [shard for shard in offsets if shard.topic in (*INPUTS, "observations")]
    for shard, first in servers.broker.starts(needed).items():
        if first > offsets[shard]:
            raise InputError(
                f"Kafka has dropped records of {servers.broker.name(shard.topic)} that came during "
                f"the reassessment. {_UNCHANGED} Raise the topic's retention, and try again."
            )


@contextmanager
def _keeping_decisions(history: Connection, backed_up: set[str]) -> Iterator[None]:
    """Records may have been retried or dropped since the backup."""
    kept, why = tables.set_aside, tables.rejected
    waiting, marked = _set_aside(history)
    gone = backed_up - waiting
    mended = [k for k in gone if not history.scalar(select(why.c.key).where(why.c.key == k))]
    yield
    for statement, keys in (
        (delete(kept), gone),
        (delete(why), mended),
        (update(kept).values(retry=1), marked),
    ):
        for key in keys:
            history.execute(statement.where(statement.table.c.key == key))


def _catch_up(successor: Successor, starts: dict[Shard, int]) -> dict[Shard, int]:
    """Returns the offsets that it has come to."""
    broker, farm = successor.servers.broker, successor.farm
    pipeline, ends = Pipeline(farm, successor, careful=True), broker.ends(starts)
    former_ids = successor.deployment.former_ids(farm)
    for shard, records in read_log(broker, starts, ends):
        origin = f"{broker.name(shard.topic)}/{shard.number}"
        bodies = {each.offset: renamed(former_ids, each.body) for each in records}
        found = [each for at, body in bodies.items() for each in _usable(farm, body, origin, at)]
        pipeline.record(each for each in found if isinstance(each, Rejected))
        pipeline.feed(each for each in found if not isinstance(each, Rejected))
    pipeline.feed([], save=True)
    return ends


def _usable(farm: Farm, body: bytes, origin: str, offset: int) -> list[Observation | Rejected]:
    """Ingest made it under the old farm file. What the new one has no place for is not wanted."""
    with suppress(ValueError):
        observation = READERS["observations"].validate_json(body)
        if (asset := farm.assets.get(observation.turbine)) is None:
            return []
        if (
            observation.type not in ("quiet", "waves", "event")
            and observation.time < asset.commissioned
        ):
            return []
        if observation.type == "signals" and observation.channels.keys() - asset.sensors:
            known = {n: v for n, v in observation.channels.items() if n in asset.sensors}
            if not known:
                return []
            body = observation.model_copy(update={"channels": known}).model_dump_json().encode()
    return read_record(farm, "damage", "observations", body, origin, offset)
